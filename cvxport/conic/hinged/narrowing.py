"""Newton steps on a narrowing ramp find the band of hinges that matter, and those are then solved exactly."""

from typing import NamedTuple

import numpy as np

from cvxport.conic.hinged.interior import solve_from_inside
from cvxport.conic.hinged.program import Hinges, Point, Polyhedron
from cvxport.conic.hinged.proximal import solve_by_pivots
from cvxport.conic.hinged.rounded import Rounded
from cvxport.data.checks import Array

#: The first ramp holds this share of the hinges. After a step shorter than SHORT ramps, it narrows by as much.
NARROWING, SHORT, MOST_STEPS = 0.4, 1.5, 12
#: After a very short step it narrows to that step's length, but by no more than this.
QUICKEST = 0.15
#: A move that changes the excesses by this much carries too many of the hinges that were left out across their corners.
FAR = 0.3
#: The band is solved up to this many times. If it has no optimum, it grows once by the second figure.
MOST_BANDS, GROWTH = 4, 3
#: Up to this many variables, pivots solve a band more quickly than the interior-point method does.
FEW_VARIABLES = 64
#: Both are told that the start is this share of the band's width from the optimum.
NEARNESS = 0.3
#: The interior-point method stops at this share of the tolerance. Hinges that strayed may cost the second share.
ACCURACY, STRAY_COST = 1e-3, 0.1
#: Beyond the first gap rounding error takes over. Above the second a step or two more are worth their digits.
FINEST, COARSEST = 1e-12, 1e-8


class Outcome(NamedTuple):
    point: Point
    shares: Array | None  # Of each hinge's price, what is paid at the optimum; None if that is too far off.
    move: float
    hessian: Array  # On the widest ramp, which tells best how the hinges bend over a long way.


class Narrowing:
    """``thresholds`` are the variables that shift whole families of hinges. That does not count as a move."""

    def __init__(self, polyhedron: Polyhedron, thresholds: Array, tolerance: float) -> None:
        self.polyhedron, self.thresholds, self.tolerance = polyhedron, thresholds, tolerance
        self.rounded, self.accuracy = Rounded(polyhedron), min(max(ACCURACY * tolerance, FINEST), COARSEST)

    @np.errstate(all="ignore")  # Where there is no optimum the points run off.
    def solve(self, hinges: Hinges, start: Array) -> Outcome | None:
        """The optimum for hinges that are all within 1 of their corners at the start; None on failure."""
        y, excess, band = start, hinges.excess(start), self.polyhedron.band_at(start)
        crowd, hessians = NARROWING * len(excess), []
        for _ in range(MOST_STEPS):
            width = _ranked(np.abs(excess), max(int(crowd), band))
            if not width > 0 or (step := self.rounded.step(hinges, y, excess, width)) is None:
                return None
            (point, excess, hessian), before = step, excess
            hessians.append(hessian)
            y, band, change = point.y, self.polyhedron.band_at(point.y), point.y - start
            change[self.thresholds] = 0.0
            move = _length(hinges.rows @ change)
            if not move <= FAR:
                return Outcome(point, None, move, hessians[0])
            if (length := _length(excess - before) / width) < SHORT:
                if crowd <= band:
                    break
                crowd *= min(max(length, QUICKEST), NARROWING)
        answer = self._solve_band(hinges, point, excess, band)
        return None if answer is None else Outcome(*answer, move, hessians[0])

    def _solve_band(self, hinges: Hinges, start: Point, excess: Array, band: int) -> tuple[Point, Array] | None:
        """Solve with the hinges nearest their corners, and again with any others that end on the wrong side."""
        distances, answer, is_first = np.abs(excess), None, True
        is_kept, width = _nearest(distances, band), _ranked(distances, band)
        for _ in range(MOST_BANDS):
            kept, is_paid = np.flatnonzero(is_kept), (excess > 0) & ~is_kept
            few = hinges.keeping(kept, is_paid)
            if (found := self._solve_exactly(few, start, width)) is None:
                if not is_first or is_kept.all():
                    break
                is_kept, is_first = is_kept | _nearest(distances, GROWTH * band), False
                width = _ranked(distances, GROWTH * band)
                continue
            shares, after = is_paid.astype(float), hinges.excess(found[0].y)
            shares[kept], strays = found[1], ~is_kept & ((after > 0) != is_paid)
            answer, value = (found[0], shares), hinges.costs @ found[0].y + hinges.prices @ np.maximum(after, 0.0)
            if hinges.prices[strays] @ np.abs(after[strays]) <= STRAY_COST * self.tolerance * abs(value):
                break
            # Each time up to two bands join: the worst strays, and those nearest their corners now.
            is_kept |= (strays & _nearest(-np.abs(after) * strays, band)) | _nearest(np.abs(after), band)
        return answer

    def _solve_exactly(self, band: Hinges, start: Point, width: float) -> tuple[Point, Array] | None:
        problem = self.polyhedron, band, start, NEARNESS * width
        found = solve_by_pivots(*problem) if len(start.y) <= FEW_VARIABLES else None
        return found or solve_from_inside(*problem, self.accuracy)


def _nearest(distances: Array, count: int) -> Array:
    """A mask of this many of the least, however many tie."""
    mask = np.zeros(len(distances), dtype=bool)
    mask[distances.argpartition(min(count, len(distances) - 1))[: count + 1]] = True
    return mask


def _ranked(values: Array, rank: int) -> float:
    rank = min(rank, len(values) - 1)
    return float(np.partition(values, rank)[rank])


def _length(change: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(change @ change / len(change)))
