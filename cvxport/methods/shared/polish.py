"""One exact solve on the constraints that bind.

An interior-point method stops a little inside every constraint, and its multipliers a little above zero. That is
not good enough for an optimum of exactly zero, or beside a large penalty.
"""

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.clarabel import solve_clarabel
from cvxport.conic.solvers.dispatch import SIMPLEX_ROWS
from cvxport.conic.solvers.highs import Dual
from cvxport.methods.shared.subproblem import judged, solve_program


def polished(program: Program, solution: Solution, seconds: float) -> Solution:
    """Solve again with the inequalities that bind as equations, and the others left out. The judge sees all."""
    if program.is_linear and Dual(program).height <= SIMPLEX_ROWS:
        return solve_program(program, seconds)  # The simplex method does just that, and mends a wrong choice.
    inequality = program.rows("nonnegative")
    binds = inequality & (solution.z > program.b - program.A @ solution.y)
    face = program.keeping(~inequality).restricted([program.A[binds]], [program.b[binds]], "zero")
    answer = solve_clarabel(face, seconds)
    if not answer.has_point:
        return Solution("failed")
    z = np.zeros(len(program.b))
    z[~inequality], z[binds] = np.split(answer.z, [np.count_nonzero(~inequality)])
    return judged(program, Solution("inaccurate", answer.y, z))
