"""Finding the logarithms of an objective among a program's exponential cones.

CVXPY writes −β·log(v) as −β·t with the cone exp(t) ≤ v. To an interior-point method it is simply
the row v ≥ 0, on which it stops lowering the barrier at β. That is how risk budgets are solved.
"""

from dataclasses import replace

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.reduction import Reduction
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths


class Logarithms(Reduction):
    """For cones c · exp(x / c) ≤ v, where c is a constant and x is a variable that is only there to
    be maximised.

    ``program`` has a row v ≥ 0 for each of them, and −``floors`` · log(slack) is to be added to its
    objective.
    """

    def __init__(self, original: Program, cones: Array) -> None:
        self.original, self.cones, self.kept = original, cones, ~original.rows("exponential")
        A, (x, c, v), q = original.A, cones.T, original.q.copy()
        self.columns, self.entries = A.indices[A.indptr[x]], A.data[A.indptr[x]]
        self.prices, q[self.columns] = q[self.columns] / self.entries, 0.0
        self.program = replace(original.keeping(self.kept), q=q).restricted([A[v]], [original.b[v]])
        self.floors = np.concatenate(
            [np.zeros(np.count_nonzero(self.kept)), self.prices * original.b[c]]
        )

    @classmethod
    def of(cls, program: Program) -> "Logarithms | None":
        """None unless the program has exponential cones, and they are all of this form."""
        A, cones = program.A, program.rows("exponential").nonzero()[0].reshape(-1, 3)
        if not cones.size:
            return None
        (x, c, _), lengths = cones.T, row_lengths(A)
        if not ((lengths[x] == 1).all() and (lengths[c] == 0).all() and (program.b[c] > 0).all()):
            return None
        columns, entries = A.indices[A.indptr[x]], A.data[A.indptr[x]]
        is_lone = np.bincount(A.indices)[columns] + row_lengths(program.P)[columns] == 1
        return cls(program, cones) if (is_lone & (program.q[columns] * entries > 0)).all() else None

    def undo(self, solution: Solution) -> Solution:
        if not solution.has_point:
            return solution
        (x, c, v), b, count = self.cones.T, self.original.b, len(self.cones)
        y, z = solution.y.copy(), np.zeros(len(b))
        slack = (self.program.b - self.program.A @ y)[-count:]
        y[self.columns] = (b[x] - b[c] * np.log(slack / b[c])) / self.entries
        z[self.kept], z[x], z[v] = solution.z[:-count], -self.prices, solution.z[-count:]
        z[c] = -self.prices * (1 + np.log(z[v] / self.prices))
        return replace(solution, y=y, z=z)
