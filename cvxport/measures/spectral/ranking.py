"""A spectrum as a sum of tails, and the scenarios that are near the edge of each tail."""

from typing import NamedTuple

import numpy as np

from cvxport.data.checks import Array

#: A width is sought between these powers of two of the losses' range, by this many halvings.
WIDTHS, HALVINGS = (-48.0, 0.0), 10
#: Where losses bunch up, a model takes this many times as many contests as it wants, and no more.
CROWDING = 16


class Spectrum:
    """The ``weights`` of the ranks, worst first, which fall by ``drops[k]`` after the first k.

    So the measure is the last weight times the total loss, plus Σ drops[k] · (the sum of the k
    worst losses). ``tails`` are the k that have a drop. A tail that counts for little is given only
    the share ``reach[k]`` of a width.
    """

    def __init__(self, weights: Array) -> None:
        self.weights, self.drops = weights, np.append(0.0, -np.diff(weights))
        self.tails, self.reach = np.flatnonzero(self.drops), self.drops / self.drops.max()


class Contests(NamedTuple):
    """Scenarios that are near the edge of a tail, each with the length of that tail. The tails are
    in order.
    """

    tails: Array
    scenarios: Array


class Ranking:
    """The losses of one portfolio. The worst scenario is first in ``order``, and has the ``rank``
    0.
    """

    def __init__(self, losses: Array, spectrum: Spectrum) -> None:
        self.losses, self.spectrum = losses, spectrum
        self.order = np.argsort(-self.losses)
        self.ranks = np.empty_like(self.order)
        self.ranks[self.order] = np.arange(len(self.order))
        self.weights, self._gains = spectrum.weights[self.ranks], -self.losses[self.order]

    def width_for(self, count: int) -> float:
        """About the distance within which there are this many contests."""
        span, (low, high) = float(np.ptp(self._gains)), WIDTHS
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            inside, outside = self._reach(span * 2**middle)
            low, high = (middle, high) if inside.sum() + outside.sum() < count else (low, middle)
        return span * 2**high

    def width_beyond_ties(self, band: int) -> float:
        """A width that holds the losses which are tied but for a method's error, and about ``band``
        contests more.

        A tie of m losses is m² contests. It shows as a count that stops falling as the width is
        lowered.
        """
        width = self.width_for(CROWDING * band)
        counts = [np.sum(self._reach(width / 2**halvings)) for halvings in range(2)]
        while width:
            counts.append(np.sum(self._reach(width / 4)))
            if counts[-3] - counts[-1] <= band:
                break
            width /= 2
        return width

    def within(self, width: float, most: int) -> Contests:
        """The scenarios that would enter or leave a tail if they moved this far; at ``most`` about
        so many.
        """
        tails = self.spectrum.tails
        inside, outside = self._reach(width)
        while inside.sum() + outside.sum() > max(most, 2):  # Many losses are tied.
            furthest = max(inside.max(), outside.max()) // 2
            inside, outside = np.minimum(inside, furthest), np.minimum(outside, furthest)
        counts = inside + outside
        ranks = np.arange(counts.sum()) + (tails - inside - (counts.cumsum() - counts)).repeat(
            counts
        )
        return Contests(tails.repeat(counts), self.order[ranks])

    def _reach(self, width: float) -> tuple[Array, Array]:
        """How many members of each tail are this near to the first outsider, and outsiders to the
        last member.
        """
        gains, tails = self._gains, self.spectrum.tails
        widths = width * self.spectrum.reach[tails]
        inside = tails - np.searchsorted(gains, gains[tails] - widths, "left")
        outside = np.searchsorted(gains, gains[tails - 1] + widths, "right") - tails
        is_contested = (inside > 0) & (outside > 0)
        return inside * is_contested, outside * is_contested
