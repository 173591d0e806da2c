"""A spectral measure as a weighted sum of tails, and the scenarios near the edge of each tail.

*Tail k* is the set of the k worst losses. Its *edge* lies between the k-th worst loss and the next.
The measure has a kink wherever a scenario crosses an edge.
"""

from typing import NamedTuple

import numpy as np

from cvxport.data.checks import Array

#: The narrowest width tried in a search for scenarios near a tail's edge is 2 to this power, times
#: the range of the losses. That is near machine precision.
MIN_LOG2_WIDTH = -48.0
#: Bisection steps on the base-2 logarithm of that width. Ten find the width to about 3%.
WIDTH_BISECTIONS = 10
#: Where many losses are nearly tied, a model may take more terms (lossⱼ − τₖ)₊ than it aimed for,
#: but at most this many times as many.
MAX_TERMS_FACTOR = 16


class Spectrum:
    """The ``weights`` of the sorted losses, worst first, and their decomposition into tails.

        measure = weights[-1] · (sum of all losses) + Σₖ drops[k] · (sum of the k worst losses),

    where drops[k] = weights[k − 1] − weights[k]. ``tails`` lists the k whose drop is positive.
    """

    def __init__(self, weights: Array) -> None:
        self.weights = weights
        self.drops = np.append(0.0, -np.diff(weights))
        self.tails = np.flatnonzero(self.drops)
        # A smoothing or search width is multiplied by this for tail k: less for a lighter tail.
        self.width_fractions = self.drops / self.drops.max()


class TailTerms(NamedTuple):
    """Terms (lossⱼ − τₖ)₊, where τₖ is the threshold of tail k, in increasing order of k."""

    tails: Array  # The k of each term.
    scenarios: Array  # The j of each term.


class Ranking:
    """The sorted losses of one portfolio.

    ``order`` lists the scenarios from the worst loss down, and ``ranks`` is its inverse: the worst
    scenario has rank 0. The spectral measure is ``weights @ losses``.
    """

    def __init__(self, losses: Array, spectrum: Spectrum) -> None:
        self.losses = losses
        self.spectrum = spectrum
        self.order = np.argsort(-self.losses)
        self.ranks = np.empty_like(self.order)
        self.ranks[self.order] = np.arange(len(self.order))
        self.weights = spectrum.weights[self.ranks]
        self._gains = -self.losses[self.order]  # Increasing, as np.searchsorted needs.

    def width_for(self, count: int) -> float:
        """The width at which ``within`` finds about ``count`` terms, by bisecting its logarithm."""
        span = float(np.ptp(self._gains))
        low, high = MIN_LOG2_WIDTH, 0.0
        for _ in range(WIDTH_BISECTIONS):
            middle = (low + high) / 2
            inside, outside = self._near_edges(span * 2**middle)
            if inside.sum() + outside.sum() < count:
                low = middle
            else:
                high = middle
        return span * 2**high

    def width_beyond_ties(self, count: int) -> float:
        """A width that contains the terms of nearly tied losses, and about ``count`` terms more.

        A tie of m losses can give m² terms, however small the width. So the width is halved until
        dividing it by 4 would remove at most ``count`` terms.
        """
        width = self.width_for(MAX_TERMS_FACTOR * count)
        counts = [np.sum(self._near_edges(width)), np.sum(self._near_edges(width / 2))]
        while width:
            counts.append(np.sum(self._near_edges(width / 4)))
            if counts[-3] - counts[-1] <= count:
                break
            width /= 2
        return width

    def within(self, width: float, most: int) -> TailTerms:
        """Up to ``most`` terms whose scenario would cross its tail's edge if moved by ``width``."""
        tails = self.spectrum.tails
        inside, outside = self._near_edges(width)
        # If there are too many, as with ties, keep those that are nearest in rank to each edge.
        while inside.sum() + outside.sum() > max(most, 2):
            furthest = max(inside.max(), outside.max()) // 2
            inside = np.minimum(inside, furthest)
            outside = np.minimum(outside, furthest)
        # For each tail k, list the consecutive ranks from k − inside to k + outside − 1.
        counts = inside + outside
        list_starts = counts.cumsum() - counts
        ranks = np.arange(counts.sum()) + (tails - inside - list_starts).repeat(counts)
        return TailTerms(tails.repeat(counts), self.order[ranks])

    def _near_edges(self, width: float) -> tuple[Array, Array]:
        """For each tail, how many scenarios inside it and outside it are near its edge.

        A loss is near if it is within the tail's fraction of ``width`` of a loss across the edge.
        """
        gains = self._gains
        tails = self.spectrum.tails
        widths = width * self.spectrum.width_fractions[tails]
        inside = tails - np.searchsorted(gains, gains[tails] - widths, "left")
        outside = np.searchsorted(gains, gains[tails - 1] + widths, "right") - tails
        has_both = (inside > 0) & (outside > 0)
        return inside * has_both, outside * has_both
