"""Replacing exponential cones by smooth terms v · log(v / c) in the objective.

Such terms are entropies, or divergences from a benchmark c. Our interior-point solver takes them
directly, and needs no cone for them.
"""

from dataclasses import replace

import numpy as np
from scipy.special import rel_entr

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.reduction import Reduction
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths, row_numbers

#: The least exponent that is passed to exp. Below it a multiplier would underflow to zero, and so
#: leave the dual cone.
MIN_EXPONENT = -600.0


class Entropies(Reduction):
    """The program without its cones v · exp(x / v) ≤ c, in which c is a positive constant.

    (x, v, c) are the slacks b − Ay of a cone's three rows, listed in ``cones``. Each x must contain
    exactly one variable that is in no other row and whose cost pushes x up. ``columns`` has those
    variables, and ``entries`` their entries in A. At the optimum, x = −v · log(v / c).

    The last rows of ``program`` are v ≥ 0, and the solver must add
    Σ ``weights`` · v · log(v / ``references``) to its objective. Those variables stay, but unused.
    """

    def __init__(self, original: Program, cones: Array, columns: Array, entries: Array) -> None:
        self.original = original
        self.cones = cones
        self.columns, self.entries = columns, entries
        x, v, c = cones.T
        A, b = original.A, original.b
        self.weights = original.q[columns] / entries
        self.references = b[c]

        # Add weights · x to the linear objective, which cancels the costs of those variables. The
        # smooth term equals −weights · x at the optimum, so the total is unchanged.
        q = original.q - self.weights @ A[x]
        q[columns] = 0.0
        offset = original.offset + float(self.weights @ b[x])
        self.kept = ~original.rows("exponential")
        without_cones = replace(original.keeping(self.kept), q=q, offset=offset)
        self.program = without_cones.restricted([A[v]], [b[v]])

    @classmethod
    def of(cls, program: Program) -> "Entropies | None":
        """None unless the program has exponential cones, and they are all of this form."""
        cones = np.flatnonzero(program.rows("exponential")).reshape(-1, 3)
        x, _, c = cones.T
        if not cones.size or row_lengths(program.A)[c].any() or (program.b[c] <= 0).any():
            return None
        rows = program.A[x]
        is_own = program.column_lengths[rows.indices] == 1
        is_own &= program.q[rows.indices] * rows.data > 0
        if not np.array_equal(row_numbers(rows)[is_own], np.arange(len(x))):
            return None
        return cls(program, cones, rows.indices[is_own], rows.data[is_own])

    def undo(self, solution: Solution) -> Solution:
        """Fill in the variables, and put each cone's multipliers on the boundary of its dual."""
        if not solution.has_point:
            return solution
        x, v, c = self.cones.T
        y = solution.y.copy()
        slack = self.original.b - self.original.A @ y
        y[self.columns] += (slack[x] + rel_entr(slack[v].clip(0), self.references)) / self.entries
        z = np.zeros(len(slack))
        z[self.kept], z[v] = np.split(solution.z, [-len(v)])
        z[x] = -self.weights
        z[c] = self.weights * np.exp((-z[v] / self.weights - 1).clip(MIN_EXPONENT))
        return replace(solution, y=y, z=z)
