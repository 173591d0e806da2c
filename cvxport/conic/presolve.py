"""Equivalent programs: without fixed variables, without those that only name an expression, without
P.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Affine, Cones, Program, Solution
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries, kept_rows, padded, row_lengths, run_starts, selector

#: In scaled units: bounds this close fix their variable, and a row of fixed variables may be missed
#: by this much.
FIXED, MISSED = 1e-12, 1e-9
#: An eigenvalue below this share of the largest is rounding error.
NULL_EIGENVALUE = 1e-13
#: A dense matrix of more variables than this would take too much memory.
MOST_DENSE = 6000

Condense = bool | Literal["if it pays"]


def without_fixed(
    program: Program, solve: Callable[[Program], Solution], repeats: bool = True
) -> Solution:
    """Solve in the variables that their bounds leave free. An interior-point method needs room to
    move.

    With ``repeats``, bounds that are given twice are reason enough to make a smaller program.
    """
    low, high = program.box
    if (low > high + MISSED * (1 + np.abs(high))).any():
        return Solution("infeasible")
    fixed = high - low <= FIXED
    if fixed.all() or not (
        fixed.any() or (repeats and len(program.bound_rows[0]) > len(program.tightest_bounds))
    ):
        return solve(program)
    return solve_holding(program, fixed, low, solve)


def solve_holding(
    program: Program, fixed: Array, values: Array, solve: Callable[[Program], Solution]
) -> Solution:
    """Solve with the variables in the mask ``fixed`` held at their ``values``. Rows left empty get
    no multiplier.
    """
    y, free = np.where(fixed, values, 0.0), np.flatnonzero(~fixed)
    P, q = program.P[free][:, free], (program.q + program.P @ y)[free]
    smaller = Program(
        P, q, program.objective(y), program.A[:, free], program.b - program.A @ y, program.cones
    )
    equal = program.rows("zero")
    dropped = (row_lengths(smaller.A) == 0) & (equal | program.rows("nonnegative"))
    if (np.where(equal, np.abs(smaller.b), -smaller.b)[dropped] > MISSED).any():
        return Solution("infeasible")
    dropped[np.delete(program.bound_rows[0], program.tightest_bounds)] = True
    solution, z = solve(smaller.keeping(~dropped)), np.zeros(len(program.b))
    if solution.z.size:
        z[~dropped] = solution.z
    if solution.has_point:
        y[free] = solution.y
    return replace(solution, y=y if solution.has_point else y[:0], z=z)


class Lift(NamedTuple):
    """How to restore what ``condensed`` took out: each of the ``rows`` defined one of the
    ``columns``.
    """

    map: Affine
    rows: Array
    columns: Array
    pivots: Array

    def dual(self, original: Program, y: Array, z: Array) -> Array:
        """The multipliers of all rows. A definition's is the one that leaves its variable no slope
        at the whole y.
        """
        every, is_kept = np.zeros(len(original.b)), np.ones(len(original.b), dtype=bool)
        is_kept[self.rows] = False
        every[is_kept] = z
        every[self.rows] = -(original.q + original.P @ y)[self.columns] / self.pivots
        return every


def condensed(program: Program, keep: Array, dense: Condense) -> tuple[Program, Lift | None]:
    """Write the quadratic objective in the user's variables, and give the map that restores the
    others.

    CVXPY turns ‖Fx‖² into ‖u‖² with u = Fx. This undoes it, except for the columns in ``keep``. The
    columns of u stay, but unused. Unless ``dense``, it is done only where u is a multiple of one
    variable, which costs nothing. It pays unless F has far fewer rows than columns, as a factor
    model has.
    """
    A, P, width = program.A, program.P, program.width
    lone = (np.bincount(A.indices, minlength=width) == 1) & (P.diagonal() > 0)
    lone[keep] = False
    if not lone.any():
        return program, None
    if dense == "if it pays":
        lengths = row_lengths(A)[program.entry_rows[lone[A.indices]]]
        dense = bool(3 * np.count_nonzero(lengths > 2) >= lengths.max())
    is_definition = program.rows("zero") & (dense | (row_lengths(A) <= 2))
    entries = (lone[A.indices] & is_definition[program.entry_rows]).nonzero()[0]
    firsts = entries[run_starts(program.entry_rows[entries])]
    rows, columns, pivots = program.entry_rows[firsts], A.indices[firsts], A.data[firsts]
    if not rows.size:
        return program, None

    # Row k says that y[columns[k]] = (b − the row's other terms) / pivot.
    defined, divisors, offset = (
        np.full(len(program.b), -1),
        np.ones(len(program.b)),
        np.zeros(width),
    )
    defined[rows], divisors[rows], offset[columns] = columns, -pivots, program.b[rows] / pivots
    terms = Entries(defined[program.entry_rows], A.indices, A.data / divisors[program.entry_rows])
    others = np.delete(np.arange(width), columns)
    parts = [
        terms.where((terms.rows >= 0) & (terms.rows != terms.columns)),
        Entries(others, others, np.ones(len(others))),
    ]
    matrix = Entries.joined(parts).merged(width).to_csr(width, width)
    q = matrix.T @ (program.q + P @ offset)
    smaller = replace(
        program.keeping(defined < 0), P=_congruent(P, matrix), q=q, offset=program.objective(offset)
    )
    return smaller, Lift(Affine(matrix, offset), rows, columns, pivots)


def _congruent(P: Any, matrix: Any) -> Any:
    """matrixᵀ P matrix; in BLAS if that is dense."""
    curved = (is_curved := row_lengths(P) > 0).nonzero()[0]
    if matrix.nnz <= 4 * len(curved) + P.shape[0] or P.shape[0] > MOST_DENSE:
        return sp.csr_array(matrix.T @ P @ matrix)
    block = kept_rows(matrix, is_curved)
    used = np.bincount(block.indices).nonzero()[0]
    block = block.toarray()[:, used]
    is_diagonal = P.nnz == len(curved) and (P.indices == curved).all()
    product = block.T @ (P.data[:, None] * block if is_diagonal else P[curved][:, curved] @ block)
    entries = Entries(
        used.repeat(len(used)), used[None].repeat(len(used), 0).ravel(), product.ravel()
    )
    return entries.without_zeros().to_csr(*P.shape)


def with_linear_objective(program: Program) -> Program:
    """The program with ½ yᵀPy replaced by a new last variable s, and the cone 2s ≥ ‖Fy‖² where FᵀF
    = P.
    """
    if not program.P.nnz:
        return program
    curved = np.flatnonzero(np.diff(program.P.indptr))
    eigenvalues, vectors = np.linalg.eigh(program.P[curved][:, curved].toarray())
    root = (vectors * np.sqrt(eigenvalues.clip(0)))[
        :, eigenvalues > NULL_EIGENVALUE * eigenvalues[-1]
    ].T
    flat = replace(program, P=sp.csr_array(program.P.shape)).widened(np.ones(1))
    ceiling = selector(np.full(2, program.width), flat.width, -1.0)
    A = sp.vstack(
        [flat.A, ceiling, padded(-root @ selector(curved, flat.width), flat.width)], format="csr"
    )
    b = np.r_[flat.b, 0.5, -0.5, np.zeros(len(root))]
    return replace(flat, A=A, b=b, cones=(*flat.cones, Cones("second-order", len(root) + 2)))


def in_exponential_cones(program: Program, solve: Callable[[Program], Solution]) -> Solution:
    """Solve with each entropic cone written as t · exp(log pⱼ − gⱼ / t) ≤ uⱼ and Σu ≤ t, for new
    variables u.
    """
    entropic, height = program.rows("entropic"), len(program.b)
    if not entropic.any():
        return solve(program)
    mixes, cones, new = (
        [selector(np.flatnonzero(~entropic), height)],
        list(program.keeping(~entropic).cones),
        [],
    )
    for run, every in program.runs():
        for rows in every if run.kind == "entropic" else []:
            count, t = run.size - 1, np.full(run.size - 1, rows[0])
            x, y = 3 * np.arange(count), 3 * np.arange(count) + 1
            places = np.r_[x, x, y, 3 * count], np.r_[rows[1:], t, t, rows[0]]
            factors = np.r_[-np.ones(count), np.log(run.exponents), np.ones(count + 1)]
            mixes.append(sp.csr_array((factors, places), shape=(3 * count + 1, height)))
            places = np.r_[y + 1, np.full(count, 3 * count)], np.tile(np.arange(count), 2)
            new.append(sp.csr_array((np.repeat([-1.0, 1.0], count), places)))
            cones += [Cones("exponential", 3, count), Cones("nonnegative", 1)]
    mix, terms = (
        sp.vstack(mixes, format="csr"),
        sp.block_diag([sp.csr_array((mixes[0].shape[0], 0)), *new], "csr"),
    )
    wider = program.widened(np.zeros(terms.shape[1]))
    A = sp.csr_array(sp.hstack([mix @ program.A, terms], format="csr"))
    solution = solve(replace(wider, A=A, b=mix @ program.b, cones=tuple(cones)))
    return replace(
        solution,
        y=solution.y[: program.width],
        z=mix.T @ solution.z if solution.z.size else solution.z,
    )
