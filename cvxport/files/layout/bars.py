"""Recognising one security's open, high, low and close with no help from the header."""

import itertools
from typing import NamedTuple

import numpy as np

from cvxport.data.checks import Array
from cvxport.files.layout import pairs, shapes

#: The fields of a security are looked for among so many first columns.
WIDEST = 30
#: Open, close, last, average and their adjusted forms: no more prices than this lie within a bar.
MOST_INNER = 6
#: The share of rows in which high ≥ close ≥ low must hold. Vendors' data has slips.
IN_ORDER = 0.97
#: A bar's range is less than this share of the price, and less than so many of its typical moves.
WIDEST_RANGE, RANGE_MOVES = 0.5, 10
#: From row to row a close shifts by about a third of the bar's range, and share classes keep their
#: places.
LIVELY = 0.2
#: A range of fewer price ticks than this looks lively from rounding alone.
TICKS = 4
#: A bar's range varies by more than this share of itself, as even a random walk's does.
RANGE_VARIES = 0.28
#: It is also wider when the price moves more, with a correlation above this.
RANGE_FOLLOWS = 0.3
#: Fewer rows than this show neither.
BAND_ROWS = 20


class Bar(NamedTuple):
    """Columns in the order high ≥ each of ``inner`` ≥ low. It is lively if those move about within
    the range.
    """

    high: int
    low: int
    inner: list[int]
    is_lively: bool

    @property
    def columns(self) -> list[int]:
        return sorted([self.high, self.low, *self.inner])


def find_bars(sample: dict[int, Array]) -> list[Bar]:
    """The lively ones first, and then those that take in most columns."""
    levels = {
        k: values
        for k, values in itertools.islice(sample.items(), WIDEST)
        if shapes.is_level(values)
    }
    above = {(j, k) for j, k in itertools.permutations(levels, 2) if is_above(levels[j], levels[k])}
    bars = []
    for high, low in sorted(above):
        inner = [k for k in levels if (high, k) in above and (k, low) in above]
        if 0 < len(inner) <= MOST_INNER and _is_narrow(levels[high], levels[low], levels[inner[0]]):
            lively = [_is_lively(levels[high], levels[low], levels[k]) for k in inner]
            is_band = all(_is_band(levels[high], levels[low], levels[k]) for k in inner)
            bars.append(Bar(high, low, inner, sum(lively) > len(lively) / 2 and not is_band))
    return sorted(bars, key=lambda bar: (bar.is_lively, len(bar.inner)), reverse=True)


def close_of(bar: Bar, sample: dict[int, Array]) -> int | None:
    """Of two inner columns, the one that the other takes up in the next row. The rows must be in
    order of time.
    """
    if len(bar.inner) != 2:
        return None
    for close, opening in itertools.permutations(bar.inner):
        if pairs.takes_up(sample[opening], sample[close]):
            return close
    return None


def is_above(upper: Array, lower: Array) -> bool:
    gaps = shapes.known(upper - lower)
    return bool(len(gaps) > 1 and np.mean(gaps >= 0) >= IN_ORDER and (gaps > 0).any())


def _is_narrow(high: Array, low: Array, inner: Array) -> bool:
    width = shapes.typical(shapes.logs(high) - shapes.logs(low))
    return width <= min(WIDEST_RANGE, RANGE_MOVES * max(shapes.move(inner), shapes.move(high)))


def _is_lively(high: Array, low: Array, inner: Array) -> bool:
    ranges = np.where(high > low, high - low, np.nan)
    ticks = np.diff(np.unique(shapes.known(np.concatenate([high, low, inner]))))
    is_wide = shapes.typical(ranges) >= max(TICKS * ticks.min(), shapes.typical(np.diff(inner)) / 2)
    shifts = shapes.known(np.diff((inner - low) / ranges))
    return bool(is_wide and len(shifts) and np.abs(shifts).clip(max=1).mean() >= LIVELY)


def _is_band(high: Array, low: Array, inner: Array) -> bool:
    """Whether high and low keep their distance whatever the price does, as funds that follow one
    index do.
    """
    ranges, moves = (shapes.logs(high) - shapes.logs(low))[1:], np.abs(np.diff(shapes.logs(inner)))
    both = np.isfinite(ranges + moves)
    ranges, moves = ranges[both], moves[both]
    if len(ranges) < BAND_ROWS or ranges.std() > RANGE_VARIES * ranges.mean():
        return False
    covariance = np.mean((ranges - ranges.mean()) * (moves - moves.mean()))
    return bool(covariance < RANGE_FOLLOWS * ranges.std() * moves.std())
