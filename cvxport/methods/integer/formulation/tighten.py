"""Limits on the variables that make big-M rows tight (Lobo, section 3.6.3), found without solving
anything.
"""

from dataclasses import replace

import numpy as np

from cvxport.conic.program import Affine, Program
from cvxport.data.checks import Array
from cvxport.data.sparse import row_numbers
from cvxport.methods.subproblem import big_m_entries
from cvxport.proof.ranges import implied_ranges

#: The closed form for a cone takes a factorisation, so it is kept to cones on this many variables.
WIDEST_CONE = 1500
#: The inverse is used if the eigenvalues are within this ratio, and its result is widened by SAFETY
#: for its error.
CONDITION, SAFETY = 1e9, 1e-6
#: A user's own big-M is worth shrinking from this many times the amount that it switches.
LOOSE = 1e3


def implied_box(program: Program) -> tuple[Array, Array]:
    """Limits that every feasible point meets. If they cross, the verdict is left to a solver and
    its certificate.
    """
    low, high = implied_ranges(program, *program.box)
    if (low <= high).all():
        for kind, rows in program.each_cone():
            if kind == "second-order" and rows.stop - rows.start > 3:
                _inside_cone(program, rows, low, high)
        low, high = implied_ranges(program, low, high)
    return (low, high) if (low <= high).all() else (program.box[0].copy(), program.box[1].copy())


def with_tight_switches(program: Program) -> Program:
    """The same feasible points, with each loose big-M of the user's own no larger than its row can
    use.

    In a @ y + c · z ≤ b with z binary, one value of z switches the row off. The limit then need be
    no higher than the most that a @ y can be.
    """
    if not program.integers.size:
        return program
    entries = big_m_entries(program, LOOSE)
    rows, columns = program.entry_rows[entries], program.A.indices[entries]
    is_binary = (program.box[0][columns] >= 0) & (program.box[1][columns] <= 1)
    chosen = is_binary & program.rows("nonnegative")[rows] & (np.bincount(rows)[rows] == 1)
    if not chosen.any():
        return program
    entries, rows, A, b = entries[chosen], rows[chosen], program.A.copy(), program.b.copy()
    c, A.data[entries] = A.data[entries], 0.0
    rest = A[rows]
    rest.eliminate_zeros()
    most = span(Affine(rest, np.zeros(len(rows))), *implied_box(program))[1]
    most += SAFETY * (1 + np.abs(most))
    at_zero, at_one = b[rows], b[rows] - c
    at_zero, at_one = (
        np.where(c > 0, np.minimum(at_zero, most), at_zero),
        np.where(c < 0, np.minimum(at_one, most), at_one),
    )
    b[rows], A.data[entries] = at_zero, at_zero - at_one
    A.eliminate_zeros()
    return replace(program, A=A, b=b)


def span(function: Affine, low: Array, high: Array) -> tuple[Array, Array]:
    """The least and greatest values of an affine function on a box."""
    matrix, offset = function
    ends = matrix.data * low[matrix.indices], matrix.data * high[matrix.indices]
    least, most = (
        np.bincount(row_numbers(matrix), pick(*ends), len(offset))
        for pick in (np.minimum, np.maximum)
    )
    return offset + least, offset + most


def _inside_cone(program: Program, rows: slice, low: Array, high: Array) -> None:
    """If ‖Fy − g‖ ≤ σ then yᵢ is within σ √((FᵀF)⁻¹ᵢᵢ) of the least-squares point.

    Only variables that appear in F count, so a riskless asset is no obstacle.
    """
    head, body = program.A[[rows.start]], program.A[rows.start + 1 : rows.stop]
    radius = span(Affine(-head, program.b[[rows.start]]), low, high)[1][0]
    columns = np.unique(body.indices)
    if not (np.isfinite(radius) and 0 < len(columns) <= min(body.shape[0], WIDEST_CONE)):
        return
    F = body[:, columns].toarray()
    eigenvalues, vectors = np.linalg.eigh(F.T @ F)
    if CONDITION * eigenvalues[0] > eigenvalues[-1]:
        inverse = vectors / eigenvalues @ vectors.T
        centre = inverse @ (F.T @ program.b[rows.start + 1 : rows.stop])
        reach = (1 + SAFETY) * radius * np.sqrt(inverse.diagonal()) + SAFETY * np.abs(centre)
        low[columns], high[columns] = (
            np.maximum(low[columns], centre - reach),
            np.minimum(high[columns], centre + reach),
        )
