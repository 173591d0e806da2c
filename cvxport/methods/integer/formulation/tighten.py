"""Bound tightening: bounds on the variables that the constraints imply, to shrink big-M rows.

No optimisation problem is solved. See section 3.6.3 of Lobo's thesis.
"""

from dataclasses import replace

import numpy as np

from cvxport.conic.program import Affine, Program
from cvxport.data.checks import Array
from cvxport.data.sparse import row_numbers
from cvxport.methods.trust import big_m_entries
from cvxport.proof.ranges import implied_ranges

#: Bounds are derived from a second-order cone only if it has at most this many variables, because
#: that takes an eigendecomposition.
MAX_CONE_VARIABLES = 1500
#: Bounds are derived from a cone ‖Fy − g‖ ≤ σ only if the condition number of FᵀF is below this.
MAX_CONDITION_NUMBER = 1e9
#: A computed bound is widened by this relative amount, to cover its rounding error.
SAFETY_MARGIN = 1e-6
#: A big-M that the user wrote is tightened only if it exceeds this many times the sum of the
#: absolute coefficients of the continuous variables in its row.
LOOSE_BIG_M_RATIO = 1e3


def implied_box(program: Program) -> tuple[Array, Array]:
    """Lower and upper bounds on the variables that every feasible point meets.

    If the implied bounds cross, the program's own bounds are returned. Infeasibility is then left
    for a solver to show with a certificate.
    """
    low, high = implied_ranges(program, *program.box)
    if (low <= high).all():
        for kind, rows in program.each_cone():
            if kind == "second-order" and rows.stop - rows.start > 3:
                _tighten_by_cone(program, rows, low, high)
        low, high = implied_ranges(program, low, high)
    return (low, high) if (low <= high).all() else (program.box[0].copy(), program.box[1].copy())


def with_tight_switches(program: Program) -> Program:
    """Shrink the loose big-M coefficients that the user wrote, keeping the same feasible points.

    The row a @ y + c · z ≤ b, with z binary, limits a @ y to b at z = 0 and to b − c at z = 1. The
    larger of these two limits can be lowered to the maximum of a @ y over the implied bounds.
    """
    if not program.integers.size:
        return program

    # Find the inequalities that have exactly one loose big-M, on a binary variable.
    entries = big_m_entries(program, LOOSE_BIG_M_RATIO)
    rows = program.entry_rows[entries]
    columns = program.A.indices[entries]
    is_binary = (program.box[0][columns] >= 0) & (program.box[1][columns] <= 1)
    chosen = is_binary & program.rows("nonnegative")[rows] & (np.bincount(rows)[rows] == 1)
    if not chosen.any():
        return program
    entries = entries[chosen]
    rows = rows[chosen]

    # Find the maximum of a @ y, which is the row without its big-M term.
    A = program.A.copy()
    c = A.data[entries]
    A.data[entries] = 0.0
    a = A[rows]
    a.eliminate_zeros()
    _, maximum = range_on_box(Affine(a, np.zeros(len(rows))), *implied_box(program))
    maximum += SAFETY_MARGIN * (1 + np.abs(maximum))

    # Lower the larger of the limits at z = 0 and z = 1, and write the row again from the two.
    b = program.b.copy()
    at_zero = b[rows]
    at_one = b[rows] - c
    at_zero = np.where(c > 0, np.minimum(at_zero, maximum), at_zero)
    at_one = np.where(c < 0, np.minimum(at_one, maximum), at_one)
    b[rows] = at_zero
    A.data[entries] = at_zero - at_one
    A.eliminate_zeros()
    return replace(program, A=A, b=b)


def range_on_box(function: Affine, low: Array, high: Array) -> tuple[Array, Array]:
    """The minimum and the maximum of each entry of an affine function, over low ≤ y ≤ high."""
    matrix, offset = function
    at_low = matrix.data * low[matrix.indices]
    at_high = matrix.data * high[matrix.indices]
    rows = row_numbers(matrix)
    minimum = np.bincount(rows, np.minimum(at_low, at_high), len(offset))
    maximum = np.bincount(rows, np.maximum(at_low, at_high), len(offset))
    return offset + minimum, offset + maximum


def _tighten_by_cone(program: Program, rows: slice, low: Array, high: Array) -> None:
    """Tighten ``low`` and ``high`` in place, using the second-order cone in these rows.

    If ‖Fy − g‖ ≤ σ, then yᵢ is within σ √((FᵀF)⁻¹ᵢᵢ) of the least-squares solution of Fy = g. Zero
    columns of F are left out, so that a riskless asset does not make FᵀF singular.
    """
    head = program.A[[rows.start]]
    body = program.A[rows.start + 1 : rows.stop]
    sigma = range_on_box(Affine(-head, program.b[[rows.start]]), low, high)[1][0]
    columns = np.unique(body.indices)
    if not (np.isfinite(sigma) and 0 < len(columns) <= min(body.shape[0], MAX_CONE_VARIABLES)):
        return
    F = body[:, columns].toarray()
    g = program.b[rows.start + 1 : rows.stop]
    eigenvalues, vectors = np.linalg.eigh(F.T @ F)
    if MAX_CONDITION_NUMBER * eigenvalues[0] > eigenvalues[-1]:
        inverse = vectors / eigenvalues @ vectors.T
        centre = inverse @ (F.T @ g)
        radius = (1 + SAFETY_MARGIN) * sigma * np.sqrt(inverse.diagonal())
        radius += SAFETY_MARGIN * np.abs(centre)
        low[columns] = np.maximum(low[columns], centre - radius)
        high[columns] = np.minimum(high[columns], centre + radius)
