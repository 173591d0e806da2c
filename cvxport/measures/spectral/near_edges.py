"""A lower model of a spectral measure, in which only the scenarios near the edge of a tail have a
row each.

The sum of the k worst losses is the least of k·τ + Σ (loss − τ)₊. Without its contested terms, the
measure is still convex in x and the thresholds τ, so it is above its tangent at any point, which
takes only a sort to find.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxport.data.checks import Array
from cvxport.data.sparse import selector
from cvxport.measures.losses import Losses
from cvxport.measures.models import LowerModel, Rows, epigraph
from cvxport.measures.spectral.ranking import CROWDING, Contests, Ranking, Spectrum

#: The model is exact at a point if it is below the measure by no more than this share of its terms:
#: rounding error.
EXACT = 1e-13
#: Each refinement takes the contests at the start that are this many times as distant.
WIDENING = 2.0


class _Rest(NamedTuple):
    """A tangent of all but the contested terms: its slope in x, and how many contested scenarios
    each tail holds.
    """

    slope: Array
    members: Array


class Contested:
    """The measure with a row for each of these contests."""

    def __init__(self, losses: Losses, spectrum: Spectrum, contests: Contests) -> None:
        self.losses, self.spectrum, self.contests = losses, spectrum, contests
        self.tails, self.which = np.unique(contests.tails, return_inverse=True)

    def rest(self, ranks: Array) -> _Rest:
        tails, scenarios = self.contests
        is_member = ranks[scenarios] < tails
        taken = np.bincount(scenarios, self.spectrum.drops[tails] * is_member, len(ranks))
        slope = self.losses.combine(self.spectrum.weights[ranks] - taken).slope
        return _Rest(slope, np.bincount(self.which, is_member, len(self.tails)))

    def rows(self, rests: Sequence[_Rest]) -> Rows:
        """The new variables are the contests' excesses, the tails' thresholds, and one that is
        above each rest.
        """
        (tails, scenarios), drops = self.contests, self.spectrum.drops
        slopes, members = (np.array(each) for each in zip(*rests))
        count = len(tails)
        less_excess = selector(np.arange(count), count, -1.0)
        blocks = [
            [
                None,
                sp.csr_array(members * drops[self.tails]),
                sp.csr_array(-np.ones((len(rests), 1))),
            ],
            [less_excess, selector(self.which, len(self.tails), -1.0), None],
            [less_excess, None, None],
        ]
        costs = np.r_[drops[tails], np.zeros(len(self.tails)), 1.0]
        contested = self.losses.centre - self.losses.table.rows(scenarios)
        return epigraph(costs, np.vstack([slopes, contested]), sp.csr_array(sp.bmat(blocks)))


class NearEdges(LowerModel):
    """Starts with the closest contests at x. A refinement takes the ``band`` closest at its point,
    and more at x.

    A model with too few contests has its optimum far off, where there is less to learn than at x.
    """

    def __init__(self, losses: Losses, spectrum: Spectrum, x: Array, band: int) -> None:
        self.losses, self.spectrum, self.band = losses, spectrum, band
        self.codes, self.rankings = np.empty(0, dtype=int), list[Array]()
        self._start = Ranking(losses.at(x), spectrum)
        self._width = self._start.width_beyond_ties(band)
        self._learn(self._start)

    def rows(self) -> Rows:
        return self.contested.rows(self.rests)

    def refine(self, x: Array) -> bool:
        ranking = Ranking(self.losses.at(x), self.spectrum)
        slope, members = self.contested.rest(ranking.ranks)
        needed = slope @ x - EXACT * np.abs(ranking.weights) @ np.abs(ranking.losses)
        if any(
            np.array_equal(rest.members, members) and rest.slope @ x >= needed
            for rest in self.rests
        ):
            return False
        self._width *= WIDENING
        self._take(ranking.within(ranking.width_for(self.band), 2 * self.band))
        self._learn(ranking)
        return True

    def _take(self, contests: Contests) -> None:
        self.codes = np.union1d(self.codes, contests.tails * len(self.losses) + contests.scenarios)

    def _learn(self, ranking: Ranking) -> None:
        self._take(self._start.within(self._width, CROWDING * self.band))
        self.rankings.append(ranking.ranks)
        self.contested = Contested(
            self.losses, self.spectrum, Contests(*np.divmod(self.codes, len(self.losses)))
        )
        self.rests = [self.contested.rest(ranks) for ranks in self.rankings]
