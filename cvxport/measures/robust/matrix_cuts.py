"""Worst covariances as cuts: the worst-case volatility is at least the volatility under each of
them.

Such a cut is a cone, exact along every portfolio for which that matrix is the worst, where a
tangent plane is exact along one ray.
"""

from collections.abc import Callable

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.models import LowerModel, Rows

#: Each cut is a dense cone, so slack ones beyond this many are dropped.
SPARE_CUTS = 3
#: A new matrix must raise the variance by this share, which is more than rounding error.
LEAST_GAIN = 1e-12
#: A cut this share below the highest is slack, by more than a solver's error.
SLACK = 1e-5


class MatrixCuts(LowerModel):
    """``worst_at`` gives the worst matrix for a portfolio. All matrices are in the correlation
    ``scale``.
    """

    def __init__(self, worst_at: Callable[[Array], Array], first: Array, scale: Array) -> None:
        self.worst_at, self.scale, self.rounds = worst_at, scale, 0
        self.roots: list[Array] = []
        self.add(first)

    def rows(self) -> Rows:
        return Rows(np.zeros((0, len(self.scale))), np.zeros(0), norms=tuple(self.roots))

    def refine(self, x: Array) -> bool:
        member, scaled = self.worst_at(x), self.scale * x
        if scaled @ member @ scaled <= (1 + LEAST_GAIN) * self._heights(x).max() ** 2:
            return False
        self.add(member)
        return True

    def forget_slack(self, x: Array) -> None:
        self.rounds += 1
        heights = self._heights(x)
        slack = np.flatnonzero(heights < (1 - SLACK) * heights.max())
        dropped = slack[: max(len(slack) - SPARE_CUTS - self.rounds // 2, 0)]
        self.roots = [root for number, root in enumerate(self.roots) if number not in dropped]

    def add(self, member: Array) -> None:
        eigenvalues, vectors = np.linalg.eigh(member)
        root = np.asarray(np.linalg.qr((vectors * np.sqrt(eigenvalues.clip(0))).T, mode="r"))
        self.roots.append(root * self.scale)

    def _heights(self, x: Array) -> Array:
        return np.array([np.linalg.norm(root @ x) for root in self.roots])
