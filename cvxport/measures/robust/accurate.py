"""Solving a problem whose optimum is a measure's value. Nothing checks that answer later, so a
rough one is refused.
"""

import signal
import time
from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.errors import LimitError, SolverError

#: The largest relative gap or residual of an answer that is used: a tenth of the default tolerance
#: of a solve.
ACCURACY = 1e-7
#: The status of an SCS run that caught Ctrl-C.
SCS_INTERRUPTED = -5

_TOLERANCES = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
#: When Clarabel stops short of its aim, it says "almost solved" only if these are met.
_ALMOST_SOLVED = {f"reduced_{name}": ACCURACY for name in _TOLERANCES}
_TIGHT = _ALMOST_SOLVED | dict.fromkeys(_TOLERANCES, 1e-10)
#: The options to try in turn. Clarabel can lose feasibility in pursuit of the last digits; shorter
#: steps or its default aim of 1e-8 then succeed.
_ATTEMPTS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [_TIGHT, _TIGHT | {"max_step_fraction": 0.9}, _ALMOST_SOLVED],
    "SCS": [{"eps_abs": ACCURACY, "eps_rel": ACCURACY}],
}
_TIME_OPTIONS = {"CLARABEL": "time_limit", "SCS": "time_limit_secs"}


def accurate_optimum(
    problem: cp.Problem,
    solver: str,
    purpose: str,
    seconds: float = np.inf,
    also_accepted: tuple[str, ...] = (),
) -> float:
    """Solve with ``"CLARABEL"`` or ``"SCS"``, or raise. The optimum is infinite if the solver is
    sure there is none. Clarabel may end with a status that is ``also_accepted``.
    """
    data, chain, inverse = problem.get_problem_data(solver, solver_opts={})
    almost = (cp.OPTIMAL_INACCURATE, *also_accepted)
    deadline = time.perf_counter() + seconds
    for options in _ATTEMPTS[solver]:
        limit = {_TIME_OPTIONS[solver]: seconds} if seconds < np.inf else {}
        raw = chain.solve_via_data(problem, data, solver_opts=options | limit)
        if solver == "SCS" and raw["info"]["status_val"] == SCS_INTERRUPTED:
            # SCS took the signal from Python's handler, so hand it back.
            signal.raise_signal(signal.SIGINT)

        # SCS's "inaccurate" promises nothing: it is whatever iterate it had when its time or its
        # iterations ran out.
        solution = chain.invert(raw, inverse)
        is_almost_solved = solver == "CLARABEL" and solution.status in almost
        if is_almost_solved or solution.status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
            problem.unpack(solution)
            return float(problem.value)
        seconds = deadline - time.perf_counter()
        if seconds <= 0:
            raise LimitError(f"the time limit was reached in the search for {purpose}")
    raise SolverError(
        f"{solver} could not find {purpose} accurately ({solution.status}); "
        "an uncertainty set may be unbounded, or so nearly empty that it needs widening"
    )
