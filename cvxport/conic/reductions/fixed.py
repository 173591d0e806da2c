"""Taking fixed variables out of a program."""

from dataclasses import replace

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.reduction import Reduction
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths

#: A scaled variable whose lower and upper bounds are within this distance is treated as fixed.
FIXED = 1e-12
#: A scaled row whose variables are all fixed counts as satisfied if its violation is at most this.
FIXED_ROW_TOLERANCE = 1e-9


class Fixed(Reduction):
    """The program over the free variables, with those in the mask ``fixed`` set to ``values``.

    Linear rows that have no free variable are dropped, and so are simple bounds that are not the
    tightest. The dropped rows get multipliers of 0.
    """

    def __init__(self, original: Program, fixed: Array, values: Array) -> None:
        self.y = y = np.where(fixed, values, 0.0)
        self.free = free = np.flatnonzero(~fixed)
        P = original.P[free][:, free]
        q = (original.q + original.P @ y)[free]
        A = original.A[:, free]
        b = original.b - original.A @ y

        is_equation = original.rows("zero")
        is_empty = (row_lengths(A) == 0) & (is_equation | original.rows("nonnegative"))
        violations = np.where(is_equation, np.abs(b), -b)
        self.is_infeasible = (violations[is_empty] > FIXED_ROW_TOLERANCE).any()
        self.kept = ~is_empty
        self.kept[np.delete(original.bound_rows[0], original.tightest_bounds)] = False
        self.program = Program(P, q, original.objective(y), A, b, original.cones).keeping(self.kept)

    def undo(self, solution: Solution) -> Solution:
        if self.is_infeasible:
            return Solution("infeasible")
        y = self.y.copy()
        z = np.zeros(len(self.kept))
        if solution.z.size:
            z[self.kept] = solution.z
        if solution.has_point:
            y[self.free] = solution.y
        return replace(solution, y=y if solution.has_point else y[:0], z=z)


def without_fixed(program: Program, repeats: bool = True) -> Reduction:
    """Remove the variables whose bounds are equal, as an interior-point method needs an interior.

    Nothing is removed if every variable is fixed. With ``repeats``, redundant simple bounds are
    removed even if no variable is fixed.
    """
    low, high = program.box
    fixed = high - low <= FIXED
    drops_repeats = repeats and len(program.bound_rows[0]) > len(program.tightest_bounds)
    if fixed.all() or not (fixed.any() or drops_repeats):
        return Reduction(program)
    return Fixed(program, fixed, low)
