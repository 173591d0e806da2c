"""Any increasing measure of the drawdowns on summed returns."""

import cvxpy as cp
import numpy as np

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries, beside, stacked
from cvxport.measures.losses import Losses
from cvxport.measures.measure import Hints, Measure, hints_for
from cvxport.measures.models import Complete, Cut, LowerModel, Rows, Start, epigraph


class Drawdown(Measure):
    """An increasing measure, ``outer``, of the fall from the highest earlier sum at each time."""

    nonnegative = True

    def __init__(self, losses: Losses, outer: Measure) -> None:
        self.losses, self.outer = losses, outer
        self.name, self.cone, self.conic_size = outer.name, outer.cone, 2 * len(losses)

    def value(self, x: Array) -> float:
        return self.outer.value(self._drawdowns(x))

    def cut(self, x: Array) -> Cut:
        """A drawdown is the sum of the losses since its peak, so each loss carries the weight of
        those it is in.
        """
        drawdowns = self._drawdowns(x)
        weights, times = (
            self.outer.cut(drawdowns).slope * (drawdowns > 0),
            np.arange(len(drawdowns)),
        )
        later = np.concatenate([weights[::-1].cumsum()[::-1], [0.0]])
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

    def complete_model(self) -> Rows:
        """The outer measure's own, of new variables dₜ ≥ 0 with dₜ ≥ dₜ₋₁ + lossₜ."""
        (slopes, intercepts, _), outer = self.losses.one_by_one(), self.outer.complete_model()
        count, costs = len(intercepts), np.append(outer.slopes[0], outer.costs)
        every, ones = np.arange(count), np.ones(count)
        steps = Entries.joined(
            [
                Entries(every, every, -ones),
                Entries(every[1:], every[:-1], ones[1:]),
                Entries(count + every, every, -ones),
            ]
        )
        on_new = steps.merged(count).to_csr(2 * count, len(costs))
        if outer.costs.size:
            on_new = stacked([on_new, beside(outer.limits, outer.limit_costs, count)], len(costs))
        offsets = np.concatenate([intercepts, np.zeros(count), outer.limit_offsets])
        return epigraph(costs, slopes, on_new, offsets, outer.curved)

    def lower_model(self, start: Start) -> LowerModel:
        """Tangent planes learn a drawdown very slowly, so beside other measures it is there in full
        if it can be.

        The interior-point method eliminates that chain cheaply. Rows for pairs of a peak and a
        trough gain much only for the maximum, where few bind; and Newton's method on rounded peaks
        mostly takes several times as long.
        """
        return (
            Complete(self.complete_model()) if self.losses.in_memory else super().lower_model(start)
        )

    def magnitude(self, sizes: Array) -> float:
        return 10 * self.losses.magnitude(sizes)

    def cost_hints(self) -> Hints:
        return hints_for(self.losses, scenarios=len(self.losses))

    def _drawdowns(self, x: Array) -> Array:
        lost = running_loss(self.losses.at(x))
        return lost - np.minimum.accumulate(np.minimum(lost, 0))


def running_loss(losses: Array) -> Array:
    """Sums with the same drawdowns. A gain far beyond all the losses is cut off, or it would round
    later ones away.
    """
    return np.maximum(losses, -2 * np.maximum(losses, 0.0).sum()).cumsum()
