"""A lower model of a spectral measure, with rows only for scenarios near the edge of a tail.

The measure is a weighted sum of *tail sums*, and the sum of the k worst losses is

    min over τₖ of  k τₖ + Σⱼ (lossⱼ − τₖ)₊.

A working set of the terms (lossⱼ − τₖ)₊ is modelled exactly. The *remainder* of the measure is
convex in x and the thresholds τ, so it is replaced by tangents, each of which takes only a sort.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxport.data.checks import Array
from cvxport.data.sparse import selector
from cvxport.measures.losses import Losses
from cvxport.measures.models import LowerModel, Rows, epigraph
from cvxport.measures.spectral.ranking import MAX_TERMS_FACTOR, Ranking, Spectrum, TailTerms

#: The model counts as exact at a point if it is below the measure by at most this fraction of
#: Σ |weight · loss|, which is rounding error.
EXACTNESS_TOLERANCE = 1e-13
#: The working set includes the scenarios within some distance of a tail's edge at the starting
#: point. Each refinement multiplies that distance by this factor.
WIDTH_GROWTH = 2.0


class _Tangent(NamedTuple):
    """A tangent of the remainder: the part of the measure that is outside the working set."""

    slope: Array  # The slope in x.
    # For each tail, how many of its scenarios are in the working set. The slope in the tail's
    # threshold is this count times the tail's weight.
    members: Array


class WorkingSet:
    """The terms (lossⱼ − τₖ)₊ of a spectral measure that are modelled exactly, with a row each."""

    def __init__(self, losses: Losses, spectrum: Spectrum, terms: TailTerms) -> None:
        self.losses = losses
        self.spectrum = spectrum
        self.terms = terms
        # The distinct tails, and for each term the position of its tail among them.
        self.tails, self.tail_index = np.unique(terms.tails, return_inverse=True)

    def remainder_tangent(self, ranks: Array) -> _Tangent:
        """The tangent of all the other terms, at a point where the losses have these ranks."""
        tails, scenarios = self.terms
        is_member = ranks[scenarios] < tails
        modelled = np.bincount(scenarios, self.spectrum.drops[tails] * is_member, len(ranks))
        slope = self.losses.combine(self.spectrum.weights[ranks] - modelled).slope
        return _Tangent(slope, np.bincount(self.tail_index, is_member, len(self.tails)))

    def rows(self, tangents: Sequence[_Tangent]) -> Rows:
        """The linear program in the terms' values u, the thresholds τ, and the remainder r."""
        tails, scenarios = self.terms
        drops = self.spectrum.drops
        tangent_slopes = np.array([tangent.slope for tangent in tangents])
        members = np.array([tangent.members for tangent in tangents])
        threshold_slopes = sp.csr_array(members * drops[self.tails])
        minus_remainder = sp.csr_array(-np.ones((len(tangents), 1)))
        minus_identity = selector(np.arange(len(tails)), len(tails), -1.0)
        minus_threshold = selector(self.tail_index, len(self.tails), -1.0)
        blocks = [
            [None, threshold_slopes, minus_remainder],  # tangent(x, τ) − r ≤ 0.
            [minus_identity, minus_threshold, None],  # loss − u − τ ≤ 0.
            [minus_identity, None, None],  # −u ≤ 0.
        ]
        costs = np.r_[drops[tails], np.zeros(len(self.tails)), 1.0]
        loss_slopes = self.losses.centre - self.losses.table.rows(scenarios)
        slopes = np.vstack([tangent_slopes, loss_slopes])
        return epigraph(costs, slopes, sp.csr_array(sp.bmat(blocks)))


class NearEdges(LowerModel):
    """A growing working set of terms, and tangents of the remainder of the measure.

    Each refinement adds about ``batch_size`` terms that are near their kinks at the new point, and
    also more that are near their kinks at the starting point x. A model with too few terms has its
    optimum far from the true one, so the terms at x are the more likely to be needed.
    """

    def __init__(self, losses: Losses, spectrum: Spectrum, x: Array, batch_size: int) -> None:
        self.losses = losses
        self.spectrum = spectrum
        self.batch_size = batch_size
        # Of N scenarios, the term of tail k and scenario j is stored as the integer k · N + j.
        self.term_codes = np.empty(0, dtype=int)
        self.visited_ranks: list[Array] = []  # The scenarios' ranks at each point visited.
        self._start = Ranking(losses.at(x), spectrum)
        self._width = self._start.width_beyond_ties(batch_size)
        self._add_point(self._start)

    def rows(self) -> Rows:
        return self.working_set.rows(self.tangents)

    def refine(self, x: Array) -> bool:
        # The model is exact at x if it already has a tangent equivalent to the one at x.
        ranking = Ranking(self.losses.at(x), self.spectrum)
        slope, members = self.working_set.remainder_tangent(ranking.ranks)
        needed = slope @ x - EXACTNESS_TOLERANCE * np.abs(ranking.weights) @ np.abs(ranking.losses)
        for tangent in self.tangents:
            if np.array_equal(tangent.members, members) and tangent.slope @ x >= needed:
                return False

        self._width *= WIDTH_GROWTH
        self._add_terms(ranking.within(ranking.width_for(self.batch_size), 2 * self.batch_size))
        self._add_point(ranking)
        return True

    def _add_terms(self, terms: TailTerms) -> None:
        codes = terms.tails * len(self.losses) + terms.scenarios
        self.term_codes = np.union1d(self.term_codes, codes)

    def _add_point(self, ranking: Ranking) -> None:
        """Add the tangent at this point, and the terms within the current width at the start."""
        self._add_terms(self._start.within(self._width, MAX_TERMS_FACTOR * self.batch_size))
        self.visited_ranks.append(ranking.ranks)
        terms = TailTerms(*np.divmod(self.term_codes, len(self.losses)))
        self.working_set = WorkingSet(self.losses, self.spectrum, terms)
        # A larger working set leaves a different remainder, so recompute all its tangents.
        self.tangents = [self.working_set.remainder_tangent(ranks) for ranks in self.visited_ranks]
