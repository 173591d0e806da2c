"""A program that minimises one norm, such as a tracking error, as a quadratic program."""

from dataclasses import replace

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.reduction import Reduction
from cvxport.data.sparse import compressed, row_lengths

#: Squaring ‖Fy‖ makes the dense matrix FᵀF. That is faster than the cone only if the program has at
#: most this many variables for each row of F with more than one entry.
MAX_VARIABLES_PER_ROW = 6


def is_least_norm(program: Program) -> bool:
    """Whether the program minimises t subject to one cone ‖g − Fy‖ ≤ t and linear rows without t.

    It is also False if F has too few rows for ``LeastSquares`` to be faster.
    """
    runs = list(program.runs())
    if len(runs) != 1 or program.P.nnz or np.count_nonzero(program.q) != 1:
        return False
    run, (rows, *other_cones) = runs[0]
    A = program.A
    lengths = row_lengths(A)
    if run.kind != "second-order" or other_cones or run.size < 2 or lengths[rows[0]] != 1:
        return False
    column = A.indices[A.indptr[rows[0]]]
    entry = A.data[A.indptr[rows[0]]]
    minimises_t = np.count_nonzero(A.indices == column) == 1 and program.q[column] * entry < 0
    long_rows = np.count_nonzero(lengths[rows[1:]] > 1)
    return bool(minimises_t and MAX_VARIABLES_PER_ROW * long_rows >= program.width)


class LeastSquares(Reduction):
    """The program with ½ ‖g − Fy‖² in place of the objective weight · ‖g − Fy‖.

    Here g is ``target`` and F is ``root``. The two have the same minimiser. ``is_least_norm`` must
    be true of the original.
    """

    def __init__(self, original: Program) -> None:
        self.original = original
        A = original.A
        in_cone = original.rows("second-order")
        rows = np.flatnonzero(in_cone)
        # The cone's first row holds only the epigraph variable, and the others the norm's argument.
        self.head = rows[0]
        self.rows = rows[1:]
        self.column = A.indices[A.indptr[self.head]]
        self.entry = A.data[A.indptr[self.head]]
        self.weight = -original.q[self.column] / self.entry
        self.root = A[self.rows].toarray()
        self.target = original.b[self.rows]

        P = compressed(self.root.T @ self.root)
        q = -self.target @ self.root
        offset = float(self.target @ self.target / 2)
        self.program = replace(original.keeping(~in_cone), P=P, q=q, offset=offset)

    def undo(self, solution: Solution) -> Solution:
        if not solution.has_point:
            return Solution("failed")
        original = self.original
        y = solution.y.copy()
        residuals = self.target - self.root @ y
        norm = np.linalg.norm(residuals)
        y[self.column] = (original.b[self.head] - norm) / self.entry
        z = np.zeros(len(original.b))
        z[self.head] = self.weight
        # The gradient of weight · ‖r‖ is weight / ‖r‖ times that of ½ ‖r‖², so the multipliers are
        # multiplied by the same factor.
        if norm:
            z[self.rows] = -self.weight / norm * residuals
            z[~original.rows("second-order")] = self.weight / norm * solution.z
        return replace(solution, y=y, z=z)
