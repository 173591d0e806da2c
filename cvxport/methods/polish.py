"""Making a solution more accurate by one more solve, on the constraints that bind near it.

An interior-point method stops slightly inside every constraint, with every multiplier slightly
above zero. That is not accurate enough to prove an optimum of exactly zero, or one with a large
penalty in the objective.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Program, Solution
from cvxport.conic.rotated import mixing, rotated_heads
from cvxport.conic.solvers.clarabel import solve_clarabel
from cvxport.conic.solvers.dispatch import SIMPLEX_ROWS
from cvxport.conic.solvers.highs import Dual
from cvxport.data.checks import Array
from cvxport.methods.search import NEARLY_ZERO
from cvxport.methods.subproblem import judged, solve_program


def polished(
    program: Program, solution: Solution, seconds: float, needs_zero: bool = True
) -> Solution:
    """Solve again with the active inequalities as equations, and the inactive ones left out.

    The bound is checked on the full program, so a wrong active set cannot make it false. With
    ``needs_zero``, first try to raise a bound that is just below 0 to exactly 0.
    """
    if needs_zero and proves_zero(program, solution, seconds):
        return Solution("inaccurate", solution.y, bound=0.0)
    if program.is_linear and Dual(program).height <= SIMPLEX_ROWS:
        # A small linear program goes to the simplex method, which finds the active set exactly.
        return solve_program(program, seconds)

    # An inequality counts as active if its multiplier exceeds its slack.
    is_inequality = program.rows("nonnegative")
    is_active = is_inequality & (solution.z > program.b - program.A @ solution.y)
    face = program.keeping(~is_inequality)
    face = face.restricted([program.A[is_active]], [program.b[is_active]], "zero")
    answer = solve_clarabel(face, seconds)
    if not answer.has_point:
        return Solution("failed")
    z = np.zeros(len(program.b))
    z[~is_inequality], z[is_active] = np.split(answer.z, [np.count_nonzero(~is_inequality)])
    least_useful_bound = -np.inf if needs_zero else NEARLY_ZERO
    return judged(program, Solution("inaccurate", answer.y, z), worth=least_useful_bound)


def proves_zero(program: Program, solution: Solution, seconds: float) -> bool:
    """Whether a bound that is just below 0 can be replaced by a proven bound of 0.

    The dual objective has the term −bᵀz, which is free of rounding error only if z is zero wherever
    b is not. So this solves a relaxation that has only the constraints with b = 0.
    """
    if not -NEARLY_ZERO < solution.bound < 0:
        return False
    # ½yᵀPy is never negative, so dropping it is a relaxation too.
    linear = replace(program, P=sp.csr_array(program.P.shape))
    relaxed = _binding_near(linear, np.zeros(program.width), radius=0.0)
    if relaxed.is_linear and solve_program(relaxed, seconds).bound >= 0:
        return True
    return judged(relaxed, solve_clarabel(relaxed, seconds)).bound >= 0


def refined(program: Program, y: Array, radius: float, seconds: float) -> Solution:
    """One step of iterative refinement, for an optimum that is well within ``radius`` of y.

    The program is solved for the correction to y, in units of ``radius``. A solver's error is then
    a fraction of that radius, and not of y. The bound is that of a relaxation, so it is true even
    if the optimum is further away.
    """
    relaxed = _binding_near(program, y, radius)
    P = relaxed.P * radius**2
    q = (relaxed.q + relaxed.P @ y) * radius
    unit = max(np.abs(q).max(), np.abs(P.data).max(initial=0)) or 1.0
    slack = relaxed.b - relaxed.A @ y
    centred = replace(relaxed, P=P / unit, q=q / unit, offset=0.0, b=slack / radius)
    step = solve_clarabel(centred, seconds)
    if not step.has_point:
        return Solution("failed")
    new_y = y + radius * step.y
    new_z = step.z * unit / radius
    answer = judged(relaxed, Solution("inaccurate", new_y, new_z))
    return Solution("inaccurate", answer.y, bound=answer.bound)


def _binding_near(program: Program, y: Array, radius: float) -> Program:
    """A relaxation: the linear rows whose slack at y is within ``radius`` of 0, and the cones that
    are as near to their apex there.
    """
    slack = program.b - program.A @ y
    is_linear = program.rows("zero") | program.rows("nonnegative")
    is_far = np.abs(slack) > radius
    if not (is_far & ~is_linear).any():
        return program.keeping(~(is_linear & is_far))

    # Drop the other cones, and all the rotated cones u·v ≥ ‖x‖². For each factor of a rotated or
    # power cone that is near 0, such as v in 1·v ≥ x², keep the row v ≥ 0.
    heads = rotated_heads(program)
    to_factors = mixing(len(program.b), heads, 1.0)  # From the rows u + v and u − v to 2u and 2v.
    is_kept_cone = ~is_linear
    factor_rows = [heads, heads + 1]
    for run, rows in program.runs():
        is_kept_cone[rows] = not (is_far[rows].any() or np.isin(rows[:, 0], heads).any())
        if run.kind == "power":
            factor_rows.append(rows[:, :-1].ravel())
    factors = np.concatenate(factor_rows)
    factors = factors[np.abs(to_factors @ slack)[factors] <= radius]
    relaxed = program.keeping(is_kept_cone | (is_linear & ~is_far))
    sign_rows = sp.csr_array(to_factors @ program.A)[factors]
    return relaxed.restricted([sign_rows], [(to_factors @ program.b)[factors]])
