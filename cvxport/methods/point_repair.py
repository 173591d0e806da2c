"""Projection of a solver's point onto the user's linear constraints.

A solver's error is relative to the largest numbers in the problem, but the feasibility check
measures each constraint against its own terms. In w == held + trades with a holding of 1e-10, a
solver's best answer can be wrong in every digit. A small least-squares correction repairs that.
"""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from cvxport.atoms.expressions import has_integers
from cvxport.conic.compile.matrices import Matrices, Point
from cvxport.conic.program import Program
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths
from cvxport.proof.tolerances import ROUNDING

#: A row of Ay ≤ b or Ay = b is satisfied if its violation is at most this fraction of |A||y| + |b|.
#: The judge excuses no more than rounding error where large terms cancel.
ROW_TOLERANCE = ROUNDING
#: An inequality is treated as an equation if its slack is at most this fraction of |A||y| + |b|.
ACTIVE_SLACK = 1e-9
#: Added to the unit diagonal of the normal equations, since the rows may be linearly dependent.
REGULARISATION = 1e-12
#: The most extra regularisation of a row with large terms, so that rows with tiny terms are
#: satisfied first. A step therefore leaves up to about this fraction of a row's violation.
LARGE_ROW_REGULARISATION = 1e-4
#: The rounds of ``onto_linear_rows``. Each lets more variables move than the one before.
ROUNDS = 3
#: The least-squares steps in each round of ``onto_linear_rows``.
STEPS_PER_ROUND = 3


class PointRepair:
    """The projection onto one problem's linear constraints, compiled once for many points.

    Integer variables, and variables that are in no linear constraint, keep their values.
    """

    def __init__(self, problem: cp.Problem) -> None:
        constraints = [each for each in problem.constraints if _is_linear(each)]
        self._variables = cp.Problem(cp.Minimize(0), constraints).variables()
        entries = [cp.vec(variable, order="F") for variable in self._variables]
        self._matrices: Matrices | None = None
        if entries:
            self._matrices = Matrices(cp.Minimize(0), constraints, entries, parametric=False)
        self._has_integers = has_integers(problem)

    def __call__(self, point: Point) -> Point | None:
        """The repaired point, not yet verified. None if no repair is needed or possible."""
        if self._matrices is None:
            return None
        program = self._matrices.program
        maps = self._matrices.maps

        # Write the point as a vector. Each variable is measured against its largest entry.
        y = np.full(program.width, np.nan)
        sizes = np.zeros(program.width)
        for variable, (matrix, _) in zip(self._variables, maps):
            values = np.ravel(point[variable.id], "F").repeat(row_lengths(matrix)) / matrix.data
            y[matrix.indices] = values
            sizes[matrix.indices] = np.abs(values).max(initial=0)
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)

        # With integers, a zero strictly inside its bounds is probably a position that a binary
        # variable has switched off.
        low, high = program.box
        is_off = self._has_integers & (y == 0) & (low < 0) & (high > 0)
        repaired = onto_linear_rows(program, y, sizes, is_off)
        if repaired is None:
            return None
        return point | {
            variable.id: affine.at(repaired).reshape(variable.shape, order="F")
            for variable, affine in zip(self._variables, maps)
        }


@np.errstate(all="ignore")
def onto_linear_rows(program: Program, start: Array, sizes: Array, is_off: Array) -> Array | None:
    """Move ``start`` onto the program's linear rows, by least squares in units of ``sizes``.

    Returns None if ``start`` satisfies the rows already, or if the result is not finite.

    The first round moves only variables that are strictly inside their bounds. The second also
    moves those on a bound, and the third those marked ``is_off``: zeros that should stay zero if
    possible, such as trades with a fixed cost. NaN marks a variable whose value is unknown, such as
    one that CVXPY added. Rows that contain one are ignored.
    """
    A, b = program.A, program.b
    low, high = program.box
    is_equation = program.rows("zero")
    is_usable = (is_equation | program.rows("nonnegative")) & np.isfinite(A @ start)
    is_simple_bound = ~is_equation & (row_lengths(A) == 1)
    y = np.nan_to_num(start)
    is_free = np.ones(len(y), dtype=bool)
    is_free[program.integers] = False

    # An equation in one variable, such as trade == 0, has no tolerance. So it is solved exactly.
    rows = np.flatnonzero(is_usable & is_equation & (row_lengths(A) == 1))
    entries = A.indptr[rows]
    y[A.indices[entries]] = b[rows] / A.data[entries]
    is_free[A.indices[entries]] = False

    # An equation whose terms are all zero, as for an asset that is neither held nor traded, has no
    # tolerance either. A step would leave rounding error in it, so its variables move last.
    is_all_zero = is_usable & is_equation & (abs(A) @ np.abs(y) + np.abs(b) == 0)
    is_off = is_off | (abs(A).T @ is_all_zero > 0)

    for step in range(ROUNDS * STEPS_PER_ROUND):
        # Stop if every row is satisfied.
        slack = b - A @ y
        row_sizes = abs(A) @ np.abs(y) + np.abs(b)
        violation = np.where(is_equation, np.abs(slack), -slack)
        if not (is_usable & (violation > ROW_TOLERANCE * row_sizes)).any():
            return None if np.array_equal(y, np.nan_to_num(start)) else y

        # Choose the variables that may move, and the rows to solve as equations.
        rounds_done = step // STEPS_PER_ROUND
        is_inside = (low < y) & (y < high)
        is_movable = is_free & (is_inside | (rounds_done >= 1)) & (~is_off | (rounds_done >= 2))
        is_tight = is_equation | (slack <= ACTIVE_SLACK * row_sizes)
        is_active = is_usable & ~is_simple_bound & is_tight

        # Take the step. A variable that it pushes past a bound is fixed on that bound.
        weights = sizes**2 * is_movable
        moved = y + _least_move(A[is_active], slack[is_active], row_sizes[is_active], weights)
        y = np.clip(moved, low, high)
        is_free &= moved == y
    return y if np.isfinite(y).all() else None


def _is_linear(constraint: cp.Constraint) -> bool:
    is_comparison = isinstance(constraint, cp.constraints.Equality | cp.constraints.Inequality)
    is_real = not any(each.is_complex() for each in (*constraint.args, *constraint.variables()))
    if not (is_comparison and is_real):
        return False
    return all(side.is_affine() and side.size for side in constraint.args)


def _least_move(A: sp.csr_array, slack: Array, row_sizes: Array, weights: Array) -> Array:
    """The d that minimises Σ dⱼ² / weightⱼ subject to A d = slack.

    It is d = W Aᵀ λ, where (A W Aᵀ + δ) λ = slack and W = diag(weights). The regularisation δ grows
    with ``row_sizes``, so where rows conflict the large ones take the error. A W Aᵀ may be dense,
    so d and λ are found together from the sparse KKT system.
    """
    scaled = A * np.sqrt(weights)
    lengths = np.sqrt((scaled * scaled).sum(axis=1))
    can_move = lengths > 0
    if not (can_move.any() and np.isfinite(lengths).all()):
        return np.zeros(len(weights))
    rows = sp.csr_array(scaled)[can_move] / lengths[can_move, None]
    relative_sizes = np.minimum(row_sizes / lengths, 1.0)[can_move]
    delta = REGULARISATION + LARGE_ROW_REGULARISATION * relative_sizes**2
    n = len(weights)
    kkt = sp.block_array([[sp.eye_array(n), rows.T], [rows, sp.diags_array(-delta)]], format="csc")
    right_side = np.concatenate([np.zeros(n), (slack / lengths)[can_move]])
    return np.sqrt(weights) * splu(kkt).solve(right_side)[:n]
