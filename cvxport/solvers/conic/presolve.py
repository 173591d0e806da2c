"""Taking variables out of a program: those that are fixed, and those that only name an expression."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxport.data.checks import Array
from cvxport.solvers.conic.program import Affine, Cones, Program, Solution, row_numbers, selector


def without_fixed(program: Program, solve: Callable[[Program], Solution]) -> Solution:
    """Solve in the variables that their bounds leave free. An interior-point method needs room to move."""
    low, high = program.box
    if (low > high + 1e-9 * (1 + np.abs(high))).any():
        return Solution("infeasible")
    fixed = high - low <= 1e-12
    if not fixed.any() or fixed.all():
        return solve(program)
    y, free = np.where(fixed, low, 0.0), np.flatnonzero(~fixed)
    A, b = program.A[:, free], program.b - program.A @ y
    equal = program.rows("zero")
    empty = (np.diff(A.indptr) == 0) & (equal | program.rows("nonnegative"))
    if (np.where(equal, np.abs(b), -b)[empty] > 1e-9).any():
        return Solution("infeasible")
    P, q = program.P[free][:, free], (program.q + program.P @ y)[free]
    solution = solve(Program(P, q, program.objective(y), A[~empty], b[~empty], _cones_of(program, ~empty)))
    if not solution.has_point:
        return solution
    z = np.zeros(len(b))
    y[free], z[~empty] = solution.y, solution.z
    return replace(solution, y=y, z=z)


def condensed(program: Program, keep: Array) -> tuple[Program, Affine]:
    """Write the quadratic objective in the user's variables, and give the map that restores the others.

    CVXPY turns ‖Fx‖² into ‖u‖² with u = Fx. This undoes it, except for the columns in ``keep``. The columns
    of u stay, but unused.
    """
    A = program.A
    lone = (np.bincount(A.indices, minlength=program.width) == 1) & (program.P.diagonal() > 0)
    lone[keep] = False
    entries = np.flatnonzero(lone[A.indices] & program.rows("zero")[row_numbers(A)])
    rows, first = np.unique(row_numbers(A)[entries], return_index=True)
    columns, pivots = A.indices[entries[first]], A.data[entries[first]]
    spread = selector(columns, program.width, 1 / pivots).T
    lift = Affine(sp.csr_array(sp.eye_array(program.width) - spread @ A[rows]), spread @ program.b[rows])
    others = np.ones(program.width)
    others[columns] = 0.0
    matrix = sp.csr_array(lift.matrix @ sp.diags_array(others))
    matrix.eliminate_zeros()
    kept = ~np.isin(np.arange(len(program.b)), rows)
    dense = matrix.nnz > 20 * program.width and program.width <= 6000
    P = sp.csr_array(matrix.toarray().T @ (program.P @ matrix.toarray()) if dense else matrix.T @ program.P @ matrix)
    q = matrix.T @ (program.q + program.P @ lift.offset)
    smaller = Program(
        P, q, program.objective(lift.offset), A[kept], program.b[kept], _cones_of(program, kept), program.integers
    )
    return smaller, Affine(matrix, lift.offset)


def _cones_of(program: Program, kept: Array) -> tuple[Cones, ...]:
    """The cones after linear rows have been dropped."""
    cones, start = [], 0
    for run in program.cones:
        left = int(kept[start : (start := start + run.size * run.count)].sum())
        if left:
            cones.append(Cones(run.kind, left) if run.kind in ("zero", "nonnegative") else run)
    return tuple(cones)
