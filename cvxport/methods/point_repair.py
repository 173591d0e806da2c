"""Moving a solver's point the least distance that makes it meet the user's linear constraints, each
to its own scale.

A solver's error is a share of the largest numbers in the problem. The judge measures each
constraint against its own terms. So in w == held + trades, with a holding of 1e-10, a solver's best
answer can be wrong in every digit.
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

#: A row is met if it is missed by at most this share of its terms.
MET = 1e-14
#: A row is held as an equation if its slack is below this share of its terms.
BINDING = 1e-9
#: Added to the diagonal of the normal equations, as a share of it, since the rows may be dependent.
REGULARISATION = 1e-12
#: Rows with large terms are regularised by up to this much more, so that rows with tiny terms are
#: met first. A step therefore leaves at most about this share of the error.
SOFTNESS = 1e-4
#: The steps in each of the three rounds of ``onto_linear_rows``.
STEPS_PER_ROUND = 3


class PointRepair:
    """For one problem. Variables that are in none of its linear constraints, and integers, keep
    their values.
    """

    def __init__(self, problem: cp.Problem) -> None:
        constraints = [each for each in problem.constraints if _is_linear(each)]
        self._variables = cp.Problem(cp.Minimize(0), constraints).variables()
        entries = [cp.vec(variable, order="F") for variable in self._variables]
        self._matrices = (
            Matrices(cp.Minimize(0), constraints, entries, parametric=False) if entries else None
        )
        self._has_integers = has_integers(problem)

    def __call__(self, point: Point) -> Point | None:
        """A point that is nearer to meeting the linear constraints, for the judge to see; None if
        it meets them.
        """
        if self._matrices is None:
            return None
        program, maps = self._matrices.program, self._matrices.maps
        y = np.full(program.width, np.nan)
        sizes = np.zeros(program.width)
        for variable, (matrix, _) in zip(self._variables, maps):
            values = np.ravel(point[variable.id], "F").repeat(row_lengths(matrix)) / matrix.data
            y[matrix.indices] = values
            sizes[matrix.indices] = np.abs(values).max(initial=0)
        # With integers, a zero that no bound explains is likely to be an amount that is switched
        # off.
        is_off = self._has_integers & (y == 0) & (program.box[0] < 0) & (program.box[1] > 0)
        repaired = onto_linear_rows(
            program, y, np.where(sizes > 0, sizes, sizes.max() or 1.0), is_off
        )
        if repaired is None:
            return None
        values = [each.at(repaired) for each in maps]
        return point | {
            each.id: value.reshape(each.shape, order="F")
            for each, value in zip(self._variables, values)
        }


@np.errstate(all="ignore")
def onto_linear_rows(program: Program, start: Array, sizes: Array, is_off: Array) -> Array | None:
    """Move ``start`` onto the linear rows, by least squares in units of ``sizes``. None if it is on
    them already.

    The first round moves only variables that are inside their bounds. The second moves those on a
    bound too, and the third those that are ``is_off``: zeros that would cost a fee if they moved.
    NaN marks a variable whose value is not known, such as one that CVXPY added. The rows that hold
    one are left out.
    """
    A, b, (low, high) = program.A, program.b, program.box
    is_equation = program.rows("zero")
    is_usable = (is_equation | program.rows("nonnegative")) & np.isfinite(A @ start)
    is_simple_bound = ~is_equation & (row_lengths(A) == 1)
    y = np.nan_to_num(start)
    is_free = np.ones(len(y), dtype=bool)
    is_free[program.integers] = False
    for step in range(3 * STEPS_PER_ROUND):
        slack = b - A @ y
        terms = abs(A) @ np.abs(y) + np.abs(b)
        if not (is_usable & (np.where(is_equation, np.abs(slack), -slack) > MET * terms)).any():
            return y if step else None
        rounds_done = step // STEPS_PER_ROUND
        is_inside = (low < y) & (y < high)
        is_movable = is_free & (is_inside | (rounds_done >= 1)) & (~is_off | (rounds_done >= 2))
        is_held = is_usable & ~is_simple_bound & (is_equation | (slack <= BINDING * terms))
        moved = y + _least_move(A[is_held], slack[is_held], terms[is_held], sizes**2 * is_movable)
        y = np.clip(moved, low, high)
        is_free &= moved == y  # One that has run into a bound stays there.
    return y if np.isfinite(y).all() else None


def _is_linear(constraint: cp.Constraint) -> bool:
    is_comparison = isinstance(constraint, cp.constraints.Equality | cp.constraints.Inequality)
    is_real = not any(each.is_complex() for each in (*constraint.args, *constraint.variables()))
    return (
        is_comparison
        and is_real
        and all(side.is_affine() and side.size for side in constraint.args)
    )


def _least_move(A: sp.csr_array, slack: Array, terms: Array, weights: Array) -> Array:
    """The d that minimises Σ dⱼ² / weightⱼ subject to A d = slack. Where rows clash, those with
    large terms give way.

    It is d = W Aᵀ λ, with (A W Aᵀ + δ) λ = slack. The product may be dense, so d and λ are solved
    for together.
    """
    scaled = A * np.sqrt(weights)
    lengths = np.sqrt((scaled * scaled).sum(axis=1))
    can_move = lengths > 0
    if not (can_move.any() and np.isfinite(lengths).all()):
        return np.zeros(len(weights))
    rows = sp.csr_array(scaled)[can_move] / lengths[can_move, None]
    give = REGULARISATION + SOFTNESS * np.minimum(terms / lengths, 1.0)[can_move] ** 2
    system = sp.block_array(
        [[sp.eye_array(len(weights)), rows.T], [rows, sp.diags_array(-give)]], format="csc"
    )
    solution = splu(system).solve(
        np.concatenate([np.zeros(len(weights)), (slack / lengths)[can_move]])
    )
    return np.sqrt(weights) * solution[: len(weights)]
