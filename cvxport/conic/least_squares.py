"""A program with one norm in its objective, such as a volatility or a tracking error, as a
quadratic program.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.data.checks import Array
from cvxport.data.sparse import compressed, row_lengths


class LeastSquares:
    """For an objective with the term price · ‖target − root @ y‖, which comes from a cone on these
    ``rows``.

    If that ``is_alone``, the point with the least norm has the least square, which ``program``
    minimises.
    """

    def __init__(self, original: Program, rows: Array) -> None:
        self.original, self.head, self.rows = original, rows[0], rows[1:]
        self.column, self.entry = (
            part[original.A.indptr[self.head]] for part in (original.A.indices, original.A.data)
        )
        self.price, self.target = -original.q[self.column] / self.entry, original.b[self.rows]
        self.is_alone = not original.P.nnz and np.count_nonzero(original.q) == 1

    @classmethod
    def of(cls, program: Program) -> "LeastSquares | None":
        """None unless the only cone's head is a variable with just a cost, and the cone is about
        square, or tall.
        """
        runs, A = list(program.runs()), program.A
        if len(runs) != 1:
            return None
        ((run, (rows, *others)),), lengths = runs, row_lengths(A)
        if run.kind != "second-order" or others or run.size < 2 or lengths[rows[0]] != 1:
            return None
        column, entry = A.indices[A.indptr[rows[0]]], A.data[A.indptr[rows[0]]]
        is_lone = np.count_nonzero(A.indices == column) == 1 and not row_lengths(program.P)[column]
        if not (is_lone and program.q[column] * entry < 0):
            return None
        return (
            cls(program, rows)
            if 6 * np.count_nonzero(lengths[rows[1:]] > 1) >= program.width
            else None
        )

    @cached_property
    def root(self) -> Array:
        A, root = self.original.A, np.zeros((len(self.rows), self.original.width))
        part = slice(A.indptr[self.rows[0]], A.indptr[self.rows[-1] + 1])
        root[self.original.entry_rows[part] - self.rows[0], A.indices[part]] = A.data[part]
        return root

    @cached_property
    def rest(self) -> Program:
        """The original without the norm."""
        q = self.original.q.copy()
        q[self.column] = 0.0
        return self.original.keeping(~self.original.rows("second-order")).with_costs(
            q, self.original.offset
        )

    @cached_property
    def program(self) -> Program:
        P, q, offset = (
            compressed(self.root.T @ self.root),
            -self.target @ self.root,
            self.target @ self.target / 2,
        )
        return replace(self.rest, P=P, q=q, offset=float(offset))

    def restored(self, solution: Solution) -> Solution:
        """A solution of ``program`` as one of the original."""
        if not solution.has_point:
            return Solution("failed")
        original, y, z = self.original, solution.y.copy(), np.zeros(len(self.original.b))
        length = np.linalg.norm(misses := self.target - self.root @ y)
        y[self.column], z[self.head] = (original.b[self.head] - length) / self.entry, self.price
        if length:
            z[self.rows] = -self.price / length * misses
            z[~original.rows("second-order")] = self.price / length * solution.z
        return replace(solution, y=y, z=z)
