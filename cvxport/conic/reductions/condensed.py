"""Eliminating the auxiliary variables u = Fx from a quadratic objective ‖u‖²."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Affine, Program, Solution
from cvxport.conic.reductions.reduction import Reduction
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries, row_lengths, run_starts

#: The most variables for which P is computed as a dense matrix. A larger one takes too much memory.
MAX_DENSE_VARIABLES = 6000
#: Forming the dense FᵀF is faster than keeping u = Fx if F has at most this many columns per row.
MAX_COLUMNS_PER_ROW = 3
#: A substitution that averages at most this many terms per quadratic variable is kept sparse.
MAX_SPARSE_TERMS = 4

#: Whether to eliminate u even if that makes P dense: always, never, or only where that is faster.
Condense = bool | Literal["if faster"]


class Condensed(Reduction):
    """The program with each y[columns[k]] eliminated by means of the equation ``rows[k]``.

    ``pivots[k]`` is that variable's coefficient in that equation. The eliminated columns stay in
    ``program``, but empty. ``map`` takes a point of ``program`` to a point of the original.
    """

    def __init__(self, original: Program, rows: Array, columns: Array, pivots: Array) -> None:
        self.original = original
        self.rows = rows
        self.columns = columns
        self.pivots = pivots
        A, width, entry_rows = original.A, original.width, original.entry_rows

        # Row k says that y[columns[k]] = (b − the row's other terms) / pivot.
        defined = np.full(len(original.b), -1)
        defined[rows] = columns
        divisors = np.ones(len(original.b))
        divisors[rows] = -pivots
        terms = Entries(defined[entry_rows], A.indices, A.data / divisors[entry_rows])
        terms = terms.where((terms.rows >= 0) & (terms.rows != terms.columns))
        others = np.delete(np.arange(width), columns)
        identity = Entries(others, others, np.ones(len(others)))
        matrix = Entries.joined([terms, identity]).merged(width).to_csr(width, width)
        self.map = Affine(matrix, np.bincount(columns, original.b[rows] / pivots, width))
        self._transposed = matrix.T

        self.kept = defined < 0
        q, offset = self.costs(original)
        P = _congruent(original.P, matrix)
        self.program = replace(original.keeping(self.kept), P=P, q=q, offset=offset)

    def costs(self, whole: Program) -> tuple[Array, float]:
        """The new q and offset, for the original or for a program that differs only in those."""
        origin = self.map.offset
        return self._transposed @ (whole.q + whole.P @ origin), whole.objective(origin)

    def undo(self, solution: Solution) -> Solution:
        """The multiplier of the equation that defines u follows from ∂Lagrangian/∂u = 0."""
        y = self.map.at(solution.y)
        z = np.zeros(len(self.kept))
        z[self.kept] = solution.z
        z[self.rows] = -(self.original.q + self.original.P @ y)[self.columns] / self.pivots
        return replace(solution, y=y, z=z)


def condensed(program: Program, keep: Array, dense: Condense) -> Reduction:
    """Write the quadratic objective in the user's variables.

    CVXPY writes ‖Fx‖² as ‖u‖² with the equations u = Fx. This eliminates u, except for the columns
    in ``keep``. If ``dense`` is False, only a uᵢ that depends on one variable is eliminated, which
    adds no nonzeros. "if faster" eliminates all of u unless F has far fewer rows than columns, as
    in a factor model.
    """
    A, P, width = program.A, program.P, program.width
    is_auxiliary = (np.bincount(A.indices, minlength=width) == 1) & (P.diagonal() > 0)
    is_auxiliary[keep] = False
    if not is_auxiliary.any():
        return Reduction(program)
    if dense == "if faster":
        dense = _is_worth_multiplying_out(program, is_auxiliary)
    is_definition = program.rows("zero") & (dense | (row_lengths(A) <= 2))
    entries = (is_auxiliary[A.indices] & is_definition[program.entry_rows]).nonzero()[0]
    pivots = entries[run_starts(program.entry_rows[entries])]  # One for each equation.
    if not pivots.size:
        return Reduction(program)
    return Condensed(program, program.entry_rows[pivots], A.indices[pivots], A.data[pivots])


def _is_worth_multiplying_out(program: Program, is_auxiliary: Array) -> bool:
    """Whether FᵀF has at most ``MAX_COLUMNS_PER_ROW`` times as many entries as F.

    Each column that F uses is taken to have as many entries in FᵀF as the longest row of F. Entries
    are counted, and not rows, because F may hold a factor model for each of several periods.
    """
    A = program.A
    lengths = row_lengths(A)
    in_F = np.zeros(len(lengths), dtype=bool)
    in_F[program.entry_rows[is_auxiliary[A.indices]]] = True
    in_F &= lengths > 2
    is_used = np.bincount(A.indices[in_F.repeat(lengths)], minlength=program.width) > 0
    columns = np.count_nonzero(is_used & ~is_auxiliary)
    longest = int(lengths[in_F].max(initial=0))
    return bool(MAX_COLUMNS_PER_ROW * lengths[in_F].sum() > columns * longest)


def _congruent(P: Any, matrix: Any) -> Any:
    """The sparse matrix matrixᵀ P matrix. If ``matrix`` has dense rows, BLAS does the product."""
    is_quadratic = row_lengths(P) > 0
    quadratic = is_quadratic.nonzero()[0]
    is_sparse = matrix.nnz <= MAX_SPARSE_TERMS * len(quadratic) + P.shape[0]
    if is_sparse or P.shape[0] > MAX_DENSE_VARIABLES:
        return sp.csr_array(matrix.T @ P @ matrix)
    block = matrix[is_quadratic]
    used = np.bincount(block.indices).nonzero()[0]
    block = block.toarray()[:, used]
    is_diagonal = P.nnz == len(quadratic) and (P.indices == quadratic).all()
    weighted = P.data[:, None] * block if is_diagonal else P[quadratic][:, quadratic] @ block
    rows = used.repeat(len(used))
    columns = used[None].repeat(len(used), 0).ravel()
    entries = Entries(rows, columns, (block.T @ weighted).ravel())
    return entries.without_zeros().to_csr(*P.shape)
