"""A spectral measure with each tail sum smoothed by Huber's function, so that it has a Hessian.

A scenario's *membership* of tail k (the k worst losses) is normally 0 or 1. Here it rises linearly
over a smoothing interval, at most ``width`` long, at the tail's edge. The memberships still sum to
k, so the cut is below the true measure. Only fractional members contribute to the Hessian.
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
from cvxport.measures.spectral.ranking import MAX_TERMS_FACTOR, Ranking, Spectrum, TailTerms

#: ``_memberships`` lays the tails out on one axis, this many smoothing widths apart. The smoothing
#: intervals of one tail span at most 3 widths, so different tails never overlap.
TAIL_SPACING = 4.0


class _Smoothing(NamedTuple):
    """The smoothed measure at one point."""

    value: float
    weights: Array  # The derivative of the value with respect to each loss.
    ranking: Ranking
    inside: TailTerms  # The (tail, scenario) pairs whose membership is strictly between 0 and 1.


class SmoothedSpectral(SortedSmoothing):
    """A spectral measure in which scenarios near a tail's edge are fractional members of it."""

    def __init__(self, losses: Losses, spectrum: Spectrum, start: Start) -> None:
        self.spectrum = spectrum
        super().__init__(losses, start)

    def _smooth(self, outcomes: Blocks) -> _Smoothing:
        ranking = Ranking(every_loss(outcomes), self.spectrum)
        tails, scenarios = ranking.within(self.width, MAX_TERMS_FACTOR * self.initial_kinks)
        is_member = ranking.ranks[scenarios] < tails
        drops = self.spectrum.drops[tails]
        widths = self.width * self.spectrum.width_fractions[tails]
        # Each loss minus the worst loss outside its tail, in that tail's smoothing widths.
        heights = (ranking.losses[scenarios] - ranking.losses[ranking.order[tails]]) / widths
        memberships = _memberships(heights, tails, is_member) if tails.size else heights

        changes = drops * (memberships - is_member)
        weights = ranking.weights + np.bincount(scenarios, changes, len(self.losses))
        smoothing_term = (drops * widths) @ (memberships * (1 - memberships)) / 2
        value = weights @ ranking.losses + smoothing_term
        is_fractional = (memberships > 0) & (memberships < 1)
        inside = TailTerms(tails[is_fractional], scenarios[is_fractional])
        return _Smoothing(float(value), weights, ranking, inside)

    def _hessian_root(self, x: Array) -> Array:
        tails, scenarios = self.at(x).inside
        _, tail_index, counts = np.unique(tails, return_inverse=True, return_counts=True)
        rows = self.losses.table.rows(scenarios)
        # Centre the rows of each tail, since its threshold moves with the mean of their losses.
        means = selector(tail_index, len(counts), 1 / counts[tail_index]).T @ rows
        rows -= means[tail_index]
        # A tail's curvature is its weight over its smoothing width, and is the same for all tails.
        return np.sqrt(self.spectrum.drops.max() / self.width) * rows

    def _width_for(self, x: Array, kinks: int) -> float:
        return self.at(x).ranking.width_for(kinks)

    def _target_width(self, x: Array) -> float:
        return self.at(x).ranking.width_beyond_ties(self.target_kinks)


def _memberships(heights: Array, tails: Array, is_member: Array) -> Array:
    """clip(height + shift, 0, 1), with a shift for each tail that keeps its total membership.

    The heights are within ±1. With the tails laid out along one axis, the sum of all memberships is
    one increasing, piecewise linear function of position. One interpolation inverts it for all.
    """
    _, earlier_terms, tail_index = np.unique(tails, return_index=True, return_inverse=True)
    # Each membership rises from 0 at its start to 1 at start + 1.
    starts = TAIL_SPACING * tail_index - heights
    breakpoints = np.append(starts, starts + 1)
    order = np.argsort(breakpoints)
    slopes = np.cumsum(np.where(order < len(starts), 1, -1))[:-1]
    totals = np.append(0.0, np.cumsum(slopes * np.diff(breakpoints[order])))
    # At a tail's position on the axis, every term of the earlier tails has risen to 1.
    targets = earlier_terms + np.bincount(tail_index, is_member)
    positions = np.interp(targets, totals, breakpoints[order])
    return np.clip(positions[tail_index] - starts, 0, 1)
