"""One exact solve on the constraints that bind.

An interior-point method stops a little inside every constraint, and its multipliers a little above
zero. That is not good enough for an optimum of exactly zero, or beside a large penalty.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Program, Solution
from cvxport.conic.rotated import mixing, rotated_heads
from cvxport.conic.solvers.clarabel import solve_clarabel
from cvxport.conic.solvers.dispatch import SIMPLEX_ROWS
from cvxport.conic.solvers.highs import Dual
from cvxport.methods.search import NEARLY_ZERO
from cvxport.methods.subproblem import judged, solve_program


def polished(
    program: Program, solution: Solution, seconds: float, needs_zero: bool = True
) -> Solution:
    """Solve again with the inequalities that bind as equations, and the others left out. The judge
    sees all.

    A bound just below 0 is first raised to 0 if it can be, unless there is no need.
    """
    inequality = program.rows("nonnegative")
    if needs_zero and proves_zero(program, solution, seconds):
        return Solution("inaccurate", solution.y, bound=0.0)
    if program.is_linear and Dual(program).height <= SIMPLEX_ROWS:
        # The simplex method does just that, and mends a wrong choice.
        return solve_program(program, seconds)
    binds = inequality & (solution.z > program.b - program.A @ solution.y)
    face = program.keeping(~inequality).restricted([program.A[binds]], [program.b[binds]], "zero")
    answer, z = solve_clarabel(face, seconds), np.zeros(len(program.b))
    if not answer.has_point:
        return Solution("failed")
    z[~inequality], z[binds] = np.split(answer.z, [np.count_nonzero(~inequality)])
    return judged(
        program, Solution("inaccurate", answer.y, z), worth=-np.inf if needs_zero else NEARLY_ZERO
    )


def proves_zero(program: Program, solution: Solution, seconds: float) -> bool:
    """Only multipliers that meet no constant can prove a bound of 0 with no rounding. So relax all
    constants away.
    """
    if not -NEARLY_ZERO < solution.bound < 0:
        return False
    # The quadratic part is never negative.
    program = replace(program, P=sp.csr_array(program.P.shape))
    is_linear, has_constant = program.rows("zero") | program.rows("nonnegative"), program.b != 0
    relaxed = program.keeping(~(is_linear & has_constant))
    if (has_constant & ~is_linear).any():
        # Of a cone such as 1 · v ≥ z², keep only that its factors are not negative.
        heads = rotated_heads(program)
        unmix, is_whole = mixing(len(program.b), heads, 1.0), ~is_linear
        factors = [heads, heads + 1]
        for run, rows in program.runs():
            is_whole[rows] = not (has_constant[rows].any() or np.isin(rows[:, 0], heads).any())
            factors += [rows[:, :-1].ravel()] * (run.kind == "power")
        signs = np.concatenate(factors)
        signs = signs[(unmix @ program.b)[signs] == 0]
        relaxed = program.keeping(is_whole | (is_linear & ~has_constant))
        relaxed = relaxed.restricted(
            [sp.csr_array(unmix @ program.A)[signs]], [np.zeros(len(signs))]
        )
    if relaxed.is_linear and solve_program(relaxed, seconds).bound >= 0:
        return True
    return judged(relaxed, solve_clarabel(relaxed, seconds)).bound >= 0
