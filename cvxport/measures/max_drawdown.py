"""The deepest drawdown: the largest loss summed over any run of periods. Each run gives a cut, and
few of them bind.
"""

from functools import partial

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.cuts import LEAST_GAIN, Cuts, Faceted
from cvxport.measures.drawdown import Drawdown, running_loss
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.losses import GivenLosses, Losses
from cvxport.measures.measure import cut_of
from cvxport.measures.models import LowerModel, Start

#: A round adds up to this many falls.
FALLS = 10


class MaxDrawdown(Drawdown, Faceted):
    def __init__(self, losses: Losses) -> None:
        drawdowns = GivenLosses(losses.probabilities)
        super().__init__(
            losses, Hinge("max_summed_drawdown", drawdowns, len(losses), floating=True)
        )

    def facets(self, start: Start) -> LowerModel:
        return Falls(self, start)


class Falls(Cuts):
    """The cuts of some pairs of a peak and a later trough."""

    def __init__(self, measure: MaxDrawdown, start: Start) -> None:
        super().__init__(partial(cut_of, measure), cut_of(measure, start.x), start.unit)
        self.losses = measure.losses
        self._add_falls(start.x, 0.0)

    def refine(self, x: Array) -> bool:
        height = np.max(self.slopes @ x + self.intercepts)
        return self._add_falls(x, height + LEAST_GAIN * max(abs(height), self.unit))

    def _add_falls(self, x: Array, least: float) -> bool:
        """Add the deepest falls by more than ``least``, at most one from each peak."""
        lost = np.append(0.0, running_loss(self.losses.at(x)))
        depths = lost - np.minimum.accumulate(lost)
        peaks = np.maximum.accumulate(np.where(depths == 0, np.arange(len(lost)), 0))
        troughs = np.flatnonzero(depths > max(least, 0.0))
        troughs = troughs[np.argsort(-depths[troughs])]
        deepest_of_each_peak = np.unique(peaks[troughs], return_index=True)[1]
        for trough in troughs[np.sort(deepest_of_each_peak)[:FALLS]]:
            periods = np.arange(peaks[trough], trough)
            self.add(self.losses.combine(np.ones(len(periods)), periods))
        return bool(troughs.size)
