"""A hinge measure for a tree search."""

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.hinge.smoothing import smoothed_tail
from cvxport.measures.hinge.tail_mean import TailMean
from cvxport.measures.models import Cut
from cvxport.measures.softened import Softened

#: This many scenarios of the ramp give the Hessian of a few assets well enough.
HESSIAN_ROWS = 1500


class SoftenedHinge(Softened):
    def __init__(self, hinge: TailMean) -> None:
        super().__init__(hinge.losses)
        self.hinge, self._largest_cap = (
            hinge,
            hinge.penalty * float(hinge.losses.probabilities.max()),
        )

    def move_to(self, x: Array) -> None:
        self._outcomes = self.losses.outcomes(x)
        self._threshold = self.hinge.threshold(self._outcomes)

    def soften(self, width: float) -> float:
        self._width, self._tail = (
            width,
            smoothed_tail(self.hinge, self._outcomes, self._threshold, width),
        )
        return self._tail.value

    def value_and_cut(self) -> tuple[float, Cut]:
        return self.hinge.value_at(self._outcomes, self._threshold), self.losses.total(
            self._tail.weights
        )

    def hessian(self, assets: Array) -> Array:
        """The density of scenarios on the ramp, times the covariance of their gradients."""
        # In memory there is one block.
        ((caps, scenarios),) = self._tail.thinned(HESSIAN_ROWS).items
        weights, gradients = caps / (caps.sum() or 1.0), self.gradients(scenarios, assets)
        if self.hinge.floating:
            gradients = gradients - weights @ gradients
        # A thin ramp leaves directions with no curvature at all. Lend them a little.
        lent = np.diag((self.losses.unit_sizes[assets] / max(len(scenarios), 1)) ** 2)
        density = max(self._tail.density, self._largest_cap / (2 * self._width))
        return density * (gradients.T @ (weights[:, None] * gradients) + lent)
