"""Equivalent programs: without fixed variables, without those that only name an expression, without P."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Affine, Cones, Program, Solution
from cvxport.data.checks import Array
from cvxport.data.sparse import padded, row_numbers, selector

#: In scaled units: bounds this close fix their variable, and a row of fixed variables may be missed by this much.
FIXED, MISSED = 1e-12, 1e-9
#: An eigenvalue below this share of the largest is rounding error.
NULL_EIGENVALUE = 1e-13


def without_fixed(program: Program, solve: Callable[[Program], Solution]) -> Solution:
    """Solve in the variables that their bounds leave free. An interior-point method needs room to move."""
    low, high = program.box
    if (low > high + MISSED * (1 + np.abs(high))).any():
        return Solution("infeasible")
    fixed = high - low <= FIXED
    repeated = np.delete(program.bound_rows[0], program.tightest_bounds)
    if fixed.all() or not (fixed.any() or repeated.size):
        return solve(program)
    y, free = np.where(fixed, low, 0.0), np.flatnonzero(~fixed)
    P, q = program.P[free][:, free], (program.q + program.P @ y)[free]
    smaller = Program(P, q, program.objective(y), program.A[:, free], program.b - program.A @ y, program.cones)
    equal = program.rows("zero")
    dropped = (np.diff(smaller.A.indptr) == 0) & (equal | program.rows("nonnegative"))
    if (np.where(equal, np.abs(smaller.b), -smaller.b)[dropped] > MISSED).any():
        return Solution("infeasible")
    dropped[repeated] = True
    solution, z = solve(smaller.keeping(~dropped)), np.zeros(len(program.b))
    if solution.z.size:
        z[~dropped] = solution.z
    if solution.has_point:
        y[free] = solution.y
    return replace(solution, y=y if solution.has_point else y[:0], z=z)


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
    return replace(program.keeping(kept), P=P, q=q, offset=program.objective(lift.offset)), Affine(matrix, lift.offset)


def with_linear_objective(program: Program) -> Program:
    """The program with ½ yᵀPy replaced by a new last variable s, and the cone 2s ≥ ‖Fy‖² where FᵀF = P."""
    if not program.P.nnz:
        return program
    curved = np.flatnonzero(np.diff(program.P.indptr))
    eigenvalues, vectors = np.linalg.eigh(program.P[curved][:, curved].toarray())
    root = (vectors * np.sqrt(eigenvalues.clip(0)))[:, eigenvalues > NULL_EIGENVALUE * eigenvalues[-1]].T
    flat = replace(program, P=sp.csr_array(program.P.shape)).widened(np.ones(1))
    ceiling = selector(np.full(2, program.width), flat.width, -1.0)
    A = sp.vstack([flat.A, ceiling, padded(-root @ selector(curved, flat.width), flat.width)], format="csr")
    b = np.r_[flat.b, 0.5, -0.5, np.zeros(len(root))]
    return replace(flat, A=A, b=b, cones=(*flat.cones, Cones("second-order", len(root) + 2)))
