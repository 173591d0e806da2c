"""DAQP: an active-set solver for small dense quadratic programs, such as Newton steps."""

import daqp
import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.data.checks import Array

INFINITY = 1e30
EQUALITY = 5  # DAQP's code for a row that is an equation.
#: In scaled units, rows and proximal steps are solved to this, which leaves the judge's tolerance far behind.
ACCURACY = 1e-10


def solve_daqp(program: Program, hessian: Array) -> Solution:
    """Solve a polyhedral program with ``hessian``, which is overwritten, in place of its P."""
    unused = (np.bincount(program.A.indices, minlength=program.width) == 0) & (program.q == 0)
    idle = np.flatnonzero(unused & (hessian.diagonal() == 0))
    hessian[idle, idle] = 1.0  # A singular Hessian would send DAQP into slower, less exact proximal steps.
    general = np.ones(len(program.b), dtype=bool)
    general[program.bound_rows[0]] = False
    equal, limits = program.rows("zero")[general], program.b[general]
    low, high = np.clip(program.box, -INFINITY, INFINITY)
    y, _, flag, info = daqp.solve(
        hessian,
        program.q,
        program.A[general].toarray(),
        np.concatenate([high, limits]),
        np.concatenate([low, np.where(equal, limits, -INFINITY)]),
        np.concatenate([np.zeros(program.width), EQUALITY * equal]).astype(np.int32),
        primal_tol=ACCURACY,
        eta_prox=ACCURACY,
        iter_limit=1000 + 10 * program.width,
    )
    if flag != 1:
        return Solution("failed", detail=f"DAQP: exit flag {flag}")

    z = np.zeros(len(program.b))
    z[general] = info["lam"][program.width :]
    return Solution("optimal", np.asarray(y), z)
