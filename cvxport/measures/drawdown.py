"""Any increasing measure of the drawdowns on summed returns."""

import cvxpy as cp
import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.losses import Losses
from cvxport.measures.measure import Hints, Measure
from cvxport.measures.models import Cut
from cvxport.measures.registry import ConicForm


class Drawdown(Measure):
    """An increasing measure, ``outer``, of the fall from the highest earlier sum at each time."""

    nonnegative = True

    def __init__(self, losses: Losses, outer: Measure) -> None:
        self.losses, self.outer = losses, outer
        self.name, self.cone, self.conic_size = outer.name, outer.cone, 2 * len(losses)

    def value(self, x: Array) -> float:
        return self.outer.value(self._drawdowns(x))

    def cut(self, x: Array) -> Cut:
        """A drawdown is the sum of the losses since its peak, so each loss carries the weight of those it is in."""
        drawdowns = self._drawdowns(x)
        weights, times = self.outer.cut(drawdowns).slope * (drawdowns > 0), np.arange(len(drawdowns))
        later = np.r_[np.cumsum(weights[::-1])[::-1], 0]
        next_peak = np.minimum.accumulate(np.where(drawdowns > 0, len(times), times)[::-1])[::-1]
        return self.losses.combine(later[:-1] - later[next_peak])

    def conic_form(self, x: cp.Expression) -> ConicForm:
        losses, _, scale = self.losses.in_full(x)
        drawdowns = cp.Variable(losses.size + 1)
        value, constraints = self.outer.conic_form(drawdowns[1:])
        return scale * value, [
            *constraints,
            drawdowns >= 0,
            drawdowns[0] == 0,
            drawdowns[1:] >= drawdowns[:-1] + losses,
        ]

    def magnitude(self, sizes: Array) -> float:
        return 10 * self.losses.magnitude(sizes)

    def cost_hints(self) -> Hints:
        return Hints(in_memory=self.losses.in_memory)

    def _drawdowns(self, x: Array) -> Array:
        lost = np.cumsum(self.losses.at(x))
        return lost - np.minimum.accumulate(np.minimum(lost, 0))
