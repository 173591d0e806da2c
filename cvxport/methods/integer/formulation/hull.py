"""The convex hull of the two cases, z = 0 and z = 1, of the first boolean z of each block.

The variables y of z's block are written as y₀ + y₁, one part for each case, with the weights
λ₀ = 1 − z and λ₁ = z. A row a·y ≤ b of the block becomes a·yₖ ≤ b·λₖ for both cases, and a term x²
of the objective becomes its perspective x₀²/λ₀ + x₁²/λ₁. At a whole z, yₖ = λₖ·y meets these rows
at the same cost, so no point is lost. At a fractional z they are much tighter than big-M rows.

A *local* row is linear, has two or more variables, and lies within one block. Only those are
rewritten. Cones stay as they are.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Affine, Program
from cvxport.data.checks import Array
from cvxport.data.sparse import padded, row_lengths, selector
from cvxport.methods.integer.formulation.blocks import Blocks, blocks_of
from cvxport.methods.integer.formulation.diagonal import merged_columns, separable_part
from cvxport.methods.integer.formulation.perspective import with_squares_over
from cvxport.methods.integer.formulation.tighten import implied_box, range_on_box
from cvxport.proof.ranges import implied_ranges
from cvxport.proof.tolerances import LAST_DIGITS

#: The difference of two numbers is zero if it is at most this fraction of them: their last bit.
#: So x ≤ M·(1 − z) fixes x at exactly 0 where z is 1.
LAST_BIT = np.finfo(float).eps
#: A rounding error in a row's constant is ignored below this fraction of its coefficients on the
#: continuous variables. The judge allows for errors of that size in any row.
HARMLESS_ERROR = 1e-14
#: A bound above this, in scaled units, gets no row, since it would only spoil the row's scaling.
MAX_BOUND = 1e6
#: A row is left out if a case's bounds imply it to within this, in scaled units.
REDUNDANT_ROW = 1e-9
#: With a larger Hessian, each node is a dense cone program. The hull then makes it several times
#: slower, and the first portfolio comes too late.
MAX_HESSIAN_NONZEROS = 40_000


class Case(NamedTuple):
    """The ranges of the blocks' variables when every switch has this ``value``.

    If a range is empty the case is infeasible, and its rows force its λ to 0.
    """

    value: float
    low: Array
    high: Array
    #: Whether each variable has only one value v in this case, so that its part is v·λ.
    is_fixed: Array

    def times_lambda(self, factors: Array, switch: Array, width: int) -> Affine:
        """The functions factor · λ, where λ is 1 if the switch has this case's value, else 0."""
        matrix = selector(switch, width, (2 * self.value - 1) * factors)
        return Affine(matrix, (1 - self.value) * factors)


def with_hulls(program: Program, seconds: float) -> Program:
    """The program with a tighter relaxation.

    It is the same object if an integer is no boolean, no boolean has a block, or P is too large.
    """
    low, high = program.box
    if (low[program.integers] < 0).any() or (high[program.integers] > 1).any():
        return program
    blocks = blocks_of(program)
    if not blocks.switches.size:
        return program
    sums, hessian = merged_columns(program.P)  # P = sumsᵀ · hessian · sums.
    if hessian.nnz > MAX_HESSIAN_NONZEROS:
        return program

    # In w ≥ c − M·(1 − z), the constant c − M has lost digits of c, and they are not recovered when
    # z is set to 1. So such an inequality is loosened by its error, and an equation is left alone.
    errors = _harmful_errors(program)
    is_linear = program.rows("nonnegative") | (program.rows("zero") & (errors == 0))
    is_local = is_linear & (blocks.of_rows(program.A) >= 0) & (row_lengths(program.A) > 1)
    program = program.with_limits(program.b + errors * is_local)
    local = program.keeping(is_local)
    local.A.eliminate_zeros()
    box = implied_box(program)
    off, on = (_probe(local, blocks.switches, value, box) for value in (0.0, 1.0))
    # The two parts must sum to the variable, so at most one of them can be set to v·λ.
    cases = [off._replace(is_fixed=off.is_fixed & ~on.is_fixed), on]
    parts = _parts(cases, blocks)

    # The rows of the two cases imply the local rows, and so replace them.
    hull = program.keeping(~is_local)
    hull = hull.widened(np.zeros(parts[0].matrix.shape[1] - program.width))
    for case, part in zip(cases, parts):
        hull = _with_rows(hull, local, blocks, case, part)
    return _with_perspective(hull, sums, hessian, blocks, cases, parts, seconds)


def _harmful_errors(program: Program) -> Array:
    """A bound on the error in each row's constant once its booleans are fixed; 0 if it is harmless."""
    is_boolean = np.isin(np.arange(program.width), program.integers)
    entries = abs(program.A)
    # Only a constant that is not zero can cancel against the booleans' terms.
    cancelling = (np.abs(program.b) + entries @ is_boolean) * (program.b != 0)
    errors = program.all_errors + LAST_BIT * cancelling
    return errors * (errors > HARMLESS_ERROR * (entries @ ~is_boolean))


def _probe(local: Program, switches: Array, value: float, box: tuple[Array, Array]) -> Case:
    """Fix all the switches at once, which is valid because no local row joins two blocks."""
    is_switch = np.isin(np.arange(local.width), switches)
    b = local.b - local.A @ (value * is_switch)
    b[np.abs(b) <= LAST_BIT * np.abs(local.b)] = 0.0
    A = sp.csr_array(local.A @ sp.diags_array(1.0 * ~is_switch))
    A.eliminate_zeros()
    low, high = implied_ranges(replace(local, A=A, b=b), *box)
    low[switches] = high[switches] = value
    ends = np.minimum(np.abs(low), np.abs(high))
    is_fixed = np.isfinite(ends) & (np.abs(high - low) <= LAST_DIGITS * ends)
    low[np.abs(low) > MAX_BOUND] = -np.inf
    high[np.abs(high) > MAX_BOUND] = np.inf
    return Case(value, low, high, is_fixed & np.isfinite(low))


def _parts(cases: list[Case], blocks: Blocks) -> list[Affine]:
    """y₀ and y₁. If a case fixes y at v, its part is v·λ, and the other part is the remainder.

    If neither does, y₁ is a new variable.
    """
    off, on = cases
    count = len(blocks.of_column)
    in_block = blocks.of_column >= 0
    fixed_on = in_block & on.is_fixed
    fixed_off = in_block & off.is_fixed
    is_new = in_block & ~fixed_on & ~fixed_off
    width = count + int(is_new.sum())
    switch = blocks.of_column.clip(0)

    y = selector(np.arange(count), width)
    new = selector(np.where(is_new, count + np.cumsum(is_new) - 1, 0), width, 1.0 * is_new)
    known_on = on.times_lambda(np.where(fixed_on, on.low, 0.0), switch, width)
    known_off = off.times_lambda(np.where(fixed_off, off.low, 0.0), switch, width)
    rest = selector(np.arange(count), width, 1.0 * fixed_off) - known_off.matrix
    y_on = Affine(new + known_on.matrix + rest, -known_off.offset)
    return [Affine(y - y_on.matrix, -y_on.offset), y_on]


def _with_rows(hull: Program, local: Program, blocks: Blocks, case: Case, part: Affine) -> Program:
    """Add a·yₖ ≤ b·λₖ for the case's bounds, and for the local rows that those do not imply."""
    is_free = (blocks.of_column >= 0) & ~case.is_fixed
    is_free[blocks.switches] = False
    has_upper = np.flatnonzero(is_free & np.isfinite(case.high))
    has_lower = np.flatnonzero(is_free & np.isfinite(case.low))
    bounds = [selector(has_upper, local.width), -selector(has_lower, local.width)]
    lowest, highest = range_on_box(Affine(local.A, -local.b), case.low, case.high)
    is_needed = local.rows("nonnegative") & (highest > REDUNDANT_ROW)
    is_equation = local.rows("zero") & (np.maximum(highest, -lowest) > REDUNDANT_ROW)
    inequalities = sp.vstack([*bounds, local.A[is_needed]], format="csr")
    limits = np.r_[case.high[has_upper], -case.low[has_lower], local.b[is_needed]]
    for kind, A, b in (
        ("nonnegative", inequalities, limits),
        ("zero", local.A[is_equation], local.b[is_equation]),
    ):
        limit = case.times_lambda(b, blocks.of_rows(A), hull.width)
        rows = A @ part.matrix - limit.matrix
        hull = hull.restricted([rows], [limit.offset - A @ part.offset], kind)
    return hull


def _with_perspective(
    hull: Program,
    sums: sp.csr_array,
    hessian: sp.csr_array,
    blocks: Blocks,
    cases: list[Case],
    parts: list[Affine],
    seconds: float,
) -> Program:
    """Replace each term d·x²/2 of the objective, where x is within one block, by its perspective."""
    switch = blocks.of_rows(sums)
    d = np.zeros(len(switch))
    d[switch >= 0] = separable_part(hessian, np.flatnonzero(switch >= 0), seconds)
    if not d.any():
        return hull

    # The rest of the quadratic is written in the sums x, with a new variable for each of two or more.
    is_sum = row_lengths(sums) > 1
    first_new = hull.width
    columns = np.where(is_sum, first_new + np.cumsum(is_sum) - 1, sums.indices[sums.indptr[:-1]])
    hull = hull.widened(np.zeros(np.count_nonzero(is_sum)))
    x = selector(columns, hull.width)
    equations = (x - padded(sums, hull.width))[is_sum]
    hull = hull.restricted([equations], [np.zeros(equations.shape[0])], "zero")
    hull = replace(hull, P=sp.csr_array(x.T @ (hessian - sp.diags_array(d)) @ x))

    for case, part in zip(cases, parts):
        # If the case fixes x at v, the perspective is linear: d·v²·λ/2.
        is_fixed = abs(sums) @ ~case.is_fixed == 0
        linear = is_fixed & (d > 0)
        costs = d[linear] * (sums[linear] @ case.low) ** 2 / 2
        cost = case.times_lambda(costs, switch[linear], hull.width)
        hull = hull.with_costs(hull.q + cost.matrix.sum(axis=0), hull.offset + cost.offset.sum())

        curved = ~is_fixed & (d > 0)
        amounts = Affine(sums[curved] @ part.matrix, sums[curved] @ part.offset)
        weights = case.times_lambda(np.ones(np.count_nonzero(curved)), switch[curved], hull.width)
        hull = with_squares_over(hull, d[curved], amounts, weights)
    return hull
