"""Accurate solves of the inner problems whose optimum is the value of a worst-case measure.

Nothing checks such a value afterwards, so an inaccurate answer raises an error.
"""

import signal
import time
from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.errors import LimitError, SolverError

#: The largest relative gap or residual of an answer that is accepted. It is a tenth of the default
#: tolerance of ``cx.solve``.
ACCURACY = 1e-7
#: The relative gap and residual that Clarabel is first asked for.
TARGET_ACCURACY = 1e-10
#: The status code that SCS returns when it was interrupted by Ctrl-C.
SCS_INTERRUPTED = -5

#: The names of Clarabel's settings for its absolute gap, relative gap and residuals.
_TOLERANCES = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
#: Clarabel's options for reporting "almost solved", when it stops early, only within ACCURACY.
_ALMOST_SOLVED = {f"reduced_{name}": ACCURACY for name in _TOLERANCES}
#: Clarabel's options for aiming at TARGET_ACCURACY while accepting ACCURACY.
_TIGHT = _ALMOST_SOLVED | dict.fromkeys(_TOLERANCES, TARGET_ACCURACY)
#: For each solver, the sets of options to try in turn. At a tight tolerance Clarabel can lose
#: feasibility in its last steps; shorter steps, or its default tolerance of 1e-8, then succeed.
_ATTEMPTS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [_TIGHT, _TIGHT | {"max_step_fraction": 0.9}, _ALMOST_SOLVED],
    "SCS": [{"eps_abs": ACCURACY, "eps_rel": ACCURACY}],
}
#: The name of each solver's option for a time limit in seconds.
_TIME_OPTIONS = {"CLARABEL": "time_limit", "SCS": "time_limit_secs"}


def accurate_optimum(
    problem: cp.Problem,
    solver: str,
    purpose: str,
    seconds: float = np.inf,
    also_accepted: tuple[str, ...] = (),
) -> float:
    """The optimal value by ``"CLARABEL"`` or ``"SCS"``, or an error that names the ``purpose``.

    The value is infinite if the problem is infeasible or unbounded. ``also_accepted`` lists further
    CVXPY statuses to accept from Clarabel.
    """
    data, chain, inverse = problem.get_problem_data(solver, solver_opts={})
    almost = (cp.OPTIMAL_INACCURATE, *also_accepted)
    deadline = time.perf_counter() + seconds
    for options in _ATTEMPTS[solver]:
        limit = {_TIME_OPTIONS[solver]: seconds} if seconds < np.inf else {}
        raw = chain.solve_via_data(problem, data, solver_opts=options | limit)
        if solver == "SCS" and raw["info"]["status_val"] == SCS_INTERRUPTED:
            # SCS caught the Ctrl-C before Python could. Send it again, so that Python sees it.
            signal.raise_signal(signal.SIGINT)

        # Accept "inaccurate" only from Clarabel. From SCS it has no error bound: it is the last
        # iterate when the time or the iterations ran out.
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
