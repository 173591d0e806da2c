"""Any other solver that CVXPY knows, reached by writing the scaled program as a CVXPY problem
again.
"""

import math
import signal
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Cones, Program, Solution, Status, triangle_places
from cvxport.errors import InputError, SolverError, UnsupportedProblemError

_PACKAGES = {
    "SCIP": "pyscipopt",
    "HIGHS": "highspy",
    "GUROBI": "gurobipy",
    "GLPK": "cvxopt",
    "CBC": "cylp",
}
_TIGHT: dict[str, dict[str, Any]] = {
    "SCS": {"max_iters": 200_000},
    "ECOS": {"abstol": 1e-10, "reltol": 1e-10, "feastol": 1e-10, "max_iters": 500},
    "HIGHS": {"qp_regularization_value": 1e-12},
    "OSQP": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 200_000, "polishing": True},
}
#: SCS is a first-order method, and stalls before this accuracy.
SCS_BEST = 1e-9
#: Each solver's option for a time limit. A dot means that it goes inside another option, which is a
#: dictionary. The solvers that are missing have no such option, or CVXPY does not pass it on;
#: docs/methods.md lists them.
_TIME_OPTIONS = {
    "CBC": "maximumSeconds",
    "CLARABEL": "time_limit",
    "COPT": "TimeLimit",
    "COSMO": "time_limit",
    "CPLEX": "cplex_params.timelimit",
    "CUOPT": "time_limit",
    "GLOP": "time_limit_sec",
    "GLPK": "glpk.tm_lim",
    "GLPK_MI": "tm_lim",
    "GUROBI": "TimeLimit",
    "HIGHS": "time_limit",
    "KNITRO": "maxtime",
    "MOREAU": "time_limit",
    "MOSEK": "mosek_params.MSK_DPAR_OPTIMIZER_MAX_TIME",
    "NAG": "nag_params.Time Limit",
    "OSQP": "time_limit",
    "PDCS": "time_limit_secs",
    "PDLP": "time_limit_sec",
    "QPALM": "time_limit",
    "SCIP": "limits/time",
    "SCIPY": "scipy_options.time_limit",
    "SCS": "time_limit_secs",
    "XPRESS": "timelimit",
}
#: CVXPY takes these solvers' options either directly or inside this one, and the two must not
#: disagree.
_OPTION_GROUPS = {"HIGHS": "highs_options", "SCIP": "scip_params"}
#: In seconds. SCS reads a limit of 0 as none, and OSQP refuses it.
SHORTEST_LIMIT = 1e-3
#: In seconds, 23 days. GLPK counts milliseconds in 32 bits, so a longer limit is not passed on.
LONGEST_LIMIT = 2e6
#: The ways in which solvers refuse an option. CVXPY wraps some of these in its SolverError.
_OPTION_ERRORS = (TypeError, ValueError, LookupError, AttributeError, OverflowError)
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
        f"the solver {solver} is not installed; try `pip install"
        f" {_PACKAGES.get(solver, solver.lower())}`"
        if known
        else f"CVXPY knows no solver named {solver}"
    )
    raise SolverError(f"{cause}. Installed: {', '.join(cp.installed_solvers())}")


def with_time_limit(solver: str, options: Mapping[str, Any], seconds: float) -> dict[str, Any]:
    """A copy of CVXPY's options for this solver, with the time limit. A shorter limit that is there
    already stays.
    """
    # CVXPY's interfaces change the dictionaries that they are given, so the inner ones are copied
    # too.
    settings = {
        name: dict(value) if isinstance(value, Mapping) else value
        for name, value in options.items()
    }
    if solver == "DIFFCP":  # It passes its options on to another solver.
        solver = options.get("solve_method", "SCS").upper()
    if solver not in _TIME_OPTIONS or seconds > LONGEST_LIMIT:
        return settings
    limit = max(float(seconds), SHORTEST_LIMIT)
    if solver in ("GLPK", "GLPK_MI"):
        limit = math.ceil(1000 * limit)
    group, _, name = _TIME_OPTIONS[solver].rpartition(".")
    if name in settings.get(_OPTION_GROUPS.get(solver, ""), {}):
        group = _OPTION_GROUPS[solver]
    place = settings.setdefault(group, {}) if group else settings
    given = place.get(name)
    if not (isinstance(given, int | float) and 0 < given < limit):
        place[name] = limit
    return settings


def solve_with(
    solver: str, program: Program, seconds: float, options: Mapping[str, Any], gap: float
) -> Solution:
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
        objective += (
            cp.quad_form(y[curved], program.P[curved][:, curved].toarray(), assume_PSD=True) / 2
        )
    problem = cp.Problem(cp.Minimize(objective), rows + memberships)

    accuracy = (
        dict.fromkeys(["eps_abs", "eps_rel"], max(gap / 300, SCS_BEST)) if solver == "SCS" else {}
    )
    settings = with_time_limit(solver, {**_TIGHT.get(solver, {}), **accuracy, **options}, seconds)
    try:
        data, chain, inverse = problem.get_problem_data(solver, solver_opts=settings)
    except cp.SolverError:
        raise UnsupportedProblemError(f"{solver} does not take this kind of problem") from None
    try:
        raw = chain.solve_via_data(problem, data, False, False, settings)
    except (cp.SolverError, *_OPTION_ERRORS) as error:
        cause = error.__context__ if isinstance(error, cp.SolverError) else error
        if options and isinstance(cause, _OPTION_ERRORS):
            raise InputError(f"{solver} failed with the options {dict(options)}: {cause}") from None
        return Solution("failed", detail=f"{solver} stopped with an error: {error}")
    if _was_interrupted(solver, raw):  # It took the signal from Python's handler, so hand it back.
        signal.raise_signal(signal.SIGINT)
        return Solution("failed", detail=f"{solver} was interrupted")

    answer = chain.invert(raw, inverse)
    status, detail = _STATUSES.get(answer.status, "inaccurate"), f"{solver}: {answer.status}"
    if y.id not in answer.primal_vars:
        return Solution("failed" if status == "inaccurate" else status, detail=detail)
    point = np.ravel(answer.primal_vars[y.id])
    duals: list[Any] = [(answer.dual_vars or {}).get(row.id) for row in rows]
    if any(each is None for each in duals):
        return Solution(status, point, detail=detail)
    return Solution(
        status, point, np.concatenate([np.empty(0), *map(np.ravel, duals)]), detail=detail
    )


def _was_interrupted(solver: str, raw: Any) -> bool:
    """Whether a solver that catches Ctrl-C for itself did so, going by the codes in its manual."""
    match solver:
        case "SCS":
            return bool(raw["info"]["status_val"] == -5)
        case "ECOS" | "ECOS_BB":
            return bool(
                raw["info"]["exitFlag"] == -4 or "interrupt" in raw["info"]["infostring"].lower()
            )
        case "OSQP":
            return "interrupt" in raw.info.status
    return False


def _member(run: Cones) -> tuple[cp.Expression, list[cp.Constraint]]:
    """A vector that ranges over the cones, and the constraints that keep it there."""
    if run.kind == "semidefinite":
        order = math.isqrt(2 * run.size)
        i, j, weights = triangle_places(run.size)
        triangle = sp.csr_array(
            (weights, (np.arange(run.size), i * order + j)), shape=(run.size, order**2)
        )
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
