"""The bound that a dual point proves for one node of a tree, where only the ranges of the integers change.

It is the bound of ``bounds`` for linear rows, with the set-up done once. It also says which whole numbers cannot
lead below a cutoff, which is known as reduced-cost fixing.
"""

from typing import Any, NamedTuple

import numpy as np

from cvxport.conic.program import Program
from cvxport.data.checks import Array
from cvxport.proof.bounds import BESIDE_CERTIFICATE, BESIDE_OBJECTIVE, LAST_PLACE, ROUNDING, charges_for
from cvxport.proof.ranges import implied_ranges


class BoxBound(NamedTuple):
    """No point of the node is below ``bound``. An integer at m from ``best`` adds slope · m + curvature · m²/2."""

    bound: float
    best: Array
    slope: Array
    curvature: Array
    ceiling: float  # Nothing is known of points above this.

    @np.errstate(all="ignore")
    def narrowed(self, low: Array, high: Array, cutoff: float) -> tuple[Array, Array, float]:
        """Ranges that keep every point below the cutoff, and a bound for the points that they leave out."""
        room, ends, left_out = cutoff - self.bound, [], np.inf
        for sign, end in ((-1.0, low), (1.0, high)):
            rate = sign * self.slope
            # The first whole step that uses up the room. It is only a candidate, whose cost is then worked out.
            steps = np.floor(2 * room / (rate + np.sqrt(rate**2 + 2 * self.curvature * room))) + 1
            costs = steps * (rate + self.curvature * steps / 2)
            is_cut = (steps >= 1) & (steps <= sign * (end - self.best)) & (costs >= room) & (costs < np.inf)
            ends.append(np.where(is_cut, self.best + sign * (steps - 1), end))
            left_out = min(left_out, self.bound + costs[is_cut].min(initial=np.inf))
        return ends[0], ends[1], min(left_out, self.ceiling)


class BoxJudge:
    """For a polyhedral program. P less diag(``curvature``) on the integers must be positive semidefinite.

    Multipliers belong to the rows last given to ``use_rows``, which every feasible point must meet.
    """

    def __init__(self, program: Program, curvature: Array | None = None) -> None:
        self.program, self.integers = program, program.integers
        self.curvature = np.zeros(len(self.integers)) if curvature is None else curvature
        self._curved = np.flatnonzero(self.curvature)
        self._P = (program.P.toarray(), np.abs(program.P.toarray())) if program.P.nnz else None
        self.lower_ceiling(np.inf)

    def lower_ceiling(self, ceiling: float) -> None:
        """Look only at points whose objective is at most this, which gives more of the variables a finite range."""
        with np.errstate(all="ignore"):
            low, high = implied_ranges(self.program, *self.program.box, ceiling)
        self.ranges, self.ceiling = ((low, high), ceiling) if (low <= high).all() else (self.program.box, np.inf)

    def use_rows(self, A: Any, b: Array, equal: Array) -> None:
        self._columns, self._sizes, self._b, self._floors = A.T, abs(A).T, b, np.where(equal, -np.inf, 0.0)

    @np.errstate(all="ignore")  # A failed solver may return anything. What is not a number proves nothing.
    def bound(self, y: Array, z: Array, low: Array, high: Array) -> BoxBound:
        program, z = self.program, np.maximum(z, self._floors)
        slope, terms = program.q + self._columns @ z, np.abs(program.q) + self._sizes @ np.abs(z)
        value = program.offset - self._b @ z + slope @ y
        own = np.abs(program.q)
        if self._P is not None:
            pull, sizes = self._P[0] @ y, self._P[1] @ np.abs(y)
            slope, terms, own, value = slope + pull, terms + sizes, own + sizes, value + y @ pull / 2
        total = float(terms @ np.abs(y) + np.abs(self._b) @ np.abs(z))
        charges = charges_for(slope, terms, total, y, self._within(low, high), BESIDE_OBJECTIVE * own.max())

        # Each integer goes to the whole number that is best for it alone.
        at, rate = y[self.integers], slope[self.integers]
        best = np.where(rate > 0, low, high)
        if (curved := self._curved).size:
            lowest = at[curved] - rate[curved] / self.curvature[curved]
            best[curved] = np.clip(np.round(lowest), low[curved], high[curved])
        is_finite = np.isfinite(best)
        move = np.where(is_finite, best - at, 0.0)
        charges[self.integers[is_finite]] = (-move * (rate + self.curvature * move / 2))[is_finite]
        bound = float(value - charges.sum() - LAST_PLACE * (total + abs(program.offset)))
        bound = min(bound, self.ceiling) if np.isfinite(bound) else -np.inf
        return BoxBound(
            bound,
            np.where(is_finite, best, at),
            (rate + self.curvature * move) * is_finite,
            self.curvature,
            self.ceiling,
        )

    @np.errstate(all="ignore")
    def refutes(self, z: Array, low: Array, high: Array) -> bool:
        """Whether z is a Farkas certificate that the node has no point below the ceiling."""
        z, origin = np.maximum(z, self._floors), np.zeros(self.program.width)
        slope, terms, total = self._columns @ z, self._sizes @ np.abs(z), float(np.abs(self._b) @ np.abs(z))
        hoped = -self._b @ z - charges_for(slope, terms, total, origin, ranges := self._within(low, high), np.inf).sum()
        charges = charges_for(slope, terms, total, origin, ranges, BESIDE_CERTIFICATE * hoped)
        moves = np.divide(np.abs(charges), np.abs(slope), out=origin, where=slope != 0)
        return bool(-self._b @ z - charges.sum() > ROUNDING * (total + terms @ moves))

    def _within(self, low: Array, high: Array) -> tuple[Array, Array]:
        floors, ceilings = self.ranges[0].copy(), self.ranges[1].copy()
        floors[self.integers], ceilings[self.integers] = low, high
        return floors, ceilings
