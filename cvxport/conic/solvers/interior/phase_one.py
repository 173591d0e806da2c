"""Finding a strictly feasible point, for an interior-point method to start from."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Program
from cvxport.conic.solvers.interior.smooth import SmoothConstraints, iterates
from cvxport.data.checks import Array
from cvxport.data.sparse import selector

#: In scaled units, a constraint whose slack is within this of zero holds with equality. If phase I
#: can give no more slack than that, the feasible set has no interior.
ZERO_SLACK = 1e-7
#: After such a phase I, inequalities with less than this scaled slack are made equations.
IMPLIED_EQUATION_SLACK = 10 * ZERO_SLACK
#: If the first guess has this much scaled slack in every inequality, phase I returns it at once.
AMPLE_SLACK = 1e-3
#: The multiple of the identity that phase I uses as its objective's Hessian. The true one is zero,
#: which would allow infinite steps.
DAMPING = 1e-6
#: Phase I has converged at this surrogate duality gap.
CONVERGED_GAP = 1e-11
#: The limit on the Newton steps of phase I.
MAX_STEPS = 200


def with_interior(program: Program, growth: float) -> tuple[Program, Array] | None:
    """An equivalent program and a strictly feasible point of it, or None if none is found.

    Inequalities that can hold only with equality are rewritten as equations. ``growth`` is the
    factor μ by which each step lowers the barrier parameter.
    """
    y, shift = phase_one(program, growth)
    if abs(shift) < ZERO_SLACK:
        slack = program.b - program.A @ y
        is_tight = program.rows("nonnegative") & (slack < IMPLIED_EQUATION_SLACK)
        rows = program.A[is_tight]
        # Relax those inequalities by 1, and add them again as equations.
        program = replace(program, b=program.b + is_tight).restricted([rows], [rows @ y], "zero")
        y, shift = phase_one(program, growth)
    return (program, y) if shift < 0 else None


def phase_one(program: Program, growth: float) -> tuple[Array, float]:
    """Minimise s subject to fᵢ(y) ≤ s and the equations: problem (4-6) of the EVaR paper.

    Return y and the shift s, as soon as s is clearly negative. The shift is infinite if the
    equations have no solution.
    """
    # Add s as the last variable, with s ≥ −1.
    relaxing = _relaxing_direction(program)
    shifted = program.widened(np.ones(1))
    shifted = replace(shifted, A=sp.csr_array(sp.hstack([program.A, -relaxing[:, None]])))
    minus_s = selector(np.array([program.width]), shifted.width, -1.0)
    constraints = SmoothConstraints(shifted.restricted([minus_s], [np.ones(1)]))

    # Start from the solution of the equations that is nearest to a vector of ones.
    G, h = constraints.G[:, :-1], constraints.h
    y = np.ones(program.width)
    y += np.linalg.lstsq(G, h - G @ y)[0]
    if np.abs(G @ y - h).max(initial=0) > ZERO_SLACK:
        return y, np.inf
    slack = program.b - program.A @ y
    of_cones = [np.linalg.norm(slack[rows][1:]) - slack[rows][0] for rows in constraints.cones]
    violation = np.max(np.r_[-slack[program.rows("nonnegative")], of_cones], initial=-1.0)
    if violation < -AMPLE_SLACK:
        return y, float(violation)

    # Follow the central path.
    gradient = np.r_[np.zeros(program.width), 1.0]
    hessian = DAMPING * np.eye(len(gradient))
    y = np.r_[y, violation + 1]
    steps = iterates(lambda y: (y[-1], gradient, hessian.copy), constraints, y, growth)
    for _, point in zip(range(MAX_STEPS), steps):
        y = point.y
        gap = -constraints.values(y) @ point.multipliers
        if y[-1] < -max(float(gap), ZERO_SLACK) or gap < CONVERGED_GAP:
            break
    return y[:-1], float(y[-1])


def _relaxing_direction(program: Program) -> Array:
    """What to add to b to relax every inequality and second-order cone by one unit."""
    direction = program.rows("nonnegative").astype(float)
    direction[[rows.start for kind, rows in program.each_cone() if kind == "second-order"]] = 1.0
    return direction
