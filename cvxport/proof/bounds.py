"""The lower bound that any dual point proves, however poor it is.

For multipliers z in the dual cone, the Lagrangian objective(y) + zᵀ(Ay − b) is below the objective at every
feasible point. It is convex, so it is above its tangent at any point y. With perfect multipliers the tangent is
flat. Whatever slope is left is paid for, over the whole range that each variable is proven to have.

This is the safe bound of Neumaier and Shcherbina (2004) and of Jansson (2007), without directed rounding.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxport.conic.program import Program
from cvxport.conic.rotated import mixing, rotated_heads
from cvxport.data.checks import Array
from cvxport.data.sparse import kept_rows
from cvxport.proof.dual_cones import into_dual_cone
from cvxport.proof.ranges import implied_ranges

#: A slope below this share of the terms that were summed in its entry is rounding error.
ROUNDING = 1e-12
#: Huge multipliers that cancel would make any slope so. It must also be below the first of these shares of the
#: objective's steepest slope, or of what the objective passes on to its variable through HANDOVERS rows; or, in a
#: certificate of infeasibility, below the second of what that proves.
BESIDE_OBJECTIVE, BESIDE_CERTIFICATE, HANDOVERS = 1e-9, 1e-6, 4
#: The Lagrangian's own value is known to this share of its terms: a few units in the last place.
LAST_PLACE = 1e-15
#: Charges below this share of the Lagrangian's terms are not worth looking for tighter ranges.
SLIGHT = 1e-11


class Tangent(NamedTuple):
    """No feasible point has an objective below ``value`` less the sum of the ``charges``."""

    value: float
    slope: Array
    charges: Array

    @property
    @np.errstate(invalid="ignore")
    def bound(self) -> float:
        bound = self.value - float(self.charges.sum())
        return bound if math.isfinite(bound) else -np.inf


class Lagrangian:
    """Judges dual points of one program. It remembers the ranges that it has proven, or keeps to given ones.

    It does not look for tighter ranges while the charges are below the share ``slight`` of the value.
    """

    def __init__(self, program: Program, ranges: tuple[Array, Array] | None = None, slight: float = 0.0) -> None:
        self.slight = slight
        self._rotated = rotated_heads(program)
        self.program, self.ranges, self._may_narrow = program, ranges or program.box, ranges is None
        self._ceiling = np.inf  # The ranges hold for the feasible points whose objective is at most this.

    @np.errstate(all="ignore")  # A failed solver may return anything. What is not a number proves nothing.
    def tangent(self, y: Array, z: Array, forgiven: Array | float | None = None) -> Tangent:
        """No slope above ``forgiven`` counts as rounding error. By default that follows from the objective."""
        program, P = self.program, self.program.P
        if not (np.isfinite(y).all() and np.isfinite(z).all()):
            return Tangent(-np.inf, np.zeros(len(y)), np.zeros(len(y)))
        z = into_dual_cone(program, z)
        z[program.bound_rows[0]] = 0.0  # The ranges take their place.
        _, of_curvature, curvature = program.sizes
        slope, terms = program.q + program.transposed @ z, np.abs(program.q) + program.sizes[0] @ np.abs(z)
        value = program.offset - program.b @ z + slope @ y
        own = np.abs(program.q)
        if P.nnz:
            bend, sizes = P @ y, of_curvature @ np.abs(y)
            slope, terms, own, value = slope + bend, terms + sizes, own + sizes, value + y @ bend / 2
        if forgiven is None:
            forgiven = BESIDE_OBJECTIVE * own.max(initial=0)
            if ((np.abs(slope) > forgiven) & (np.abs(slope) <= ROUNDING * terms)).any():
                forgiven = np.maximum(forgiven, BESIDE_OBJECTIVE * _called_for(program, own, z))
        total = float(terms @ np.abs(y) + np.abs(program.b) @ np.abs(z))
        value = float(value - LAST_PLACE * (total + abs(program.offset)))
        if self._rotated.size:
            forgiven = np.minimum(forgiven, ROUNDING * (own + self._terms_in_users_rows(z)))

        charges = charges_for(slope, terms, total, y, self.ranges, forgiven, curvature)
        if self._may_narrow and not charges.sum() <= max(SLIGHT * total, self.slight * abs(value - program.offset)):
            # Points above a ceiling need not be in the ranges, provided that the bound is kept below it.
            ceiling, self._may_narrow = value + total, False
            low, high = implied_ranges(program, *program.box, ceiling)
            if np.isfinite(ceiling) and (low <= high).all():
                self.ranges, self._ceiling = (low, high), ceiling
                charges = charges_for(slope, terms, total, y, self.ranges, forgiven, curvature)
        return Tangent(min(value, self._ceiling + charges.sum()), slope, charges)

    def _terms_in_users_rows(self, z: Array) -> Array:
        """|A|ᵀ|z|, with the rows u + v and u − v of each rotated cone turned back into u and v.

        Those two rows cancel by construction, and not by accident of the data. A slope that they leave on v is real,
        however small beside them: taking it for rounding error would cap v, which is a square and may be huge.
        """
        height = len(self.program.b)
        rows = mixing(height, self._rotated, 0.5) @ self.program.A
        return abs(rows).T @ np.abs(mixing(height, self._rotated, 1.0) @ z)


def _called_for(program: Program, own: Array, z: Array) -> Array:
    """Each variable's terms, with no multiplier larger than the objective's slopes, ``own``, could call for.

    A row is called on to balance the terms of its variables, and passes its own terms on to the others.
    """
    entries, columns, terms = np.abs(program.A.data), program.A.indices, own
    for _ in range(HANDOVERS):
        most = np.zeros(len(z))
        np.fmax.at(most, program.entry_rows, terms[columns] / entries)
        for _, rows in program.runs():  # The multipliers of one cone go together.
            most[rows] = most[rows].max(axis=1, keepdims=True)
        terms = own + program.sizes[0] @ np.minimum(np.abs(z), most)
    return terms


def charges_for(
    slope: Array,
    terms: Array,
    total: float,
    y: Array,
    ranges: tuple[Array, Array],
    forgiven: Array | float,
    curvature: Array | float = 0.0,
) -> Array:
    """How much each variable can take off the tangent, by moving downhill from y as far as its range allows.

    Curvature stops it sooner. So does a slope that is only rounding error beside its ``terms``: it would be zero
    for data that differ by that much. It is charged until the variable's terms equal the ``total`` of all.
    """
    steepness, reach = np.abs(slope), np.full(len(y), np.inf)
    np.divide(steepness, curvature, out=reach, where=(is_curved := np.greater(curvature, 0)))
    is_rounding = (steepness <= np.minimum(ROUNDING * terms, forgiven)) & (terms > 0)
    reach[is_rounding] = np.minimum(reach[is_rounding], total / terms[is_rounding])
    move = np.where(slope == 0, 0.0, np.copysign(reach, -slope)).clip(ranges[0] - y, ranges[1] - y)
    return -move * (slope + curvature * np.where(is_curved, move, 0.0) / 2)


def lower_bound(program: Program, y: Array, z: Array) -> float:
    return Lagrangian(program).tangent(y, z).bound


def proves_infeasible(program: Program, z: Array | None) -> bool:
    """Whether the variables' ranges cross, or z is a Farkas certificate: a bound above 0 for an objective of 0.

    It must hold for every b within the rounding error of the user's constants.
    """
    loose, is_equation = _loosened(program), program.rows("zero")
    with np.errstate(all="ignore"):
        low, high = implied_ranges(loose, *loose.box)
        if (low - high > ROUNDING * (np.abs(low) + np.abs(high))).any():
            return True
        if z is None or not z.size or not np.isfinite(z).all():
            return False
        z = np.concatenate([z, -z[is_equation]])  # Of the two halves of an equation, the dual cone keeps one.
        z = into_dual_cone(loose, z)
        margin = float((ROUNDING * np.abs(loose.b) + loose.all_errors) @ np.abs(z))
    lagrangian, origin = Lagrangian(loose.feasibility_problem()), np.zeros(program.width)
    hoped = lagrangian.tangent(origin, z, forgiven=np.inf).bound
    return hoped > margin and lagrangian.tangent(origin, z, BESIDE_CERTIFICATE * hoped).bound > margin


def _loosened(program: Program) -> Program:
    """The program with each equation as two inequalities, and each inequality widened by the error in its constant."""
    errors, is_equation = program.all_errors, program.rows("zero")
    is_linear = is_equation | program.rows("nonnegative")
    cones = tuple(run._replace(kind="nonnegative") if run.kind == "zero" else run for run in program.cones)
    upper = replace(program, b=program.b + errors * is_linear, cones=cones, errors=errors * ~is_linear)
    return upper.restricted([-kept_rows(program.A, is_equation)], [(errors - program.b)[is_equation]])
