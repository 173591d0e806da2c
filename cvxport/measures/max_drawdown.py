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

#: A round adds up to this many falls as seen from their peaks, and as many as seen from their
#: troughs.
FALLS = 10
#: Troughs that are within this many periods give much the same cut, so only the deepest counts.
NEIGHBOURS = 10


class MaxDrawdown(Drawdown, Faceted):
    def __init__(self, losses: Losses) -> None:
        drawdowns = GivenLosses(losses.probabilities, nonnegative=True)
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
        lost = np.append(0.0, running_loss(self.losses.at(x)))
        last = len(lost) - 1
        # Backwards in time and upside down, each peak is paired with the lowest trough that follows
        # it.
        backwards = [
            (last - end, last - start) for start, end in _deepest_falls(-lost[::-1], least)
        ]
        falls = sorted({*_deepest_falls(lost, least), *backwards})
        for start, end in falls:
            self.add(self.losses.combine(np.ones(end - start), np.arange(start, end)))
        return bool(falls)


def _deepest_falls(lost: Array, least: float) -> list[tuple[int, int]]:
    """The peaks and troughs of some falls by more than ``least``. Each peak's deepest comes before
    any other.
    """
    depths, times = lost - np.minimum.accumulate(lost), np.arange(len(lost))
    peaks = np.maximum.accumulate(np.where(depths == 0, times, 0))
    stretches = np.append(depths, np.zeros(-len(lost) % NEIGHBOURS)).reshape(-1, NEIGHBOURS)
    troughs = times[::NEIGHBOURS] + stretches.argmax(axis=1)
    troughs = troughs[depths[troughs] > max(least, 0.0)]
    troughs = troughs[np.argsort(-depths[troughs], kind="stable")]
    deepest = np.sort(np.unique(peaks[troughs], return_index=True)[1])
    chosen = np.append(troughs[deepest], np.delete(troughs, deepest))[:FALLS]
    return list(zip(peaks[chosen].tolist(), chosen.tolist()))
