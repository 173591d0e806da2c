"""Substituting away the variables that only name an expression in a quadratic objective."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Affine, Program, Solution
from cvxport.conic.reductions.reduction import Reduction
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries, row_lengths, run_starts

#: A dense matrix of more variables than this would take too much memory.
MOST_DENSE = 6000

Condense = bool | Literal["if it pays"]


class Condensed(Reduction):
    """Each equation ``rows[k]`` is solved for y[columns[k]], whose coefficient is ``pivots[k]``.

    ``map`` takes a point of ``program``, in which those columns are unused, to one of the original.
    """

    def __init__(self, original: Program, rows: Array, columns: Array, pivots: Array) -> None:
        self.original, self.rows, self.columns, self.pivots = original, rows, columns, pivots
        A, width, entry_rows = original.A, original.width, original.entry_rows

        # Row k says that y[columns[k]] = (b − the row's other terms) / pivot.
        defined, divisors = np.full(len(original.b), -1), np.ones(len(original.b))
        defined[rows], divisors[rows] = columns, -pivots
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
        """An equation's multiplier is the one that makes the Lagrangian flat in its variable."""
        y, z = self.map.at(solution.y), np.zeros(len(self.kept))
        z[self.kept] = solution.z
        z[self.rows] = -(self.original.q + self.original.P @ y)[self.columns] / self.pivots
        return replace(solution, y=y, z=z)


def condensed(program: Program, keep: Array, dense: Condense) -> Reduction:
    """Write the quadratic objective in the user's variables.

    CVXPY turns ‖Fx‖² into ‖u‖² with u = Fx. This undoes it, except for the columns in ``keep``. The
    columns of u stay, but unused. Unless ``dense``, it is done only where u is a multiple of one
    variable, which costs nothing. It pays unless F has far fewer rows than columns, as a factor
    model has.
    """
    A, P, width = program.A, program.P, program.width
    lone = (np.bincount(A.indices, minlength=width) == 1) & (P.diagonal() > 0)
    lone[keep] = False
    if not lone.any():
        return Reduction(program)
    if dense == "if it pays":
        lengths = row_lengths(A)[program.entry_rows[lone[A.indices]]]
        dense = bool(3 * np.count_nonzero(lengths > 2) >= lengths.max())
    is_definition = program.rows("zero") & (dense | (row_lengths(A) <= 2))
    entries = (lone[A.indices] & is_definition[program.entry_rows]).nonzero()[0]
    firsts = entries[run_starts(program.entry_rows[entries])]
    rows, columns, pivots = program.entry_rows[firsts], A.indices[firsts], A.data[firsts]
    return Condensed(program, rows, columns, pivots) if rows.size else Reduction(program)


def _congruent(P: Any, matrix: Any) -> Any:
    """matrixᵀ P matrix; in BLAS if that is dense."""
    curved = (is_curved := row_lengths(P) > 0).nonzero()[0]
    if matrix.nnz <= 4 * len(curved) + P.shape[0] or P.shape[0] > MOST_DENSE:
        return sp.csr_array(matrix.T @ P @ matrix)
    block = matrix[is_curved]
    used = np.bincount(block.indices).nonzero()[0]
    block = block.toarray()[:, used]
    is_diagonal = P.nnz == len(curved) and (P.indices == curved).all()
    product = block.T @ (P.data[:, None] * block if is_diagonal else P[curved][:, curved] @ block)
    entries = Entries(
        used.repeat(len(used)), used[None].repeat(len(used), 0).ravel(), product.ravel()
    )
    return entries.without_zeros().to_csr(*P.shape)
