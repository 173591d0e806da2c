"""A spectral measure with its corners rounded, so that it has a Hessian.

A scenario near the edge of a tail belongs to it in part, on a ramp that is ``width`` wide. The
parts still add up to the tail's length, so the cut is below the true measure. Only the ramps have
curvature.
"""

from typing import NamedTuple

import numpy as np

from cvxport.data.checks import Array
from cvxport.data.sparse import selector
from cvxport.measures.losses import Losses
from cvxport.measures.models import Quadratic, SmoothModel, Start
from cvxport.measures.outcomes import NO_SPREAD
from cvxport.measures.spectral.ranking import CROWDING, Contests, Ranking, Spectrum

#: The first width holds this many contests for each asset, and this many more, which give the
#: Hessian well enough.
CONTESTS_PER_ASSET, MORE_CONTESTS = 30, 3000
#: It is at most this share of the losses' spread; and no width is below this share of the measure's
#: unit.
WIDEST, NARROWEST = 0.5, 1e-9


class _Rounded(NamedTuple):
    value: float
    weights: Array
    ramps: Contests


class SmoothedSpectral(SmoothModel):
    """Narrows as Newton's steps shorten, until its width holds only the ties and about ``band``
    contests more.
    """

    def __init__(self, losses: Losses, spectrum: Spectrum, start: Start) -> None:
        self.losses, self.spectrum, self.band, self.is_settled = losses, spectrum, start.band, False
        self._x, self._ranking = start.x, Ranking(losses, spectrum, start.x)
        first, unit = (
            CONTESTS_PER_ASSET * len(start.x) + MORE_CONTESTS,
            start.unit / np.abs(spectrum.weights).sum(),
        )
        self._most, self._least, spread = (
            CROWDING * first,
            NARROWEST * unit,
            float(self._ranking.losses.std()),
        )
        width = (
            min(self._ranking.width_for(first), WIDEST * spread)
            if spread > NO_SPREAD * unit
            else unit
        )
        self.width = max(width, self._least)

    def value(self, x: Array) -> float:
        return self._rounded(x).value

    def quadratic(self, x: Array) -> Quadratic:
        (value, weights, (tails, scenarios)), self._start = self._rounded(x), self._ranking
        _, which, counts = np.unique(tails, return_inverse=True, return_counts=True)
        rows = self.losses.table.rows(scenarios)
        # Each threshold follows its ramp.
        rows -= (selector(which, len(counts), 1 / counts[which]).T @ rows)[which]
        # A ramp's width is in step with its drop.
        hessian = self.spectrum.drops.max() / self.width * (rows.T @ rows)
        # Too few contests leave directions with no curvature at all. Lend them a little.
        hessian += np.diag(hessian.diagonal()) / max(len(rows), 1)
        return Quadratic(value, self.losses.combine(weights), hessian)

    def advance(self, x: Array, whole: bool) -> None:
        self._look_at(x)
        moved = float(np.std(self._ranking.losses - self._start.losses))
        wanted = float(np.clip(self._ranking.width_beyond_ties(self.band), self._least, self.width))
        self.is_settled = whole and moved < wanted / 3 and self.width < 2 * wanted
        if whole:
            self.width = float(np.clip(max(moved, wanted), self.width / 6, self.width))

    def _look_at(self, x: Array) -> None:
        if not np.array_equal(x, self._x):
            self._x, self._ranking = x, Ranking(self.losses, self.spectrum, x)

    def _rounded(self, x: Array) -> _Rounded:
        self._look_at(x)
        ranking = self._ranking
        tails, scenarios = ranking.within(self.width, self._most)
        is_member, drops = ranking.ranks[scenarios] < tails, self.spectrum.drops[tails]
        widths = self.width * self.spectrum.reach[tails]
        heights = (ranking.losses[scenarios] - ranking.losses[ranking.order[tails]]) / widths
        parts = _parts(heights, tails, is_member) if tails.size else heights
        weights = ranking.weights + np.bincount(
            scenarios, drops * (parts - is_member), len(self.losses)
        )
        value = weights @ ranking.losses + (drops * widths) @ (parts * (1 - parts)) / 2
        on_ramp = (parts > 0) & (parts < 1)
        return _Rounded(float(value), weights, Contests(tails[on_ramp], scenarios[on_ramp]))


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
