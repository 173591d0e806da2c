"""A program that minimises one norm, such as a tracking error, as a quadratic program."""

from dataclasses import replace

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.reduction import Reduction
from cvxport.data.sparse import compressed, row_lengths

#: The matrix rootᵀ root is dense, which pays with up to this many variables for each long row.
VARIABLES_PER_ROW = 6


def is_least_norm(program: Program) -> bool:
    """Whether the objective is just the head of the only cone, a norm that is not too wide."""
    runs, A = list(program.runs()), program.A
    if len(runs) != 1 or program.P.nnz or np.count_nonzero(program.q) != 1:
        return False
    (run, (rows, *others)), lengths = runs[0], row_lengths(A)
    if run.kind != "second-order" or others or run.size < 2 or lengths[rows[0]] != 1:
        return False
    column, entry = A.indices[A.indptr[rows[0]]], A.data[A.indptr[rows[0]]]
    is_head = np.count_nonzero(A.indices == column) == 1 and program.q[column] * entry < 0
    long_rows = np.count_nonzero(lengths[rows[1:]] > 1)
    return bool(is_head and VARIABLES_PER_ROW * long_rows >= program.width)


class LeastSquares(Reduction):
    """The objective weight · ‖target − root @ y‖ becomes ½ ‖target − root @ y‖².

    The two have the same minimiser. The original must be one that ``is_least_norm``.
    """

    def __init__(self, original: Program) -> None:
        A, in_cone = original.A, original.rows("second-order")
        rows = np.flatnonzero(in_cone)
        self.original, self.head, self.rows = original, rows[0], rows[1:]
        self.column, self.entry = A.indices[A.indptr[self.head]], A.data[A.indptr[self.head]]
        self.weight = -original.q[self.column] / self.entry
        self.root, self.target = A[self.rows].toarray(), original.b[self.rows]
        P = compressed(self.root.T @ self.root)
        q, offset = -self.target @ self.root, float(self.target @ self.target / 2)
        self.program = replace(original.keeping(~in_cone), P=P, q=q, offset=offset)

    def undo(self, solution: Solution) -> Solution:
        if not solution.has_point:
            return Solution("failed")
        original, y, z = self.original, solution.y.copy(), np.zeros(len(self.original.b))
        length = np.linalg.norm(misses := self.target - self.root @ y)
        y[self.column], z[self.head] = (original.b[self.head] - length) / self.entry, self.weight
        if length:
            z[self.rows] = -self.weight / length * misses
            z[~original.rows("second-order")] = self.weight / length * solution.z
        return replace(solution, y=y, z=z)
