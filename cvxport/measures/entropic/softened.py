"""EVaR for a tree search."""

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.entropic.ball import EntropyBall
from cvxport.measures.models import Cut
from cvxport.measures.softened import Softened

#: This many scenarios, sampled by their tilted weights, give the Hessian of a few assets well
#: enough.
HESSIAN_ROWS = 6000


class SoftenedEntropic(Softened):
    """The width is a floor under the temperature."""

    def __init__(self, ball: EntropyBall) -> None:
        super().__init__(ball.losses)
        self.ball = EntropyBall(self.losses, ball.budget)

    def move_to(self, x: Array) -> None:
        self._x, self._outcomes = x, self.losses.outcomes(x)

    def soften(self, width: float) -> float:
        self._tilt = self.ball.tilt(self._outcomes, floor=width)
        self._is_free = self._tilt.temperature > width
        return self._tilt.value

    def value_and_cut(self) -> tuple[float, Cut]:
        exact = self._tilt if self._is_free else self.ball.tilt(self._outcomes)
        return exact.value, self.ball.expectation(self._tilt)

    def hessian(self, assets: Array) -> Array:
        # In memory there is one block.
        ((weights, scenarios),), (outcomes,) = (
            self._tilt.thinned(HESSIAN_ROWS).items,
            self._outcomes.items,
        )
        weights = weights / (weights.sum() or 1.0)
        gradients, losses = self.gradients(scenarios, assets), outcomes.losses[scenarios]
        gradients, losses = gradients - weights @ gradients, losses - weights @ losses
        covariance = gradients.T @ (weights[:, None] * gradients)
        # The temperature absorbs moves along the loss.
        if self._is_free and (variance := weights @ losses**2) > 0:
            along = (weights * losses) @ gradients
            covariance -= np.outer(along, along) / variance
        return covariance / self._tilt.temperature
