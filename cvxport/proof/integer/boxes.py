"""The bound that a dual point proves for one node of a tree, where only the ranges of the integers
change.

It is the bound of ``bounds`` for linear rows, with the set-up done once. It also says which whole
numbers cannot lead below a cutoff, which is known as reduced-cost fixing.
"""

from typing import Any, NamedTuple

import numpy as np

from cvxport.conic.program import Program
from cvxport.data.checks import Array
from cvxport.proof.bounds import (
    RESIDUAL_OVER_CERTIFICATE,
    RESIDUAL_OVER_GRADIENT,
    SUM_ERROR,
    corrections_for,
    limit_for_far_point,
)
from cvxport.proof.ranges import implied_ranges
from cvxport.proof.tolerances import ROUNDING


class BoxBound(NamedTuple):
    """No point of the node is below ``bound``. An integer at m from ``best`` adds slope · m +
    curvature · m²/2.
    """

    bound: float
    best: Array  # For each integer variable, the value at which the bound is attained.
    slope: Array
    curvature: Array
    ceiling: float  # The statement is only about points whose objective is at most this.

    @np.errstate(all="ignore")
    def narrowed(self, low: Array, high: Array, cutoff: float) -> tuple[Array, Array, float]:
        """Ranges that keep every point below the cutoff, and a bound for the points that they leave
        out.
        """
        slack = cutoff - self.bound
        ends = []
        bound_outside = np.inf
        for sign, end in ((-1.0, low), (1.0, high)):
            slope = sign * self.slope
            # The least whole m with slope · m + curvature · m²/2 > slack, by the quadratic formula.
            # Rounding could make that wrong, so the increase at m is then computed and checked.
            steps = (
                np.floor(2 * slack / (slope + np.sqrt(slope**2 + 2 * self.curvature * slack))) + 1
            )
            increase = steps * (slope + self.curvature * steps / 2)
            is_in_range = (steps >= 1) & (steps <= sign * (end - self.best))
            is_cut = is_in_range & (increase >= slack) & (increase < np.inf)
            ends.append(np.where(is_cut, self.best + sign * (steps - 1), end))
            bound_outside = min(bound_outside, self.bound + increase[is_cut].min(initial=np.inf))
        return ends[0], ends[1], min(bound_outside, self.ceiling)


class BoxJudge:
    """For a polyhedral program. P less diag(``curvature``) on the integers must be positive
    semidefinite.

    Multipliers belong to the rows last given to ``use_rows``, which every feasible point must meet.
    """

    def __init__(self, program: Program, curvature: Array | None = None) -> None:
        self.program = program
        self.integers = program.integers
        self.curvature = np.zeros(len(self.integers)) if curvature is None else curvature
        self._curved = np.flatnonzero(self.curvature)
        self._P_and_abs = (
            (program.P.toarray(), np.abs(program.P.toarray())) if program.P.nnz else None
        )
        self.lower_ceiling(np.inf)

    def lower_ceiling(self, ceiling: float) -> None:
        """Look only at points whose objective is at most this, which gives more of the variables a
        finite range.
        """
        with np.errstate(all="ignore"):
            low, high = implied_ranges(self.program, *self.program.box, ceiling)
        is_usable = (low <= high).all()
        self.ranges = (low, high) if is_usable else self.program.box
        self.ceiling = ceiling if is_usable else np.inf

    def use_rows(self, A: Any, b: Array, equal: Array) -> None:
        """The rows A y ≤ b, of which those marked ``equal`` are equations."""
        self._transposed = A.T
        self._abs_transposed = abs(A).T
        self._b = b
        self._least_multipliers = np.where(equal, -np.inf, 0.0)

    # A failed solver may return anything. What is not a number proves nothing.
    @np.errstate(all="ignore")
    def bound(self, y: Array, z: Array, low: Array, high: Array) -> BoxBound:
        """The bound from the tangent at y for the multipliers z, with the integers between ``low``
        and ``high``.
        """
        program = self.program
        z = np.maximum(z, self._least_multipliers)

        # The Lagrangian's value and gradient, and their sizes, as in ``Lagrangian.tangent``.
        slope = program.q + self._transposed @ z
        slope_size = np.abs(program.q) + self._abs_transposed @ np.abs(z)
        gradient_size = np.abs(program.q)
        value = program.offset - self._b @ z + slope @ y
        if self._P_and_abs is not None:
            quadratic_slope = self._P_and_abs[0] @ y
            quadratic_size = self._P_and_abs[1] @ np.abs(y)
            slope = slope + quadratic_slope
            slope_size = slope_size + quadratic_size
            gradient_size = gradient_size + quadratic_size
            value = value + y @ quadratic_slope / 2
        value_size = float(slope_size @ np.abs(y) + np.abs(self._b) @ np.abs(z))
        residual_limit = RESIDUAL_OVER_GRADIENT * gradient_size.max()
        if self._P_and_abs is not None:
            residual_limit = limit_for_far_point(residual_limit, slope_size, self._P_and_abs[1], y)
        corrections = corrections_for(
            slope, slope_size, value_size, y, self._within(low, high), residual_limit
        )

        # An integer has a smaller correction: it moves to the whole number that minimises its own
        # terms.
        present = y[self.integers]
        integer_slope = slope[self.integers]
        best = np.where(integer_slope > 0, low, high)
        curved = self._curved
        if curved.size:
            vertex = present[curved] - integer_slope[curved] / self.curvature[curved]
            best[curved] = np.clip(np.round(vertex), low[curved], high[curved])
        is_finite = np.isfinite(best)
        move = np.where(is_finite, best - present, 0.0)
        corrections[self.integers[is_finite]] = (
            -move * (integer_slope + self.curvature * move / 2)
        )[is_finite]

        bound = float(value - corrections.sum() - ROUNDING * (value_size + abs(program.offset)))
        return BoxBound(
            bound=min(bound, self.ceiling) if np.isfinite(bound) else -np.inf,
            best=np.where(is_finite, best, present),
            slope=(integer_slope + self.curvature * move) * is_finite,
            curvature=self.curvature,
            ceiling=self.ceiling,
        )

    @np.errstate(all="ignore")
    def refutes(self, z: Array, low: Array, high: Array) -> bool:
        """Whether z is a Farkas certificate that the node has no point below the ceiling."""
        z = np.maximum(z, self._least_multipliers)
        origin = np.zeros(self.program.width)
        ranges = self._within(low, high)
        slope = self._transposed @ z
        slope_size = self._abs_transposed @ np.abs(z)
        value = -self._b @ z
        value_size = float(np.abs(self._b) @ np.abs(z))

        # The limit on residuals is a fraction of the bound, so a first estimate of the bound is
        # made with no limit.
        estimate = (
            value - corrections_for(slope, slope_size, value_size, origin, ranges, np.inf).sum()
        )
        residual_limit = RESIDUAL_OVER_CERTIFICATE * estimate
        corrections = corrections_for(slope, slope_size, value_size, origin, ranges, residual_limit)

        # The bound must exceed the rounding error of the Lagrangian at the point that attains it.
        moves = np.divide(
            np.abs(corrections), np.abs(slope), out=np.zeros_like(origin), where=slope != 0
        )
        return bool(value - corrections.sum() > SUM_ERROR * (value_size + slope_size @ moves))

    def _within(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The ranges of all the variables, with these for the integers."""
        all_low = self.ranges[0].copy()
        all_high = self.ranges[1].copy()
        all_low[self.integers] = low
        all_high[self.integers] = high
        return all_low, all_high
