"""Newton steps on a narrowing ramp find the band of hinges that matter, and those are then solved
exactly.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxport.conic.hinged.interior import solve_from_inside
from cvxport.conic.hinged.program import Hinges, Point, band_for, length_of
from cvxport.conic.hinged.rounded import Rounded, hessian_on_ramp
from cvxport.data.checks import Array

#: The first ramp holds this share of the hinges. After a step shorter than SHORT ramps, it narrows
#: by as much.
NARROWING, SHORT, MOST_STEPS = 0.4, 1.5, 12
#: After a very short step it narrows to that step's length, but by no more than this.
QUICKEST = 0.15
#: The optimum on a ramp of k hinges, in n free variables, is about 0.6 √(kn) hinges from the true
#: one. So after a step shorter than CONVERGED ramps, the ramp is narrow enough if √(kn) is within
#: this share of the band.
CONVERGED, WITHIN_BAND = 0.5, 0.5
#: With fewer variables than this that would allow a ramp so wide that the hinges lie unevenly along
#: it.
FEW_FREE = 8
#: A ramp holds few hinges, so its Hessian is noisy. This share of one comes from earlier solves, if
#: there were any.
REMEMBERED = 0.75
#: Such a Hessian serves for more steps, on ramps of these shares of the band. Then the second share
#: of it will do.
POLISHES, POLISHED_BAND = (0.5, 0.25), 0.75
#: The band is solved up to this many times. If it has no optimum, it grows once by the second
#: figure.
MOST_BANDS, GROWTH = 4, 3
#: The interior-point method is told that the start is this share of the band's width from the
#: optimum.
NEARNESS = 0.3
#: The interior-point method stops at this share of the tolerance. Hinges that strayed may cost the
#: second share.
ACCURACY, STRAY_COST = 1e-3, 0.1
#: Beyond the first gap rounding error takes over. Above the second a step or two more are worth
#: their digits.
FINEST, COARSEST = 1e-12, 1e-8


class Outcome(NamedTuple):
    point: Point
    move: float
    band: int  # How many hinges are in doubt.
    hessian: Array  # On the widest ramp, which tells best how the hinges bend over a long way.


class Narrowing:
    def __init__(self, rounded: Rounded, tolerance: float) -> None:
        self.rounded, self.polyhedron, self.tolerance = rounded, rounded.polyhedron, tolerance
        self.accuracy = min(max(ACCURACY * tolerance, FINEST), COARSEST)

    @np.errstate(all="ignore")  # Where there is no optimum the points run off.
    def approach(
        self,
        hinges: Hinges,
        start: Array,
        move_of: Callable[[Array], float],
        far: float,
        known: Array | None = None,
    ) -> Outcome | None:
        """A point near the optimum, or the first whose move from the start is beyond ``far``.

        The hinges must start within 1 of their corners. With a Hessian ``known`` from nearby, one
        serves all steps.
        """
        y, excess, band = start, hinges.excess(start), self.polyhedron.band_at(start)
        crowd = NARROWING * len(excess)
        hessians: list[Array] = []
        for _ in range(MOST_STEPS):
            if not (width := _ranked(np.abs(excess), max(int(crowd), band))) > 0:
                return None
            if known is None or not hessians:
                hessians.append(_blended(hessian_on_ramp(hinges, excess, width), known))
            if (step := self.rounded.step(hinges, y, excess, width, hessians[-1])) is None:
                return None
            (point, excess), before = step, excess
            y, free, move = point.y, self.polyhedron.free_at(point.y), move_of(point.y - start)
            band = band_for(free)
            if not move <= far:
                return Outcome(point, move, band, hessians[0])
            if (length := length_of(excess - before) / width) < SHORT:
                widest = (
                    (WITHIN_BAND * band) ** 2 / max(free, FEW_FREE) if length < CONVERGED else 0.0
                )
                if crowd <= max(band, widest):
                    break
                crowd *= min(max(length, QUICKEST), NARROWING)
        if known is not None:
            point, band = self._polished(hinges, point, excess, band, hessians[0])
        return Outcome(point, move, band, hessians[0])

    def _polished(
        self, hinges: Hinges, point: Point, excess: Array, band: int, hessian: Array
    ) -> tuple[Point, int]:
        """A nearer point, and the band that is left in doubt."""
        for share in POLISHES:
            width = _ranked(np.abs(excess), int(share * band))
            if (
                not width > 0
                or (step := self.rounded.step(hinges, point.y, excess, width, hessian)) is None
            ):
                return point, band
            point, excess = step
        return point, int(POLISHED_BAND * band)

    @np.errstate(all="ignore")
    def optimum(self, hinges: Hinges, start: Point, band: int) -> tuple[Point, Array] | None:
        """The optimum near the start, and each hinge's multiplier as a share of its weight. None if
        there is none.

        It solves with the ``band`` hinges nearest their kinks, and again with any others that end
        on the wrong side.
        """
        excess = hinges.excess(start.y)
        distances = np.abs(excess)
        is_kept, width = _nearest(distances, band), _ranked(distances, band)
        best, may_grow = None, True
        for _ in range(MOST_BANDS):
            kept, is_linear = np.flatnonzero(is_kept), (excess > 0) & ~is_kept
            small = hinges.keeping(kept, is_linear)
            found = solve_from_inside(
                self.polyhedron, small, start, NEARNESS * width, self.accuracy
            )
            if found is None:
                if not may_grow or is_kept.all():
                    break
                is_kept |= _nearest(distances, GROWTH * band)
                width, may_grow = _ranked(distances, GROWTH * band), False
                continue
            point, shares = found[0], is_linear.astype(float)
            shares[kept] = found[1]
            best, after = (point, shares), hinges.excess(point.y)
            crossed = ~is_kept & ((after > 0) != is_linear)
            value = hinges.costs @ point.y + hinges.prices @ np.maximum(after, 0.0)
            if hinges.prices[crossed] @ np.abs(after[crossed]) <= STRAY_COST * self.tolerance * abs(
                value
            ):
                break
            # Up to two bands join: those that crossed furthest, and those nearest their kinks now.
            is_kept |= (crossed & _nearest(-np.abs(after) * crossed, band)) | _nearest(
                np.abs(after), band
            )
        return best


def _blended(hessian: Array, known: Array | None) -> Array:
    """Only the known Hessian's shape is remembered. Its size changes quickly along a frontier, and
    is never noisy.
    """
    return (
        hessian
        if known is None
        else hessian + REMEMBERED * (known * (hessian.trace() / known.trace()) - hessian)
    )


def _nearest(distances: Array, count: int) -> Array:
    """A mask of this many of the least, however many tie."""
    mask = np.zeros(len(distances), dtype=bool)
    mask[distances.argpartition(min(count, len(distances) - 1))[: count + 1]] = True
    return mask


def _ranked(values: Array, rank: int) -> float:
    rank = min(rank, len(values) - 1)
    return float(np.partition(values, rank)[rank])
