"""Clarabel: an interior-point solver for any cone program without integers."""

import math
from collections.abc import Mapping
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Cones, Program, Solution, Status
from cvxport.conic.solvers.interrupt import deferred_interrupt
from cvxport.errors import InputError, SolverError

#: It holds a few dense matrices with an entry for each pair of entries of a semidefinite cone.
MOST_MEMORY = 8e9

#: Refining each linear solve takes a third of the time, and only the last digits need it.
UNREFINED = {"iterative_refinement_enable": False}
ROUGH = UNREFINED | {"tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7, "tol_feas": 1e-7}

_STATUSES: dict[str, Status] = {
    "Solved": "optimal",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
    "MaxTime": "limit",
}


def solve_clarabel(program: Program, seconds: float, options: Mapping[str, Any] | None = None) -> Solution:
    solution = _solve(program, seconds, options)
    if solution.status == "inaccurate" and "AlmostSolved" not in solution.detail and _falls_for_ever(program, seconds):
        return Solution("unbounded")
    return solution


def _solve(program: Program, seconds: float, options: Mapping[str, Any] | None = None) -> Solution:
    needed = 32 * sum(run.count * run.size**2 for run in program.cones if run.kind == "semidefinite")
    if needed > MOST_MEMORY:
        raise SolverError(f"Clarabel would need about {needed / 1e9:.0f} GB for these semidefinite cones; try SCS")
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, seconds
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = 1e-11, 1e-11, 1e-10
    if not program.rows("semidefinite").any():
        # Measured: the supernodal factorisation, and threads, pay only on a dense block of hundreds of columns.
        settings.max_threads = 1
        heights = np.bincount(program.A.indices, minlength=program.width) + np.diff(program.P.indptr)
        settings.direct_solve_method = "qdldl" if np.count_nonzero(heights > 100) < 200 else "auto"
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


def _falls_for_ever(program: Program, seconds: float) -> bool:
    """Whether there is a direction of endless descent. Clarabel can miss one when nothing but equations hold."""
    ones = np.ones(program.width)
    ray = _solve(program.recession().boxed(np.arange(program.width), -ones, ones), seconds)
    return ray.status == "optimal" and bool(program.q @ ray.y < -1e-6)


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
