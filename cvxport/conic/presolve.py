"""Equivalent programs: without fixed variables, without those that only name an expression, without P."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Affine, Cones, Program, Solution, padded, row_numbers, selector
from cvxport.data.checks import Array


def without_fixed(program: Program, solve: Callable[[Program], Solution]) -> Solution:
    """Solve in the variables that their bounds leave free. An interior-point method needs room to move."""
    low, high = program.box
    if (low > high + 1e-9 * (1 + np.abs(high))).any():
        return Solution("infeasible")
    fixed = high - low <= 1e-12
    if fixed.all():
        return solve(program)
    y, free = np.where(fixed, low, 0.0), np.flatnonzero(~fixed)
    A, b = program.A[:, free], program.b - program.A @ y
    equal = program.rows("zero")
    dropped = (np.diff(A.indptr) == 0) & (equal | program.rows("nonnegative"))
    if (np.where(equal, np.abs(b), -b)[dropped] > 1e-9).any():
        return Solution("infeasible")
    dropped[np.setdiff1d(program.bound_rows[0], program.bound_rows[0][program.tightest_bounds])] = True
    P, q = program.P[free][:, free], (program.q + program.P @ y)[free]
    solution = solve(Program(P, q, program.objective(y), A[~dropped], b[~dropped], _cones_of(program, ~dropped)))
    if not solution.has_point:
        return solution
    z = np.zeros(len(b))
    y[free], z[~dropped] = solution.y, solution.z
    return program.solution(solution.status, y, z, solution.detail)


def condensed(program: Program, keep: Array, dense: bool) -> tuple[Program, Affine | None]:
    """Write the quadratic objective in the user's variables, and give the map that restores the others.

    CVXPY turns ‖Fx‖² into ‖u‖² with u = Fx. This undoes it, except for the columns in ``keep``. The columns
    of u stay, but unused. Unless ``dense``, it is done only where u is a multiple of one variable, which costs nothing.
    """
    A = program.A
    lone = (np.bincount(A.indices, minlength=program.width) == 1) & (program.P.diagonal() > 0)
    lone[keep] = False
    entries = np.flatnonzero(
        lone[A.indices] & (program.rows("zero") & (dense | (np.diff(A.indptr) <= 2)))[row_numbers(A)]
    )
    rows, first = np.unique(row_numbers(A)[entries], return_index=True)
    columns, pivots = A.indices[entries[first]], A.data[entries[first]]
    if not rows.size:
        return program, None
    spread = selector(columns, program.width, 1 / pivots).T
    lift = Affine(sp.csr_array(sp.eye_array(program.width) - spread @ A[rows]), spread @ program.b[rows])
    others = np.ones(program.width)
    others[columns] = 0.0
    matrix = sp.csr_array(lift.matrix @ sp.diags_array(others))
    matrix.eliminate_zeros()
    kept = ~np.isin(np.arange(len(program.b)), rows)
    crowded = matrix.nnz > 20 * program.width and program.width <= 6000
    P = sp.csr_array(matrix.toarray().T @ (program.P @ matrix.toarray()) if crowded else matrix.T @ program.P @ matrix)
    q = matrix.T @ (program.q + program.P @ lift.offset)
    smaller = Program(
        P, q, program.objective(lift.offset), A[kept], program.b[kept], _cones_of(program, kept), program.integers
    )
    return smaller, Affine(matrix, lift.offset)


def with_linear_objective(program: Program) -> Program:
    """The program with ½ yᵀPy replaced by a new last variable s, and the cone 2s ≥ ‖Fy‖² where FᵀF = P."""
    if not program.P.nnz:
        return program
    curved = np.flatnonzero(np.diff(program.P.indptr))
    eigenvalues, vectors = np.linalg.eigh(program.P[curved][:, curved].toarray())
    root = (vectors * np.sqrt(eigenvalues.clip(0)))[:, eigenvalues > 1e-13 * eigenvalues[-1]].T
    flat = replace(program, P=sp.csr_array(program.P.shape)).widened(np.ones(1))
    ceiling = selector(np.full(2, program.width), flat.width, -1.0)
    A = sp.vstack([flat.A, ceiling, padded(-root @ selector(curved, flat.width), flat.width)], format="csr")
    b = np.r_[flat.b, 0.5, -0.5, np.zeros(len(root))]
    return replace(flat, A=A, b=b, cones=(*flat.cones, Cones("second-order", len(root) + 2)))


def _cones_of(program: Program, kept: Array) -> tuple[Cones, ...]:
    """The cones after linear rows have been dropped."""
    cones, start = [], 0
    for run in program.cones:
        left = int(kept[start : (start := start + run.size * run.count)].sum())
        if left:
            cones.append(Cones(run.kind, left) if run.kind in ("zero", "nonnegative") else run)
    return tuple(cones)
