"""A program whose objective is one norm, such as a volatility or a tracking error, as a quadratic program."""

from dataclasses import replace

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.data.checks import Array
from cvxport.data.sparse import compressed


class LeastSquares:
    """The point with the least ‖b − Ay‖ on the cone's rows has the least square, which ``program`` minimises."""

    def __init__(self, original: Program, rows: Array) -> None:
        self.original, self.head, self.rows, self.kept = original, rows[0], rows[1:], ~original.rows("second-order")
        self.root, self.target = original.A[rows[1] : rows[-1] + 1].toarray(), original.b[self.rows]
        P, q, offset = compressed(self.root.T @ self.root), -self.target @ self.root, self.target @ self.target / 2
        self.program = replace(original.keeping(self.kept), P=P, q=q, offset=float(offset))

    @classmethod
    def of(cls, program: Program) -> "LeastSquares | None":
        """None unless the only cost is that of the head of the only cone, and the cone is about square, or tall."""
        runs, costly, A = list(program.runs()), np.flatnonzero(program.q), program.A
        if program.P.nnz or len(runs) != 1 or len(costly) != 1:
            return None
        ((run, (rows, *others)),) = runs
        if run.kind != "second-order" or others or run.size < 2 or np.count_nonzero(A.indices == costly[0]) != 1:
            return None
        head, lengths = slice(*A.indptr[rows[0] : rows[0] + 2]), np.diff(A.indptr)[rows[1:]]
        is_lone = np.array_equal(A.indices[head], costly) and program.q[costly[0]] * A.data[head][0] < 0
        return cls(program, rows) if is_lone and 3 * np.count_nonzero(lengths > 1) >= program.width / 2 else None

    def restored(self, solution: Solution) -> Solution:
        """A solution of ``program`` as one of the original."""
        if not solution.has_point:
            return Solution("failed")
        original, y, z = self.original, solution.y.copy(), np.zeros(len(self.kept))
        column, entry = (part[original.A.indptr[self.head]] for part in (original.A.indices, original.A.data))
        length, price = np.linalg.norm(misses := self.target - self.root @ y), -original.q[column] / entry
        y[column], z[self.head] = (original.b[self.head] - length) / entry, price
        if length:
            z[self.rows], z[self.kept] = -price / length * misses, price / length * solution.z
        return replace(solution, y=y, z=z)
