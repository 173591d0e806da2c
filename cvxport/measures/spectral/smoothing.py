"""A spectral measure with each tail smoothed by Huber's function, so that it has a Hessian.

A scenario near the edge of a tail belongs to it in part, over an interval of up to ``width``. The
parts still add up to the tail's length, so the cut is below the true measure. Only the scenarios
inside the intervals have curvature.
"""

from typing import NamedTuple

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.data.sparse import selector
from cvxport.measures.losses import Losses
from cvxport.measures.models import Start
from cvxport.measures.outcomes import every_loss
from cvxport.measures.smoothed import SortedSmoothing
from cvxport.measures.spectral.ranking import CROWDING, Contests, Ranking, Spectrum


class _Smoothing(NamedTuple):
    value: float
    weights: Array  # The derivative in each loss.
    ranking: Ranking
    inside: Contests  # The scenarios that belong to a tail in part.


class SmoothedSpectral(SortedSmoothing):
    def __init__(self, losses: Losses, spectrum: Spectrum, start: Start) -> None:
        self.spectrum = spectrum
        super().__init__(losses, start)

    def _smooth(self, outcomes: Blocks) -> _Smoothing:
        ranking = Ranking(every_loss(outcomes), self.spectrum)
        tails, scenarios = ranking.within(self.width, CROWDING * self.first_kinks)
        is_member, drops = ranking.ranks[scenarios] < tails, self.spectrum.drops[tails]
        widths = self.width * self.spectrum.reach[tails]
        heights = (ranking.losses[scenarios] - ranking.losses[ranking.order[tails]]) / widths
        parts = _parts(heights, tails, is_member) if tails.size else heights
        changes = drops * (parts - is_member)
        weights = ranking.weights + np.bincount(scenarios, changes, len(self.losses))
        value = weights @ ranking.losses + (drops * widths) @ (parts * (1 - parts)) / 2
        inside = (parts > 0) & (parts < 1)
        return _Smoothing(
            float(value), weights, ranking, Contests(tails[inside], scenarios[inside])
        )

    def _hessian_root(self, x: Array) -> Array:
        tails, scenarios = self.at(x).inside
        _, which, counts = np.unique(tails, return_inverse=True, return_counts=True)
        rows = self.losses.table.rows(scenarios)
        # Each threshold moves with the mean of the losses in its interval.
        rows -= (selector(which, len(counts), 1 / counts[which]).T @ rows)[which]
        # An interval's width is proportional to its drop, so all have the same curvature.
        return np.sqrt(self.spectrum.drops.max() / self.width) * rows

    def _width_for(self, x: Array, kinks: int) -> float:
        return self.at(x).ranking.width_for(kinks)

    def _target_width(self, x: Array) -> float:
        return self.at(x).ranking.width_beyond_ties(self.band)


def _parts(heights: Array, tails: Array, is_member: Array) -> Array:
    """clip(height − threshold, 0, 1), with the threshold for each tail that keeps its number of
    members.

    The heights are within ±1. Laying the tails out along one line, clear of each other, makes the
    total of all the parts one piecewise linear function of the threshold, which a single
    interpolation inverts.
    """
    _, firsts, which = np.unique(tails, return_index=True, return_inverse=True)
    starts = 4.0 * which - heights
    corners = np.append(starts, starts + 1)
    order = np.argsort(corners)
    rising = np.cumsum(np.where(order < len(starts), 1, -1))[:-1]
    totals = np.append(0.0, np.cumsum(rising * np.diff(corners[order])))
    thresholds = np.interp(firsts + np.bincount(which, is_member), totals, corners[order])
    return np.clip(thresholds[which] - starts, 0, 1)
