"""Finding the logarithms of an objective among a program's exponential cones.

CVXPY writes −β·log(v) as −β·t with the cone exp(t) ≤ v. But that term is also the logarithmic
barrier of the row v ≥ 0. So an interior-point method can do without the cone, if it drives that
row's product slack · multiplier to β instead of to 0. Risk budgets are solved in this way.
"""

from dataclasses import replace

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.reduction import Reduction
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths


class Logarithms(Reduction):
    """The program with each exponential cone c · exp(x / c) ≤ v replaced by the row v ≥ 0.

    Here c is a constant, and x depends on one variable, which appears only here and in the
    objective. At the optimum x = c · log(v / c). So the solver must add −Σ floorsᵢ · log(slackᵢ) to
    the objective of ``program``, where ``floors`` is zero for all but the new rows.
    """

    def __init__(self, original: Program, cones: Array) -> None:
        self.original = original
        self.cones = cones
        self.kept = ~original.rows("exponential")
        A = original.A
        x, c, v = cones.T
        self.columns = A.indices[A.indptr[x]]
        self.entries = A.data[A.indptr[x]]
        # The original objective has the terms −weights · x.
        self.weights = original.q[self.columns] / self.entries
        q = original.q.copy()
        q[self.columns] = 0.0
        self.program = replace(original.keeping(self.kept), q=q).restricted([A[v]], [original.b[v]])
        on_kept_rows = np.zeros(np.count_nonzero(self.kept))
        self.floors = np.concatenate([on_kept_rows, self.weights * original.b[c]])

    @classmethod
    def of(cls, program: Program) -> "Logarithms | None":
        """The reduction; None unless the program has exponential cones, all of the above form."""
        cones = program.rows("exponential").nonzero()[0].reshape(-1, 3)
        if not cones.size:
            return None
        A = program.A
        x, c, _ = cones.T
        lengths = row_lengths(A)
        if not ((lengths[x] == 1).all() and (lengths[c] == 0).all() and (program.b[c] > 0).all()):
            return None
        columns = A.indices[A.indptr[x]]
        entries = A.data[A.indptr[x]]
        appears_once = np.bincount(A.indices)[columns] + row_lengths(program.P)[columns] == 1
        is_maximised = program.q[columns] * entries > 0
        return cls(program, cones) if (appears_once & is_maximised).all() else None

    def undo(self, solution: Solution) -> Solution:
        if not solution.has_point:
            return solution
        x, c, v = self.cones.T
        b = self.original.b
        count = len(self.cones)
        # Set x = c · log(v / c).
        y = solution.y.copy()
        slack = (self.program.b - self.program.A @ y)[-count:]
        y[self.columns] = (b[x] - b[c] * np.log(slack / b[c])) / self.entries
        # Put each cone's three multipliers on the boundary of the dual cone.
        z = np.zeros(len(b))
        z[self.kept] = solution.z[:-count]
        z[x] = -self.weights
        z[v] = solution.z[-count:]
        z[c] = -self.weights * (1 + np.log(z[v] / self.weights))
        return replace(solution, y=y, z=z)
