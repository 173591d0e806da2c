"""Clarabel: an interior-point solver for any cone program without integers."""

import math
from collections.abc import Mapping
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from cvxport.errors import InputError
from cvxport.solvers.conic.interrupt import deferred_interrupt
from cvxport.solvers.conic.program import Cones, Program, Solution, Status

_STATUSES: dict[str, Status] = {
    "Solved": "optimal",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
    "MaxTime": "limit",
}


def solve_clarabel(program: Program, seconds: float, options: Mapping[str, Any] | None = None) -> Solution:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, seconds
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = 1e-11, 1e-11, 1e-10
    settings.max_threads = 0 if program.rows("semidefinite").any() else 1  # Small factorisations lose by threads.
    for name, value in (options or {}).items():
        try:
            setattr(settings, name, value)
        except (AttributeError, TypeError):
            raise InputError(f"Clarabel does not take the option {name}={value!r}") from None
    cones = [cone for run in program.cones for cone in [_cone(run)] * run.count]
    P = sp.triu(program.P, format="csc") if program.P.nnz else program.P.tocsc()
    with deferred_interrupt() as interrupted:
        solver = clarabel.DefaultSolver(P, program.q, program.A.tocsc(), program.b, cones, settings)
        solver.set_termination_callback(interrupted)
        answer = solver.solve()
    status = _STATUSES.get(str(answer.status), "inaccurate")
    if status in ("infeasible", "unbounded"):
        return Solution(status)
    return program.solution(status, np.array(answer.x), np.array(answer.z), f"Clarabel: {answer.status}")


def _cone(run: Cones) -> Any:
    match run.kind:
        case "zero":
            return clarabel.ZeroConeT(run.size)
        case "nonnegative":
            return clarabel.NonnegativeConeT(run.size)
        case "second-order":
            return clarabel.SecondOrderConeT(run.size)
        case "semidefinite":
            return clarabel.PSDTriangleConeT(math.isqrt(2 * run.size))
        case "exponential":
            return clarabel.ExponentialConeT()
        case "power" if run.size == 3:
            return clarabel.PowerConeT(run.exponents[0])
    return clarabel.GenPowerConeT(list(run.exponents), 1)
