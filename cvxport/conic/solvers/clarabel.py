"""Clarabel: an interior-point solver for any cone program without integers."""

import math
import os
import threading
from collections.abc import Mapping
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Cones, Program, Shortfall, Solution, Status
from cvxport.conic.reductions.entropic import InExponentialCones
from cvxport.conic.solvers.interrupt import interruptibly, is_brief
from cvxport.errors import InputError, SolverError

#: It holds a few dense matrices with an entry for each pair of entries of a semidefinite cone.
MOST_MEMORY = 8e9

#: Refining each linear solve takes a third of the time, and only the last digits need it.
ROUGH = {
    "iterative_refinement_enable": False,
    "tol_gap_abs": 1e-7,
    "tol_gap_rel": 1e-7,
    "tol_feas": 1e-7,
}
#: Shorter steps keep further from the edge of a cone, where nearly parallel rows make it stall.
CAUTIOUS = {"max_step_fraction": 0.9}

_STATUSES: dict[str, Status] = {
    "Solved": "optimal",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
    "MaxTime": "limit",
}
_SHORTFALLS: dict[str, Shortfall] = {
    "AlmostSolved": "almost solved",
    "InsufficientProgress": "stalled",
}


#: Asking for more digits than a proof needs leaves room for a guess of the units that is somewhat
#: off.
TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-10}

_threads = {"max_threads": 0}  # As many as it likes.
# Its pool of threads does not survive a fork, and it would wait for them.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _threads.update(max_threads=1))


def solve_clarabel(
    program: Program, seconds: float, options: Mapping[str, Any] | None = None
) -> Solution:
    if program.rows("entropic").any():
        longer = InExponentialCones(program)
        return longer.undo(solve_clarabel(longer.program, seconds, options))
    needed = 32 * sum(
        run.count * run.size**2 for run in program.cones if run.kind == "semidefinite"
    )
    if needed > MOST_MEMORY:
        raise SolverError(
            f"Clarabel would need about {needed / 1e9:.0f} GB for these semidefinite cones; try SCS"
        )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = (
        False,
        seconds,
        _threads["max_threads"],
    )
    if not program.rows("semidefinite").any():
        # Measured: the supernodal factorisation, and threads, pay only on a dense block of hundreds
        # of columns.
        settings.max_threads = 1
        heights = program.column_lengths
        settings.direct_solve_method = "qdldl" if np.count_nonzero(heights > 100) < 200 else "auto"
    for name, value in {**TIGHT, **(options or {})}.items():
        try:
            setattr(settings, name, value)
        except (AttributeError, TypeError, OverflowError):
            raise InputError(f"Clarabel does not take the option {name}={value!r}") from None
    cones = [cone for run in program.cones for cone in [_cone(run)] * run.count]
    P = sp.triu(program.P, format="csc") if program.P.nnz else program.P.tocsc()
    data, stopped = (P, program.q, program.A.tocsc(), program.b, cones, settings), threading.Event()

    def solve(is_watched: bool = True) -> Solution:
        solver = clarabel.DefaultSolver(*data)
        if is_watched:
            solver.set_termination_callback(lambda _: stopped.is_set())
        answer = solver.solve()
        status, detail = (
            _STATUSES.get(str(answer.status), "inaccurate"),
            f"Clarabel: {answer.status}",
        )
        y = np.array([] if status in ("infeasible", "unbounded") else answer.x)
        return Solution(
            status,
            y,
            np.array(answer.z),
            detail=detail,
            shortfall=_SHORTFALLS.get(str(answer.status)),
        )

    try:
        return (
            solve(False)
            if is_brief(program.A) and is_brief(P) and not needed
            else interruptibly(solve, stopped.set)
        )
    except BaseException as error:
        # It checks them only now, and raises a plain Exception.
        if str(error).startswith("Bad settings"):
            raise InputError(f"Clarabel does not take the options {options}: {error}") from None
        # It is no Exception, and its class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return Solution("failed", detail=f"Clarabel: {error}")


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
