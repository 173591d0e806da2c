"""A lower model of the worst-case volatility: the maximum of √(xᵀΣx) over a few covariances Σ.

Each Σ gives a second-order cone constraint, which is exact at every portfolio for which that Σ is
the worst. A tangent plane would be exact only along one ray.
"""

from collections.abc import Callable

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.models import LowerModel, Rows

#: How many slack cuts are kept at first. Older ones are dropped, since each is a dense cone that
#: slows a solve. The number grows by one every second round, so the method cannot cycle.
MAX_SLACK_CUTS = 3
#: A new covariance matrix is added only if it raises the model's variance at x by more than this
#: fraction. A smaller gain is rounding error.
MIN_VARIANCE_GAIN = 1e-12
#: A cut counts as slack if its volatility is below the highest by more than this fraction, which is
#: more than a numerical solver's error.
SLACK_TOLERANCE = 1e-5


class MatrixCuts(LowerModel):
    """maxᵢ ‖Rᵢ x‖, where each RᵢᵀRᵢ is a covariance matrix from the uncertainty set.

    The model starts with the matrix ``first``, and gets others from ``worst_at(x)``. These matrices
    are scaled: entry (i, j) is the covariance divided by scale[i] · scale[j].
    """

    def __init__(self, worst_at: Callable[[Array], Array], first: Array, scale: Array) -> None:
        self.worst_at = worst_at
        self.scale = scale
        self.rounds = 0
        self.roots: list[Array] = []
        self.add(first)

    def rows(self) -> Rows:
        return Rows(np.zeros((0, len(self.scale))), np.zeros(0), norms=tuple(self.roots))

    def refine(self, x: Array) -> bool:
        member = self.worst_at(x)
        scaled = self.scale * x
        if scaled @ member @ scaled <= (1 + MIN_VARIANCE_GAIN) * self._volatilities(x).max() ** 2:
            return False
        self.add(member)
        return True

    def forget_slack(self, x: Array) -> None:
        self.rounds += 1
        volatilities = self._volatilities(x)
        slack = np.flatnonzero(volatilities < (1 - SLACK_TOLERANCE) * volatilities.max())
        dropped = slack[: max(len(slack) - MAX_SLACK_CUTS - self.rounds // 2, 0)]
        self.roots = [root for number, root in enumerate(self.roots) if number not in dropped]

    def add(self, member: Array) -> None:
        """Add the cut of a scaled covariance matrix, as a triangular square root."""
        eigenvalues, vectors = np.linalg.eigh(member)
        root = np.asarray(np.linalg.qr((vectors * np.sqrt(eigenvalues.clip(0))).T, mode="r"))
        self.roots.append(root * self.scale)

    def _volatilities(self, x: Array) -> Array:
        return np.array([np.linalg.norm(root @ x) for root in self.roots])
