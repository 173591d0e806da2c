"""Bounds on the variables that the constraints imply (Lobo, section 3.6.3), found without solving anything."""

import numpy as np

from cvxport.conic.program import Affine, Program, row_numbers
from cvxport.data.checks import Array

ROUNDS = 8
#: The closed form for a cone takes a factorisation, so it is kept to cones on this many variables.
WIDEST_CONE = 1500


def implied_box(program: Program) -> tuple[Array, Array]:
    low, high = _propagated(program, *program.box)
    for kind, rows in program.each_cone():
        if kind == "second-order" and rows.stop - rows.start > 3:
            _inside_cone(program, rows, low, high)
    low, high = _propagated(program, low, high)
    return low, high


def span(function: Affine, low: Array, high: Array) -> tuple[Array, Array]:
    """The least and greatest values of an affine function on a box."""
    matrix, offset = function
    ends = matrix.data * low[matrix.indices], matrix.data * high[matrix.indices]
    least, most = (np.bincount(row_numbers(matrix), pick(*ends), len(offset)) for pick in (np.minimum, np.maximum))
    return offset + least, offset + most


def _propagated(program: Program, low: Array, high: Array) -> tuple[Array, Array]:
    """In a row a @ y ≤ b, each term is at most b less the least that the others can be."""
    A, equal = program.A, program.rows("zero")
    row = row_numbers(A)
    once, twice = (equal | program.rows("nonnegative"))[row] & (A.data != 0), equal[row] & (A.data != 0)
    rows = np.r_[row[once], row[twice] + len(equal)]
    columns, entries = np.r_[A.indices[once], A.indices[twice]], np.r_[A.data[once], -A.data[twice]]
    b, up = np.r_[program.b, -program.b], entries > 0
    low, high = low.copy(), high.copy()
    for _ in range(ROUNDS):
        least = entries * np.where(up, low[columns], high[columns])
        endless = np.isinf(least)
        least[endless] = 0.0
        usable = np.bincount(rows, endless, len(b))[rows] == endless
        slack = b - np.bincount(rows, least, len(b)) + 1e-13 * np.bincount(rows, np.abs(least), len(b))
        limits = (slack[rows] + least) / entries
        np.minimum.at(high, columns[usable & up], limits[usable & up])
        np.maximum.at(low, columns[usable & ~up], limits[usable & ~up])
        if (low > high).any():  # Infeasible, or nearly so: leave the verdict to a solver.
            return program.box[0].copy(), program.box[1].copy()
    return low, high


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
    if eigenvalues[0] > 1e-9 * eigenvalues[-1]:
        inverse = vectors / eigenvalues @ vectors.T
        centre = inverse @ (F.T @ program.b[rows.start + 1 : rows.stop])
        reach = (1 + 1e-6) * radius * np.sqrt(inverse.diagonal()) + 1e-6 * np.abs(centre)
        low[columns], high[columns] = (
            np.maximum(low[columns], centre - reach),
            np.minimum(high[columns], centre + reach),
        )
