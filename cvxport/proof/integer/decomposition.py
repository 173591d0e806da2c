"""The bound that multipliers prove when each asset chooses among alternatives.

This is Lagrangian decomposition. The program is convex, except that each decision x lies in one of
a few intervals, with a linear cost on each (see ``decisions.py``).

1. The rows that tie assets together are *shared*: they have one set of multipliers. The other rows
   then split the variables into independent *blocks*, with at most one decision in each.
2. A dual point for a block's own rows, with a multiplier ν on its decision, proves a line below the
   block's part of the Lagrangian, c − ν · x, as in ``proof/bounds.py``.
3. Each alternative has a dual point of its own, and so a line of its own. The least of that line
   plus the alternative's cost, over the alternative's interval, bounds the block if it is chosen.
4. The bound is the sum over the blocks of their least alternatives.

A cone such as t ≥ ‖v‖² spans all assets, but v splits among them. With the weight ω ≥ 0 on the
cone, any numbers m give ω‖v‖² ≥ Σⱼ (mⱼvⱼ − mⱼ² / (4ω)). The multipliers of the rows of v serve as
−m, so each alternative has its own. That puts the specific risk inside the convex envelope, which
is what makes the bound tight.

A norm t ≥ s, where s is a multiple of ‖v‖, is first relaxed to that form. If 0 ≤ low ≤ s ≤ high,
then (s − low)(s − high) ≤ 0, and so t ≥ (s² + low · high) / (low + high). This is the secant of
the square root, as a function of s².
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cvxport.conic.program import Program
from cvxport.conic.separable.model import NotSeparable, mask_of
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths, row_numbers
from cvxport.proof.bounds import (
    RESIDUAL_OVER_GRADIENT,
    RotatedSizes,
    corrections_for,
    limit_for_far_point,
)
from cvxport.proof.dual_cones import into_dual_cone
from cvxport.proof.integer.decisions import SAME, Decisions
from cvxport.proof.integer.squares import squares_of
from cvxport.proof.ranges import implied_ranges
from cvxport.proof.tolerances import ROUNDING

#: A bound proves infeasibility if it is above this fraction of its terms. That allows for rounding
#: in the user's constants.
FARKAS_MARGIN = 1e-9
#: A bound this little above a possible value of a count is not rounded up to the next.
COUNT_TOLERANCE = 1e-6


class DualPoint(NamedTuple):
    """A point y at which to take tangents, the rows' multipliers z, and the decisions' ν."""

    y: Array
    z: Array
    nu: Array


class Costs(NamedTuple):
    """A feasible point has, for each decision i, an alternative k that contains it and is no
    dearer in any atom. Its objective is at least ``constant`` plus those by_alternative[k, i], or
    else is above ``ceiling``.
    """

    constant: float
    by_alternative: Array
    ceiling: float
    #: The sum of the absolute values of the terms that the bound came from. It includes the
    #: effect of the known rounding errors in the user's constants, over FARKAS_MARGIN.
    size: float

    def refutes(self, allowed: Array) -> bool:
        """For a program whose objective is zero: whether no point has these alternatives."""
        return self.bound(allowed) > FARKAS_MARGIN * self.size

    def bound(self, allowed: Array) -> float:
        """For the points whose alternatives are all allowed by this mask."""
        return min(self._total(allowed), self.ceiling)

    @np.errstate(invalid="ignore")
    def if_chosen(self, allowed: Array) -> Array:
        """The same bound if, besides, decision i has alternative k."""
        increases = self.by_alternative - self._least(allowed)
        total = self._total(allowed)
        return np.minimum(np.fmax(total + increases, total), self.ceiling)

    def _least(self, allowed: Array) -> Array:
        return np.where(allowed, self.by_alternative, np.inf).min(axis=0)

    def _total(self, allowed: Array) -> float:
        return float(self.constant + self._least(allowed).sum())


class Decomposition:
    """The blocks of a program, from which ``costs`` proves bounds.

    ``totals`` is a pair (columns, units) with positive units. The values that the chosen
    alternatives give atom j must add up to at most units[j] · y[columns[j]], and to exactly that if
    the atom is exact.

    Any mask ``is_shared`` of the rows gives valid bounds. NotSeparable is raised if it leaves a
    block with two decisions, or if a shared row is in a cone that is no norm or sum of squares.
    """

    def __init__(
        self, program: Program, decisions: Decisions, totals: tuple[Array, Array], is_shared: Array
    ) -> None:
        self.program = program
        self.decisions = decisions
        self.total_columns, self.total_units = totals
        self.squares = squares = squares_of(program, is_shared)
        self.norm_columns = squares.columns[squares.is_norm]

        # The weight on a sum over assets is the slope of its variable. That must be the same in
        # every dual point, so the variable's rows are shared.
        self.sums = np.append(squares.columns, self.total_columns)
        has_sum = mask_of(self.sums, program.width)[program.A.indices]
        in_rows_of_sums = mask_of(program.entry_rows[has_sum], len(program.b))
        self.is_shared = is_shared | in_rows_of_sums
        self.is_shared[squares.heads] = True
        if len(np.unique(self.sums)) < len(self.sums) or row_lengths(program.P)[self.sums].any():
            raise NotSeparable("a sum over assets is squared, or bounded by two cones")

        # Simple bounds need no multiplier, since they are in the ranges.
        self.is_ignored = mask_of(program.bound_rows[0], len(program.b)) & ~in_rows_of_sums
        self.is_ignored[squares.heads] = True
        self._find_blocks()
        self.ranges = program.box
        self.ceiling = np.inf
        self._rotated = RotatedSizes(program)

    @property
    def norm_limits(self) -> Array:
        """An upper bound on each norm, at every feasible point below the ceiling."""
        return self.ranges[1][self.norm_columns]

    def rounded_up(self, bound: Any) -> Any:
        """If the objective is a multiple of a count, the next value that it can take."""
        program, decisions = self.program, self.decisions
        weights = program.q[self.total_columns] / self.total_units
        counts = np.flatnonzero(weights > 0)
        if program.P.nnz or np.count_nonzero(program.q) != 1 or len(counts) != 1:
            return bound
        if decisions.slope[counts].any() or (decisions.constant[counts] % 1).any():
            return bound
        step = weights[counts[0]]
        steps = np.ceil((bound - program.offset) / step - COUNT_TOLERANCE)
        return np.maximum(bound, program.offset + step * steps)

    def _find_blocks(self) -> None:
        """Take the connected components of a graph on the variables, the rows and the decisions."""
        program, amounts = self.program, self.decisions.amounts.matrix
        width, height = program.width, len(program.b)
        is_local = ~self.is_shared[program.entry_rows]
        edges = [
            (program.A.indices[is_local], width + program.entry_rows[is_local]),
            (amounts.indices, width + height + row_numbers(amounts)),
            (program.P.indices, row_numbers(program.P)),
        ]
        is_square = mask_of(self.squares.heads, height)
        for _, rows in program.runs():
            rows = rows[~is_square[rows[:, 0]]]
            if self.is_shared[rows].any():
                raise NotSeparable("a cone other than a norm or a square ties assets together")
            edges.append((width + rows[:, :-1].ravel(), width + rows[:, 1:].ravel()))
        ends = tuple(map(np.concatenate, zip(*edges)))
        size = width + height + amounts.shape[0]
        graph = sp.coo_array((np.ones(len(ends[0])), ends), shape=(size, size))
        self.block_count, blocks = connected_components(graph, directed=False)
        self.of_columns, self.of_rows, self.of_decisions = np.split(blocks, [width, width + height])
        if np.bincount(self.of_decisions).max() > 1:
            raise NotSeparable("the on/off decisions of two assets are tied by a short constraint")

    @np.errstate(all="ignore")
    def lower_ceiling(self, ceiling: float) -> None:
        """Look only at points whose objective is at most this, so more variables are bounded."""
        decisions = self.decisions
        at_ends = [
            decisions.constant + decisions.slope * x for x in (decisions.start, decisions.end)
        ]
        least = np.min(at_ends, axis=(0, 2))
        least_totals = (least - SAME * np.abs(least)).sum(axis=1) / self.total_units
        low, high = (each.copy() for each in self.program.box)
        low[self.total_columns] = np.maximum(low[self.total_columns], least_totals)
        low[self.squares.columns] = np.maximum(low[self.squares.columns], 0)
        low, high = implied_ranges(self.program, low, high, ceiling)
        if (low <= high).all():
            self.ranges = low, high
            self.ceiling = ceiling

    # A failed solver may return anything. What is not a number proves nothing.
    @np.errstate(all="ignore")
    def costs(self, points: Sequence[DualPoint], low: Array, high: Array) -> Costs:
        """The bound for the points whose norms, in ``norm_columns``, lie between low and high.

        The first dual point supplies the shared multipliers.
        """
        program, decisions, squares = self.program, self.decisions, self.squares
        shared = self._multipliers(points[0].z) * self.is_shared
        weights = program.q + program.transposed @ shared
        is_exact = mask_of(self.total_columns[decisions.is_exact], program.width)
        weights = np.where(is_exact, weights, np.maximum(weights, 0))

        # The secants of the norms. With no upper end, the secant is t ≥ low.
        omega = weights[squares.columns] * squares.factors
        omega[squares.is_norm] /= low + high
        at_zero = np.where(high < np.inf, low * high / (low + high), low)
        constant = program.offset + weights[self.norm_columns] @ at_zero * (1 - ROUNDING)
        constant -= ROUNDING * abs(program.offset)

        # Each alternative's cost, which is its atoms' values times their weights.
        atom_weights = weights[self.total_columns] / self.total_units
        fixed = np.tensordot(atom_weights, decisions.constant, 1)
        slopes = np.tensordot(atom_weights, decisions.slope, 1)

        # Every dual point gives each block a line, and any line is valid for any alternative.
        by_alternative = np.full(fixed.shape, -np.inf)
        by_block = np.full(self.block_count, -np.inf)
        size = abs(constant)
        for point in points:
            z = np.where(self.is_shared, shared, self._multipliers(point.z))
            intercepts, point_size = self._by_block(point._replace(z=z), weights, omega)
            slope = slopes - point.nu
            x = np.where(slope > 0, decisions.start, decisions.end)
            of_offset = point.nu * decisions.amounts.offset
            # The ends of the intervals were computed, so they are widened by their error.
            reach = decisions.sizes + np.abs(x)
            sizes = np.abs(of_offset) + np.abs(fixed) + reach * (np.abs(slopes) + np.abs(point.nu))
            error = SAME * reach * np.abs(slope) + ROUNDING * sizes
            of_decision = of_offset + fixed + slope * x - error
            by_alternative = np.fmax(by_alternative, intercepts[self.of_decisions] + of_decision)
            by_block = np.fmax(by_block, intercepts)
            size += point_size + sizes.max(axis=0).sum()
            size += np.abs(z) @ program.all_errors / FARKAS_MARGIN
        constant += np.delete(by_block, self.of_decisions).sum()
        if not (constant < np.inf and (by_alternative < np.inf).all()):
            return Costs(-np.inf, np.zeros(fixed.shape), self.ceiling, size)
        return Costs(constant, by_alternative, self.ceiling, size)

    def _multipliers(self, z: Array) -> Array:
        """z in the dual cone, but for the rows of the squares, whose multipliers m are free."""
        inside = into_dual_cone(self.program, z)
        inside[self.squares.rows] = z[self.squares.rows]
        inside[self.is_ignored] = 0.0
        return inside

    def _by_block(self, point: DualPoint, weights: Array, omega: Array) -> tuple[Array, float]:
        """A lower bound on each block's terms of the Lagrangian plus ν times its decision, and the
        sum of the absolute values of all the terms.
        """
        program, squares = self.program, self.squares
        y, z, nu = point
        amounts = self.decisions.amounts.matrix
        row_omega = omega[squares.cones]
        z[squares.rows[row_omega == 0]] = 0.0

        # The constants of the rows.
        of_rows = -program.b * z
        of_rows[squares.rows] -= z[squares.rows] ** 2 / np.where(row_omega > 0, 4 * row_omega, 1.0)
        row_sizes = np.abs(of_rows) + np.abs(program.b * z)

        # The tangent in the variables, as in ``Lagrangian.tangent``.
        abs_transposed, abs_quadratic, curvature = program.sizes
        quadratic = program.P @ y
        slope = program.q + program.transposed @ z + amounts.T @ nu + quadratic
        slope[self.sums] -= weights[self.sums]
        gradient_size = np.abs(program.q) + abs_quadratic @ np.abs(y)
        of_decisions_size = abs(amounts).T @ np.abs(nu)
        slope_size = gradient_size + abs_transposed @ np.abs(z) + of_decisions_size
        column_sizes = slope_size * np.abs(y)
        size = float(column_sizes.sum() + row_sizes.sum())
        limit = self._rotated.residual_limit(
            RESIDUAL_OVER_GRADIENT * gradient_size.max(), gradient_size + of_decisions_size, z
        )
        limit = limit_for_far_point(limit, slope_size, abs_quadratic, y)
        corrections = corrections_for(slope, slope_size, size, y, self.ranges, limit, curvature)
        of_columns = y * (slope - quadratic / 2) - corrections

        blocks = np.append(self.of_rows, self.of_columns)
        terms = np.append(of_rows - ROUNDING * row_sizes, of_columns - ROUNDING * column_sizes)
        return np.bincount(blocks, terms, self.block_count), size
