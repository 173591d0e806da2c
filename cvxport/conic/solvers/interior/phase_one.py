"""Finding a strictly feasible point, for an interior-point method to start from."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Program
from cvxport.conic.solvers.interior.smooth import SmoothConstraints, iterates
from cvxport.data.checks import Array
from cvxport.data.sparse import selector

#: In scaled units: a shift within NO_ROOM of zero means that there is no interior, and AMPLE_ROOM
#: needs no search.
NO_ROOM, AMPLE_ROOM = 1e-7, 1e-3
#: Phase I has no objective in the other variables. This much curvature keeps its steps finite.
DAMPING = 1e-6
#: It ends at this gap, or after this many steps.
CONVERGED, MAX_STEPS = 1e-11, 200


def with_interior(program: Program, growth: float) -> tuple[Program, Array] | None:
    """A strictly feasible point, after any inequalities that leave no room have been written as
    equations.
    """
    y, shift = phase_one(program, growth)
    if abs(shift) < NO_ROOM:
        pinned = program.rows("nonnegative") & (program.b - program.A @ y < 10 * NO_ROOM)
        rows = program.A[pinned]
        program = replace(program, b=program.b + pinned).restricted([rows], [rows @ y], "zero")
        y, shift = phase_one(program, growth)
    return (program, y) if shift < 0 else None


def phase_one(program: Program, growth: float) -> tuple[Array, float]:
    """Problem (4-6): a point, and a shift s for which it has every fᵢ < s. It stops once s is
    clearly negative.
    """
    heads = _loosening(program)
    shifted = program.widened(np.ones(1))
    shifted = replace(shifted, A=sp.csr_array(sp.hstack([program.A, -heads[:, None]])))
    constraints = SmoothConstraints(
        shifted.restricted([selector(np.array([program.width]), shifted.width, -1.0)], [np.ones(1)])
    )
    y = np.ones(program.width)
    y += np.linalg.lstsq(constraints.G[:, :-1], constraints.h - constraints.G[:, :-1] @ y)[0]
    if np.abs(constraints.G[:, :-1] @ y - constraints.h).max(initial=0) > NO_ROOM:
        return y, np.inf
    slack = program.b - program.A @ y
    misses = [np.linalg.norm(slack[rows][1:]) - slack[rows][0] for rows in constraints.cones]
    worst = np.max(np.r_[-slack[program.rows("nonnegative")], misses], initial=-1.0)
    if worst < -AMPLE_ROOM:
        return y, float(worst)

    slope = np.r_[np.zeros(program.width), 1.0]
    y, damping = np.r_[y, worst + 1], DAMPING * np.eye(len(slope))
    steps = iterates(lambda y: (y[-1], slope, damping.copy), constraints, y, growth)
    for _, point in zip(range(MAX_STEPS), steps):
        y, gap = point.y, -constraints.values(point.y) @ point.multipliers
        if y[-1] < -max(float(gap), NO_ROOM) or gap < CONVERGED:
            break
    return y[:-1], float(y[-1])


def _loosening(program: Program) -> Array:
    """What to add to b to loosen every inequality and cone by one unit."""
    direction = program.rows("nonnegative").astype(float)
    direction[[rows.start for kind, rows in program.each_cone() if kind == "second-order"]] = 1.0
    return direction
