"""The lower bound that any dual point proves, however poor it is.

The program is: minimise f(y) = ½yᵀPy + qᵀy + offset, subject to b − Ay in a cone K.

1. For multipliers z in the dual cone, the Lagrangian L(y) = f(y) + zᵀ(Ay − b) is at most f(y) at
   every feasible y.
2. L is convex, so it is above its tangent at any point y₀:  L(y) ≥ L(y₀) + rᵀ(y − y₀),  where r =
   Py₀ + q + Aᵀz.
3. So if every feasible y is within known ranges, low ≤ y ≤ high, then

       f(y) ≥ L(y₀) − Σⱼ cⱼ,   with the correction cⱼ = max of rⱼ(y₀ⱼ − yⱼ) over lowⱼ ≤ yⱼ ≤ highⱼ.

The gradient r is the dual residual, or the reduced cost of a variable on a bound. With exact
multipliers every correction is zero. This is the safe bound of Neumaier and Shcherbina (2004) and
of Jansson (2007), without directed rounding.

One exception is made. A residual that is mere rounding error would give no bound at all on a
variable with an infinite range, and a poor one with a very wide range. ``corrections_for`` says
what is done with it, and the constants below say when a residual counts as such.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvxport.conic.program import Program
from cvxport.conic.rotated import rotated_heads
from cvxport.data.checks import Array
from cvxport.proof.dual_cones import into_dual_cone
from cvxport.proof.ranges import implied_ranges
from cvxport.proof.tolerances import LAST_DIGITS, ROUNDING

#: An ample allowance for the rounding error of a long sum, as a fraction of its terms' size.
SUM_ERROR = 1e-12
#: A residual counts as rounding error only if it is within LAST_DIGITS of its terms. Huge
#: multipliers that cancel would let any residual pass that test. So it must also be below this
#: fraction of the size |q| + |P||y| of the objective's gradient, at its largest entry, or of the
#: terms that the gradient can force on that variable.
RESIDUAL_OVER_GRADIENT = 1e-13
#: Huge terms can also cancel in Py, if y is far along a direction in which P is flat. So in |P||y|,
#: each |yⱼ| is capped at this. In scaled units, a typical entry is 1.
LARGEST_ENTRY = 3.0
#: A certificate of infeasibility has no objective. There, the residual must be below this fraction
#: of the bound that is proven.
RESIDUAL_OVER_CERTIFICATE = 1e-6
#: The objective's gradient is followed through this many rows, to find how large a multiplier can
#: need to be.
PROPAGATION_ROUNDS = 4
#: Tighter ranges are not looked for if the corrections are below this fraction of the size of the
#: Lagrangian.
NEGLIGIBLE_CORRECTION = 1e-11


class Tangent(NamedTuple):
    """The Lagrangian's tangent. No feasible point has an objective below ``value`` less the
    ``corrections``.
    """

    value: float  # L(y₀), less its own rounding error.
    slope: Array  # The residual r.
    corrections: Array  # One for each variable.

    @property
    @np.errstate(invalid="ignore")
    def bound(self) -> float:
        bound = self.value - float(self.corrections.sum())
        return bound if math.isfinite(bound) else -np.inf


class Lagrangian:
    """Turns dual points of one program into bounds.

    The variables' ranges are their simple bounds at first. Once, when the corrections are large,
    the ranges are tightened by ``implied_ranges``. That is not done if ``ranges`` are given, or
    while the corrections are below the fraction ``acceptable_loss`` of the objective.
    """

    def __init__(
        self,
        program: Program,
        ranges: tuple[Array, Array] | None = None,
        acceptable_loss: float = 0.0,
    ) -> None:
        self.program = program
        self.ranges = ranges or program.box
        self.acceptable_loss = acceptable_loss
        self._rotated = RotatedSizes(program)
        self._may_tighten = ranges is None
        # The ranges hold for the feasible points whose objective is at most this.
        self._ceiling = np.inf

    # A failed solver may return anything. What is not a number proves nothing.
    @np.errstate(all="ignore")
    def tangent(self, y: Array, z: Array, residual_limit: Array | float | None = None) -> Tangent:
        """The tangent at y for the multipliers z.

        No residual above ``residual_limit`` counts as rounding error. By default that follows from
        the objective.
        """
        program = self.program
        if not (np.isfinite(y).all() and np.isfinite(z).all()):
            return Tangent(-np.inf, np.zeros(len(y)), np.zeros(len(y)))
        z = into_dual_cone(program, z)
        # Simple bounds need no multiplier, since they are in the ranges.
        z[program.bound_rows[0]] = 0.0

        # The Lagrangian's value and gradient. A size is the same sum with every term taken as
        # positive.
        abs_transposed, abs_quadratic, curvature = program.sizes
        slope = program.q + program.transposed @ z
        slope_size = np.abs(program.q) + abs_transposed @ np.abs(z)
        gradient_size = np.abs(program.q)  # Of the objective alone.
        value = program.offset - program.b @ z + slope @ y
        if program.P.nnz:
            quadratic_slope = program.P @ y
            quadratic_size = abs_quadratic @ np.abs(y)
            slope = slope + quadratic_slope
            slope_size = slope_size + quadratic_size
            gradient_size = gradient_size + quadratic_size
            value = value + y @ quadratic_slope / 2
        value_size = float(slope_size @ np.abs(y) + np.abs(program.b) @ np.abs(z))
        value = float(value - ROUNDING * (value_size + abs(program.offset)))

        # Which residuals may count as rounding error.
        if residual_limit is None:
            residual_limit = RESIDUAL_OVER_GRADIENT * gradient_size.max(initial=0)
            is_borderline = (np.abs(slope) > residual_limit) & (
                np.abs(slope) <= LAST_DIGITS * slope_size
            )
            if is_borderline.any():
                needed_size = _slope_size_without_excess(program, gradient_size, z)
                residual_limit = np.maximum(residual_limit, RESIDUAL_OVER_GRADIENT * needed_size)
        residual_limit = self._rotated.residual_limit(residual_limit, gradient_size, z)
        residual_limit = limit_for_far_point(residual_limit, slope_size, abs_quadratic, y)

        # The corrections, over tighter ranges if they are large.
        corrections = corrections_for(
            slope, slope_size, value_size, y, self.ranges, residual_limit, curvature
        )
        acceptable = max(
            NEGLIGIBLE_CORRECTION * value_size, self.acceptable_loss * abs(value - program.offset)
        )
        if self._may_tighten and not corrections.sum() <= acceptable:
            self._tighten_ranges(ceiling=value + value_size)
            corrections = corrections_for(
                slope, slope_size, value_size, y, self.ranges, residual_limit, curvature
            )
        # The bound must not pass the ceiling.
        value = min(value, self._ceiling + corrections.sum())
        return Tangent(value, slope, corrections)

    def _tighten_ranges(self, ceiling: float) -> None:
        """Points whose objective is above the ceiling may be left out, since no bound above it is
        then reported.
        """
        self._may_tighten = False
        low, high = implied_ranges(self.program, *self.program.box, ceiling)
        if np.isfinite(ceiling) and (low <= high).all():
            self.ranges = low, high
            self._ceiling = ceiling


class RotatedSizes:
    """|A|ᵀ|z|, with the rows u + v and u − v of each rotated cone turned back into u and v.

    Those two rows cancel by construction, and not by accident of the data. A residual that they
    leave on v is real, however small beside them: taking it for rounding error would cap v, which
    is a square and may be huge.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self.heads = rotated_heads(program)

    @cached_property
    def _sides(self) -> tuple[Any, Any]:
        first, second = self.program.A[self.heads], self.program.A[self.heads + 1]
        return abs(first + second).T, abs(first - second).T

    def at(self, z: Array) -> Array:
        heads = self.heads
        of_other_rows = np.abs(z)
        of_other_rows[heads] = of_other_rows[heads + 1] = 0.0
        size = self.program.sizes[0] @ of_other_rows
        size += self._sides[0] @ np.abs(z[heads] + z[heads + 1]) / 2
        size += self._sides[1] @ np.abs(z[heads] - z[heads + 1]) / 2
        return size

    def residual_limit(self, limit: Array | float, gradient_size: Array, z: Array) -> Array | float:
        """The limit on residuals that count as rounding error, lowered to suit these sizes."""
        if not self.heads.size:
            return limit
        return np.minimum(limit, SUM_ERROR * (gradient_size + self.at(z)))


def _slope_size_without_excess(program: Program, gradient_size: Array, z: Array) -> Array:
    """The size of each residual, with each multiplier cut down to the most that the objective can
    make it need.

    To balance a term g of variable j, row i needs a multiplier of at most g / |Aᵢⱼ|. That
    multiplier puts terms on the row's other variables, which further rows may have to balance in
    the next round.
    """
    entries = np.abs(program.A.data)
    size = gradient_size
    for _ in range(PROPAGATION_ROUNDS):
        needed = np.zeros(len(z))
        np.fmax.at(needed, program.entry_rows, size[program.A.indices] / entries)
        for _, rows in program.runs():  # The multipliers of one cone share the largest.
            needed[rows] = needed[rows].max(axis=1, keepdims=True)
        size = gradient_size + program.sizes[0] @ np.minimum(np.abs(z), needed)
    return size


def limit_for_far_point(
    limit: Array | float, slope_size: Array, abs_quadratic: Any, y: Array
) -> Array | float:
    """The limit on residuals that count as rounding error, lowered if y has very large entries."""
    excess = np.abs(y) - LARGEST_ENTRY
    if not excess.max(initial=0) > 0:
        return limit
    return np.minimum(limit, LAST_DIGITS * (slope_size - abs_quadratic @ excess.clip(0)))


def corrections_for(
    slope: Array,
    slope_size: Array,
    value_size: float,
    y: Array,
    ranges: tuple[Array, Array],
    residual_limit: Array | float,
    curvature: Array | float = 0.0,
) -> Array:
    """How far each variable can lower the Lagrangian, by moving downhill from y to the end of its
    range.

    Two things end the move sooner. With a ``curvature`` c, the least of slope · m + c · m² / 2 is
    at m = −slope / c. And a slope that is only rounding error would be zero for data that differ by
    as little. Such a variable moves only until its terms are as large as ``value_size``, the size
    of the whole Lagrangian.
    """
    steepness = np.abs(slope)
    distance = np.full(len(y), np.inf)
    is_curved = np.greater(curvature, 0)
    np.divide(steepness, curvature, out=distance, where=is_curved)
    is_rounding = (steepness <= np.minimum(LAST_DIGITS * slope_size, residual_limit)) & (
        slope_size > 0
    )
    distance[is_rounding] = np.minimum(distance[is_rounding], value_size / slope_size[is_rounding])
    move = np.where(slope == 0, 0.0, np.copysign(distance, -slope))
    move = move.clip(ranges[0] - y, ranges[1] - y)
    return -move * (slope + curvature * np.where(is_curved, move, 0.0) / 2)


def lower_bound(program: Program, y: Array, z: Array) -> float:
    return Lagrangian(program).tangent(y, z).bound


def proves_infeasible(program: Program, z: Array | None) -> bool:
    """Whether some variable's range is empty, or z is a Farkas certificate: a bound above 0 for an
    objective of 0.

    Either must hold for every b within the rounding error of the user's constants.
    """
    loose = _loosened(program)
    with np.errstate(all="ignore"):
        low, high = implied_ranges(loose, *loose.box)
        if (low - high > SUM_ERROR * (np.abs(low) + np.abs(high))).any():
            return True
        if z is None or not z.size or not np.isfinite(z).all():
            return False
        # An equation is now two inequalities. They get z and −z, and the dual cone keeps the one
        # that is positive.
        z = np.concatenate([z, -z[program.rows("zero")]])
        z = into_dual_cone(loose, z)
        margin = float((SUM_ERROR * np.abs(loose.b) + loose.all_errors) @ np.abs(z))
    lagrangian = Lagrangian(loose.feasibility_problem())
    origin = np.zeros(program.width)
    # The limit on residuals is a fraction of the bound, so a first estimate of the bound is made
    # with no limit.
    estimate = lagrangian.tangent(origin, z, residual_limit=np.inf).bound
    return (
        estimate > margin
        and lagrangian.tangent(origin, z, RESIDUAL_OVER_CERTIFICATE * estimate).bound > margin
    )


def _loosened(program: Program) -> Program:
    """The program with each equation as two inequalities, and each inequality widened by the error
    in its constant.
    """
    errors = program.all_errors
    is_equation = program.rows("zero")
    is_linear = is_equation | program.rows("nonnegative")
    cones = tuple(
        run._replace(kind="nonnegative") if run.kind == "zero" else run for run in program.cones
    )
    upper = replace(
        program, b=program.b + errors * is_linear, cones=cones, errors=errors * ~is_linear
    )
    return upper.restricted([-program.A[is_equation]], [(errors - program.b)[is_equation]])
