"""The maximum drawdown: the largest sum of losses over any interval of consecutive periods.

The sum over each interval is a cut, and few of those cuts bind at an optimum.
"""

from functools import partial

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.cuts import MIN_CUT_GAIN, Cuts, Faceted
from cvxport.measures.drawdown import Drawdown, running_loss
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.losses import GivenLosses, Losses
from cvxport.measures.measure import cut_of
from cvxport.measures.models import LowerModel, Start

#: Each round of cutting planes adds cuts for up to this many peak-to-trough intervals from a pass
#: forwards in time, and up to as many from a pass backwards.
MAX_INTERVALS_PER_PASS = 10
#: Time is divided into windows of this many periods, and only the deepest trough in each is used.
#: Troughs that are close in time give nearly the same cut.
TROUGH_WINDOW = 10


class MaxDrawdown(Drawdown, Faceted):
    """maxₜ dₜ over the N drawdowns, written as their CVaR with a tail probability of 1 / N."""

    def __init__(self, losses: Losses) -> None:
        drawdowns = GivenLosses(losses.probabilities, nonnegative=True)
        worst = Hinge("max_summed_drawdown", drawdowns, penalty=len(losses), floating=True)
        super().__init__(losses, worst)

    def facets(self, start: Start) -> LowerModel:
        return IntervalCuts(self, start)


class IntervalCuts(Cuts):
    """A lower model whose cuts are the sums of the losses from a peak to a later trough."""

    def __init__(self, measure: MaxDrawdown, start: Start) -> None:
        super().__init__(partial(cut_of, measure), cut_of(measure, start.x), start.unit)
        self.losses = measure.losses
        self._add_intervals(start.x, 0.0)

    def refine(self, x: Array) -> bool:
        value = np.max(self.slopes @ x + self.intercepts)
        return self._add_intervals(x, value + MIN_CUT_GAIN * max(abs(value), self.unit))

    def _add_intervals(self, x: Array, min_depth: float) -> bool:
        """Add cuts for intervals that lose more than ``min_depth`` at x; tell if there were any."""
        cumulative = np.append(0.0, running_loss(self.losses.at(x)))
        last = len(cumulative) - 1
        # The forward pass pairs troughs with the highest peak before them. Reversing time and sign
        # pairs peaks with the lowest trough after them.
        forwards = _deepest_intervals(cumulative, min_depth)
        mirrored = _deepest_intervals(-cumulative[::-1], min_depth)
        backwards = [(last - end, last - start) for start, end in mirrored]
        intervals = sorted({*forwards, *backwards})
        for start, end in intervals:
            self.add(self.losses.combine(np.ones(end - start), np.arange(start, end)))
        return bool(intervals)


def _deepest_intervals(cumulative_loss: Array, min_depth: float) -> list[tuple[int, int]]:
    """The (peak, trough) times of the deepest drawdowns that exceed ``min_depth``."""
    times = np.arange(len(cumulative_loss))
    depths = cumulative_loss - np.minimum.accumulate(cumulative_loss)
    last_peak = np.maximum.accumulate(np.where(depths == 0, times, 0))

    # Take the deepest trough in each window of time, and sort these troughs from the deepest.
    padding = np.zeros(-len(times) % TROUGH_WINDOW)
    windows = np.append(depths, padding).reshape(-1, TROUGH_WINDOW)
    troughs = times[::TROUGH_WINDOW] + windows.argmax(axis=1)
    troughs = troughs[depths[troughs] > max(min_depth, 0.0)]
    troughs = troughs[np.argsort(-depths[troughs], kind="stable")]

    # Choose the deepest trough of every peak before a second trough of any peak.
    deepest = np.sort(np.unique(last_peak[troughs], return_index=True)[1])
    chosen = np.append(troughs[deepest], np.delete(troughs, deepest))[:MAX_INTERVALS_PER_PASS]
    return list(zip(last_peak[chosen].tolist(), chosen.tolist()))
