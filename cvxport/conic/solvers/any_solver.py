"""Any other solver that CVXPY knows, reached by writing the scaled program as a CVXPY problem again."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Cones, Program, Solution, Status
from cvxport.errors import SolverError, UnsupportedProblemError

_PACKAGES = {"SCIP": "pyscipopt", "HIGHS": "highspy", "GUROBI": "gurobipy", "GLPK": "cvxopt", "CBC": "cylp"}
_TIGHT: dict[str, dict[str, Any]] = {
    "SCS": {"max_iters": 200_000},
    "ECOS": {"abstol": 1e-10, "reltol": 1e-10, "feastol": 1e-10, "max_iters": 500},
    "HIGHS": {"qp_regularization_value": 1e-12},
    "OSQP": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 200_000, "polishing": True},
}
_TIME_OPTIONS = {"SCS": "time_limit_secs", "OSQP": "time_limit", "HIGHS": "time_limit", "GUROBI": "TimeLimit"}
_STATUSES: dict[str, Status] = {
    cp.OPTIMAL: "optimal",
    cp.INFEASIBLE: "infeasible",
    cp.UNBOUNDED: "unbounded",
    "infeasible_or_unbounded": "unbounded",
}


def require_installed(solver: str) -> None:
    if solver in ("CLARABEL", "HIGHS", "SCIP") or solver in cp.installed_solvers():
        return
    known = solver in cp.settings.SOLVERS
    cause = (
        f"the solver {solver} is not installed; try `pip install {_PACKAGES.get(solver, solver.lower())}`"
        if known
        else f"CVXPY knows no solver named {solver}"
    )
    raise SolverError(f"{cause}. Installed: {', '.join(cp.installed_solvers())}")


def solve_with(solver: str, program: Program, seconds: float, options: Mapping[str, Any], gap: float) -> Solution:
    y = cp.Variable(program.width, integer=(program.integers,) if program.integers.size else False)
    rows, memberships, start = [], [], 0
    for run in program.cones:
        part = slice(start, start := start + run.size * run.count)
        left, right = program.A[part] @ y, program.b[part]
        if run.kind in ("zero", "nonnegative"):
            rows.append(left == right if run.kind == "zero" else left <= right)
        else:
            member, inside = _member(run)
            rows.append(left + member == right)
            memberships += inside
    objective = program.q @ y + program.offset
    if program.P.nnz:
        curved = np.flatnonzero(np.diff(program.P.indptr))
        objective += cp.quad_form(y[curved], program.P[curved][:, curved].toarray(), assume_PSD=True) / 2
    problem = cp.Problem(cp.Minimize(objective), rows + memberships)

    accuracy = dict.fromkeys(["eps_abs", "eps_rel"], max(gap / 300, 1e-9)) if solver == "SCS" else {}
    settings = {**_TIGHT.get(solver, {}), **accuracy, **options}
    if solver in _TIME_OPTIONS and seconds < np.inf:
        settings[_TIME_OPTIONS[solver]] = seconds
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # The caller checks the point.
            problem.solve(solver=solver, **settings)
    except cp.SolverError as error:
        if "cannot solve" in str(error):
            raise UnsupportedProblemError(f"{solver} does not take this kind of problem") from None
        return Solution("failed", detail=f"{solver} stopped with an error")

    status, detail = _STATUSES.get(problem.status, "inaccurate"), f"{solver}: {problem.status}"
    if y.value is None:
        return Solution("failed" if status == "inaccurate" else status, detail=detail)
    if any(row.dual_value is None for row in rows):
        return Solution(status, y.value, detail=detail)
    z = np.concatenate([np.empty(0), *(np.ravel(row.dual_value) for row in rows)])
    solution = program.solution(status, y.value, z, detail)
    if program.P.nnz:
        # A solver that turns the quadratic into a cone gets y to half its digits. The bound may be taken at any
        # point, so take it where the Lagrangian is flat.
        flat, slope = y.value.copy(), program.P @ y.value + program.q + program.A.T @ z
        flat[curved] -= np.linalg.lstsq(program.P[curved][:, curved].toarray(), slope[curved], rcond=1e-10)[0]
        solution = replace(solution, bound=max(solution.bound, program.dual_bound(flat, z)))
    return solution


def _member(run: Cones) -> tuple[cp.Expression, list[cp.Constraint]]:
    """A vector that ranges over the cones, and the constraints that keep it there."""
    if run.kind == "semidefinite":
        order = math.isqrt(2 * run.size)
        i, j = np.tril_indices(order)
        weights = np.where(i == j, 1.0, np.sqrt(2))
        triangle = sp.csr_array((weights, (np.arange(run.size), i * order + j)), shape=(run.size, order**2))
        return triangle @ cp.vec(cp.Variable((order, order), PSD=True), order="F"), []
    s = cp.Variable((run.size, run.count))
    if run.kind == "second-order":
        inside = cp.SOC(s[0], s[1:], axis=0) if run.size > 1 else s >= 0
    elif run.kind == "exponential":
        inside = cp.ExpCone(s[0], s[1], s[2])
    elif run.size == 3:
        inside = cp.PowCone3D(s[0], s[1], s[2], run.exponents[0])
    else:
        inside = cp.PowConeND(s[:-1, 0], s[-1, 0], np.array(run.exponents))
    return cp.vec(s, order="F"), [inside]
