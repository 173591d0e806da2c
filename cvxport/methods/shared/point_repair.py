"""Moving a solver's point the least distance that makes it meet the user's linear constraints, each to its own scale.

A solver's error is a share of the largest numbers in the problem. The judge measures each constraint against its own
terms. So in w == held + trades, with a holding of 1e-10, a solver's best answer can be wrong in every digit.
"""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from cvxport.atoms.on_off import OnOff
from cvxport.compat.trees import nodes
from cvxport.conic.matrices import Matrices, Point
from cvxport.data.checks import Array
from cvxport.data.sparse import absolute, row_lengths

#: A row is met if it is missed by at most this share of its terms.
MET = 1e-11
#: A row is held as an equation if its slack is below this share of its terms.
BINDING = 1e-9
#: Added to the diagonal of the normal equations, as a share of it, since the rows may be dependent.
REGULARISATION = 1e-12
#: A row whose terms are as large as its variables gets this much more, so that it yields to a row of tiny terms.
SOFTNESS = 1e-4
#: Each step gains four digits or more, or finds more bounds that are in the way.
STEPS_PER_ROUND = 3


class PointRepair:
    """For one problem. Variables that are in none of its linear constraints, and integers, keep their values."""

    def __init__(self, problem: cp.Problem) -> None:
        constraints = [each for each in problem.constraints if _is_linear(each)]
        self._variables = cp.Problem(cp.Minimize(0), constraints).variables()
        entries = [cp.vec(variable, order="F") for variable in self._variables]
        self._switched = {
            each.id for node in nodes(problem) if isinstance(node, OnOff) for each in node.args[0].variables()
        }
        self._matrices = Matrices(cp.Minimize(0), constraints, entries, parametric=False) if entries else None

    @np.errstate(all="ignore")
    def __call__(self, point: Point) -> Point | None:
        """The repaired point; None if it meets the linear constraints already, or has no repair."""
        if self._matrices is None:
            return None
        y = np.full(self._matrices.program.width, np.nan)
        is_off = np.zeros(len(y), dtype=bool)
        for variable, (matrix, _) in zip(self._variables, self._matrices.maps):
            y[matrix.indices] = np.ravel(point[variable.id], "F").repeat(row_lengths(matrix)) / matrix.data
            is_off[matrix.indices] = (y[matrix.indices] == 0) & (variable.id in self._switched)
        repaired = self._repaired(y, is_off)
        if repaired is None:
            return None
        values = [each.at(repaired) for each in self._matrices.maps]
        return point | {each.id: value.reshape(each.shape, order="F") for each, value in zip(self._variables, values)}

    def _repaired(self, start: Array, is_off: Array) -> Array | None:
        """``is_off`` marks the zeros that would cost a fee, or count as a holding, if they moved."""
        assert self._matrices is not None
        program = self._matrices.program
        A, b, (low, high) = program.A, program.b, program.box
        is_equation = program.rows("zero")
        # A column that is not a number is CVXPY's own, as for a cumulative sum. The rows that hold one are left out.
        is_usable = (is_equation | program.rows("nonnegative")) & np.isfinite(A @ start)
        y = np.nan_to_num(start)
        is_free = np.ones(len(y), dtype=bool)
        is_free[program.integers] = False
        weights = self._sizes(y) ** 2
        for step in range(3 * STEPS_PER_ROUND):
            slack, terms = b - A @ y, absolute(A) @ np.abs(y) + np.abs(b)
            if not (is_usable & (np.where(is_equation, np.abs(slack), -slack) > MET * terms)).any():
                return y if step else None
            # Variables on a bound move only if the first round fails, and those that are off only if the second does.
            stage, is_inside = step // STEPS_PER_ROUND, (low < y) & (y < high)
            is_movable = is_free & (is_inside | (stage >= 1)) & (~is_off | (stage >= 2))
            is_held = is_usable & (is_equation | (slack < BINDING * terms))
            is_held[program.bound_rows[0]] = False
            moved = y + _least_move(A[is_held], slack[is_held], terms[is_held], weights * is_movable)
            y = np.clip(moved, low, high)
            is_free &= moved == y  # One that has run into a bound stays there.
        return y if np.isfinite(y).all() else None

    def _sizes(self, y: Array) -> Array:
        """For each column, the size of the largest entry of its variable."""
        assert self._matrices is not None
        blocks = self._matrices.blocks
        largest = np.zeros(blocks.max() + 1)
        np.maximum.at(largest, blocks, np.abs(y))
        return np.where(largest > 0, largest, largest.max() or 1.0)[blocks]


def _is_linear(constraint: cp.Constraint) -> bool:
    is_comparison = isinstance(constraint, cp.constraints.Equality | cp.constraints.Inequality)
    is_real = not any(each.is_complex() for each in (*constraint.args, *constraint.variables()))
    return is_comparison and is_real and all(side.is_affine() and side.size for side in constraint.args)


def _least_move(A: sp.csr_array, slack: Array, terms: Array, weights: Array) -> Array:
    """The d that minimises Σ dⱼ² / weightⱼ subject to A d = slack. Where rows clash, those with large terms give way.

    It is d = W Aᵀ λ, with (A W Aᵀ + δ) λ = slack. The product may be dense, so d and λ are solved for together.
    """
    scaled = A * np.sqrt(weights)
    lengths = np.sqrt((scaled * scaled).sum(axis=1))
    can_move = lengths > 0
    if not (can_move.any() and np.isfinite(lengths).all()):
        return np.zeros(len(weights))
    rows = sp.csr_array(scaled)[can_move] / lengths[can_move, None]
    give = REGULARISATION + SOFTNESS * np.minimum(terms / lengths, 1.0)[can_move] ** 2
    system = sp.block_array([[sp.eye_array(len(weights)), rows.T], [rows, sp.diags_array(-give)]], format="csc")
    solution = splu(system).solve(np.concatenate([np.zeros(len(weights)), (slack / lengths)[can_move]]))
    return np.sqrt(weights) * solution[: len(weights)]
