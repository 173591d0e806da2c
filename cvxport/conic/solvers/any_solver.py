"""Any other solver that CVXPY knows, reached by rewriting the program as a CVXPY problem."""

import math
import signal
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Cones, Program, Solution, Status, triangle_places
from cvxport.errors import InputError, SolverError, UnsupportedProblemError

#: The pip package of each solver whose package is not simply its name in lower case.
_PACKAGES = {
    "SCIP": "pyscipopt",
    "HIGHS": "highspy",
    "GUROBI": "gurobipy",
    "GLPK": "cvxopt",
    "CBC": "cylp",
}
#: Options for solvers whose default accuracy is too low for a proof. The user's override them.
_TIGHT_TOLERANCES: dict[str, dict[str, Any]] = {
    "SCS": {"max_iters": 200_000},
    "ECOS": {"abstol": 1e-10, "reltol": 1e-10, "feastol": 1e-10, "max_iters": 500},
    "HIGHS": {"qp_regularization_value": 1e-12},
    "OSQP": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 200_000, "polishing": True},
}
#: The smallest tolerance that SCS is given. It is a first-order method, and stalls below this.
SCS_MIN_TOLERANCE = 1e-9
#: SCS's tolerance is the wanted relative gap divided by this, since the proven gap is larger than
#: the residuals on which SCS stops.
SCS_SAFETY_FACTOR = 300
#: The name of each solver's time-limit option. "a.b" is the key b of the dictionary option a.
#: A solver that is missing has no such option, or CVXPY does not pass it on; see docs/methods.md.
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
#: CVXPY accepts these solvers' options either as keywords or inside the dictionary option named
#: here. The time limit must go where the user put theirs, so that the two cannot conflict.
_OPTION_GROUPS = {"HIGHS": "highs_options", "SCIP": "scip_params"}
#: The shortest time limit passed on, in seconds. SCS reads 0 as no limit, and OSQP refuses it.
MIN_TIME_LIMIT = 1e-3
#: The longest time limit passed on, in seconds (23 days). GLPK counts milliseconds in 32 bits.
MAX_TIME_LIMIT = 2e6
#: The exceptions that solvers raise for a bad option. CVXPY wraps some in its SolverError.
_OPTION_ERRORS = (TypeError, ValueError, LookupError, AttributeError, OverflowError)
#: CVXPY's statuses as ours. Any other is "inaccurate".
_STATUSES: dict[str, Status] = {
    cp.OPTIMAL: "optimal",
    cp.INFEASIBLE: "infeasible",
    cp.UNBOUNDED: "unbounded",
    "infeasible_or_unbounded": "unbounded",
}


def require_installed(solver: str) -> None:
    """Raise SolverError, with advice on installing, unless this solver is available."""
    if solver in ("CLARABEL", "HIGHS", "SCIP") or solver in cp.installed_solvers():
        return
    if solver in cp.settings.SOLVERS:
        package = _PACKAGES.get(solver, solver.lower())
        cause = f"the solver {solver} is not installed; try `pip install {package}`"
    else:
        cause = f"CVXPY knows no solver named {solver}"
    raise SolverError(f"{cause}. Installed: {', '.join(cp.installed_solvers())}")


def with_time_limit(solver: str, options: Mapping[str, Any], seconds: float) -> dict[str, Any]:
    """A copy of the solver's options with this time limit, unless they have a shorter one."""
    # Copy nested dictionaries too, because CVXPY's interfaces modify the ones they are given.
    settings = {
        name: dict(value) if isinstance(value, Mapping) else value
        for name, value in options.items()
    }
    if solver == "DIFFCP":  # DIFFCP passes its options on to another solver.
        solver = options.get("solve_method", "SCS").upper()
    if solver not in _TIME_OPTIONS or seconds > MAX_TIME_LIMIT:
        return settings
    limit = max(float(seconds), MIN_TIME_LIMIT)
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
    """Solve through CVXPY's interface to ``solver``. The relative ``gap`` sets SCS's tolerance."""
    problem, y, rows = _as_cvxpy_problem(program)
    defaults = dict(_TIGHT_TOLERANCES.get(solver, {}))
    if solver == "SCS":
        defaults["eps_abs"] = defaults["eps_rel"] = max(gap / SCS_SAFETY_FACTOR, SCS_MIN_TOLERANCE)
    settings = with_time_limit(solver, {**defaults, **options}, seconds)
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
    if _was_interrupted(solver, raw):
        # The solver caught Ctrl-C in place of Python's handler, so raise the signal again.
        signal.raise_signal(signal.SIGINT)
        return Solution("failed", detail=f"{solver} was interrupted")

    answer = chain.invert(raw, inverse)
    status = _STATUSES.get(answer.status, "inaccurate")
    detail = f"{solver}: {answer.status}"
    if y.id not in answer.primal_vars:
        return Solution("failed" if status == "inaccurate" else status, detail=detail)
    point = np.ravel(answer.primal_vars[y.id])
    duals: list[Any] = [(answer.dual_vars or {}).get(row.id) for row in rows]
    if any(each is None for each in duals):
        return Solution(status, point, detail=detail)
    z = np.concatenate([np.empty(0), *map(np.ravel, duals)])
    return Solution(status, point, z, detail=detail)


def _as_cvxpy_problem(program: Program) -> tuple[cp.Problem, cp.Variable, list[cp.Constraint]]:
    """The problem, its variable y, and the constraints whose duals make up the dual point z."""
    y = cp.Variable(program.width, integer=(program.integers,) if program.integers.size else False)
    rows: list[cp.Constraint] = []
    memberships = []
    start = 0
    for run in program.cones:
        part = slice(start, start + run.size * run.count)
        start = part.stop
        left, right = program.A[part] @ y, program.b[part]
        if run.kind in ("zero", "nonnegative"):
            rows.append(left == right if run.kind == "zero" else left <= right)
        else:
            slack, in_cone = _conic_slack(run)
            rows.append(left + slack == right)
            memberships += in_cone
    objective = program.q @ y + program.offset
    if program.P.nnz:
        quadratic = np.flatnonzero(np.diff(program.P.indptr))
        block = program.P[quadratic][:, quadratic].toarray()
        objective += cp.quad_form(y[quadratic], block, assume_PSD=True) / 2
    return cp.Problem(cp.Minimize(objective), rows + memberships), y, rows


def _was_interrupted(solver: str, raw: Any) -> bool:
    """Whether a solver that catches Ctrl-C for itself did so, going by the codes in its manual."""
    match solver:
        case "SCS":
            return bool(raw["info"]["status_val"] == -5)
        case "ECOS" | "ECOS_BB":
            info = raw["info"]
            return bool(info["exitFlag"] == -4 or "interrupt" in info["infostring"].lower())
        case "OSQP":
            return "interrupt" in raw.info.status
    return False


def _conic_slack(run: Cones) -> tuple[cp.Expression, list[cp.Constraint]]:
    """A slack vector for a run of cones, and the constraints that keep it in them."""
    if run.kind == "semidefinite":
        order = math.isqrt(2 * run.size)
        i, j, weights = triangle_places(run.size)
        places = np.arange(run.size), i * order + j
        triangle = sp.csr_array((weights, places), shape=(run.size, order**2))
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
