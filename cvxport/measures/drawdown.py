"""Risk measures of the drawdowns of summed (uncompounded) returns."""

import cvxpy as cp
import numpy as np

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries, beside, stacked
from cvxport.measures.losses import Losses
from cvxport.measures.measure import Hints, Measure, hints_for
from cvxport.measures.models import Complete, Cut, LowerModel, Rows, Start, epigraph

#: For scaling only: a typical drawdown is taken to be this many times the loss of one period.
DRAWDOWN_OVER_LOSS = 10


class Drawdown(Measure):
    """outer(d) for an increasing measure ``outer`` of the drawdowns dₜ = max(dₜ₋₁ + lossₜ, 0).

    With d₀ = 0, dₜ is how far the cumulative return at time t is below its highest earlier value.
    """

    nonnegative = True

    def __init__(self, losses: Losses, outer: Measure) -> None:
        self.losses = losses
        self.outer = outer
        self.name = outer.name
        self.cone = outer.cone
        self.conic_size = 2 * len(losses)

    def value(self, x: Array) -> float:
        return self.outer.value(self._drawdowns(x))

    def cut(self, x: Array) -> Cut:
        """The chain rule, with each drawdown as the sum of the losses since the last peak.

        So the weight of loss t is the sum of the outer measure's slopes from t to the next peak.
        """
        drawdowns = self._drawdowns(x)
        times = np.arange(len(drawdowns))
        slopes = self.outer.cut(drawdowns).slope * (drawdowns > 0)
        sums_to_end = np.concatenate([slopes[::-1].cumsum()[::-1], [0.0]])
        peak_times = np.where(drawdowns > 0, len(times), times)
        next_peak = np.minimum.accumulate(peak_times[::-1])[::-1]
        return self.losses.combine(sums_to_end[:-1] - sums_to_end[next_peak])

    def conic_form(self, x: cp.Expression) -> ConicForm:
        losses, _, scale = self.losses.as_expression(x)
        drawdowns = cp.Variable(losses.size + 1)
        value, constraints = self.outer.conic_form(drawdowns[1:])
        return scale * value, [
            *constraints,
            drawdowns >= 0,
            drawdowns[0] == 0,
            drawdowns[1:] >= drawdowns[:-1] + losses,
        ]

    def complete_model(self) -> Rows:
        """The outer measure's complete model, on new variables dₜ ≥ 0 with dₜ ≥ dₜ₋₁ + lossₜ."""
        slopes, intercepts, _ = self.losses.as_rows()
        outer = self.outer.complete_model()
        count = len(intercepts)
        costs = np.append(outer.slopes[0], outer.costs)
        every = np.arange(count)
        ones = np.ones(count)
        parts = [
            Entries(every, every, -ones),  # −dₜ in the rows lossₜ + dₜ₋₁ − dₜ ≤ 0.
            Entries(every[1:], every[:-1], ones[1:]),  # +dₜ₋₁ in the same rows.
            Entries(count + every, every, -ones),  # The rows −dₜ ≤ 0.
        ]
        on_new = Entries.joined(parts).merged(count).to_csr(2 * count, len(costs))
        if outer.costs.size:
            on_new = stacked([on_new, beside(outer.limits, outer.limit_costs, count)], len(costs))
        offsets = np.concatenate([intercepts, np.zeros(count), outer.limit_offsets])
        return epigraph(costs, slopes, on_new, offsets, outer.curved)

    def lower_model(self, start: Start) -> LowerModel:
        """The complete model if the data are in memory, since cuts converge slowly on drawdowns.

        The interior-point solver eliminates the chain of variables dₜ cheaply. Cuts for pairs of a
        peak and a trough help much only for the maximum drawdown, where few bind. Newton's method
        on smoothed drawdowns mostly takes several times as long.
        """
        if self.losses.in_memory:
            return Complete(self.complete_model())
        return super().lower_model(start)

    def magnitude(self, sizes: Array) -> float:
        return DRAWDOWN_OVER_LOSS * self.losses.magnitude(sizes)

    def cost_hints(self) -> Hints:
        return hints_for(self.losses, scenarios=len(self.losses))

    def _drawdowns(self, x: Array) -> Array:
        cumulative = running_loss(self.losses.at(x))
        return cumulative - np.minimum.accumulate(np.minimum(cumulative, 0))


def running_loss(losses: Array) -> Array:
    """The cumulative losses, with huge gains capped in a way that changes no drawdown.

    Without the cap, later losses would be rounded away when added to a huge gain.
    """
    largest_gain = 2 * np.maximum(losses, 0.0).sum()  # More than enough to end any drawdown.
    return np.maximum(losses, -largest_gain).cumsum()
