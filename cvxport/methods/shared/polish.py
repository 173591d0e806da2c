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

#: In scaled units, a bound this little below zero suggests an optimum of exactly zero.
NEARLY_ZERO = 1e-9


def polished(program: Program, solution: Solution, seconds: float) -> Solution:
    """Solve again with the inequalities that bind as equations, and the others left out. The judge sees all."""
    inequality = program.rows("nonnegative")
    if -NEARLY_ZERO < solution.bound < 0:
        # Only multipliers that meet no constant can prove zero with no rounding, so leave the other rows out.
        homogeneous = ~(inequality | program.rows("zero")) | (program.b == 0)
        answer, z = solve_clarabel(program.keeping(homogeneous), seconds), np.zeros(len(program.b))
        if answer.has_point:
            z[homogeneous] = answer.z
            if (proof := judged(program, Solution("inaccurate", solution.y, z))).bound >= 0:
                return proof
    if program.is_linear and Dual(program).height <= SIMPLEX_ROWS:
        return solve_program(program, seconds)  # The simplex method does just that, and mends a wrong choice.
    binds = inequality & (solution.z > program.b - program.A @ solution.y)
    face = program.keeping(~inequality).restricted([program.A[binds]], [program.b[binds]], "zero")
    answer, z = solve_clarabel(face, seconds), np.zeros(len(program.b))
    if not answer.has_point:
        return Solution("failed")
    z[~inequality], z[binds] = np.split(answer.z, [np.count_nonzero(~inequality)])
    return judged(program, Solution("inaccurate", answer.y, z))
