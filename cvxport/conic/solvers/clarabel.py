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
from cvxport.conic.solvers.interrupt import interruptibly, solves_instantly
from cvxport.errors import InputError, SolverError

#: In bytes. A program whose semidefinite cones need more memory than this is refused.
MAX_SEMIDEFINITE_BYTES = 8e9
#: For a semidefinite cone of m entries Clarabel holds about four dense m × m matrices of floats.
BYTES_PER_ENTRY_PAIR = 32
#: A variable with more entries than this in A and P counts as a dense column.
DENSE_COLUMN_ENTRIES = 100
#: With fewer dense columns than this, the simple factorisation (QDLDL) was measured to be quicker
#: than the supernodal one.
MIN_SUPERNODAL_COLUMNS = 200

#: The default tolerances. They are tighter than a proof needs, in case the scaling is imperfect.
TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-10}
#: Options for a solve to seven digits. Iterative refinement takes a third of the time, and only
#: further digits need it.
LOW_ACCURACY = {
    "iterative_refinement_enable": False,
    "tol_gap_abs": 1e-7,
    "tol_gap_rel": 1e-7,
    "tol_feas": 1e-7,
}
#: Options for a retry after a stall. Shorter steps stay further from the boundary of the cones,
#: where nearly parallel rows make Clarabel stall.
CAUTIOUS = {"max_step_fraction": 0.9}

#: Clarabel's statuses as ours. Any other is "inaccurate".
_STATUSES: dict[str, Status] = {
    "Solved": "optimal",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
    "MaxTime": "limit",
}
#: Clarabel's reasons for stopping short of its tolerances, as ours.
_SHORTFALLS: dict[str, Shortfall] = {
    "AlmostSolved": "almost solved",
    "InsufficientProgress": "stalled",
}

_threads = {"max_threads": 0}  # Clarabel reads 0 as no limit.
# Clarabel's thread pool does not survive a fork, and a child that used it would hang.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _threads.update(max_threads=1))


def solve_clarabel(
    program: Program, seconds: float, options: Mapping[str, Any] | None = None
) -> Solution:
    """Solve with Clarabel. ``options`` are its own settings, and override ``TIGHT``."""
    if program.rows("entropic").any():
        expanded = InExponentialCones(program)
        return expanded.undo(solve_clarabel(expanded.program, seconds, options))
    pairs = sum(run.count * run.size**2 for run in program.cones if run.kind == "semidefinite")
    memory = BYTES_PER_ENTRY_PAIR * pairs
    if memory > MAX_SEMIDEFINITE_BYTES:
        raise SolverError(
            f"Clarabel would need about {memory / 1e9:.0f} GB for these semidefinite cones; try SCS"
        )
    settings = _settings(program, seconds, options or {})
    cones = [cone for run in program.cones for cone in [_cone(run)] * run.count]
    P = sp.triu(program.P, format="csc") if program.P.nnz else program.P.tocsc()
    A = program.A.tocsc()
    stopped = threading.Event()

    def solve(is_interruptible: bool = True) -> Solution:
        solver = clarabel.DefaultSolver(P, program.q, A, program.b, cones, settings)
        if is_interruptible:
            solver.set_termination_callback(lambda _: stopped.is_set())
        return _as_solution(solver.solve())

    try:
        if solves_instantly(program.A) and solves_instantly(P) and not memory:
            return solve(is_interruptible=False)
        return interruptibly(solve, stopped.set)
    except BaseException as error:
        # Clarabel checks its settings only when the solver is built, and raises a plain Exception.
        if str(error).startswith("Bad settings"):
            raise InputError(f"Clarabel does not take the options {options}: {error}") from None
        # A Rust panic is not an Exception, and its class cannot be imported, so match its name.
        if type(error).__name__ != "PanicException":
            raise
        return Solution("failed", detail=f"Clarabel: {error}")


def _settings(program: Program, seconds: float, options: Mapping[str, Any]) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.time_limit = seconds
    settings.max_threads = _threads["max_threads"]
    if not program.rows("semidefinite").any():
        settings.max_threads = 1  # Threads rarely help without a semidefinite cone.
        dense_columns = np.count_nonzero(program.column_lengths > DENSE_COLUMN_ENTRIES)
        settings.direct_solve_method = "qdldl" if dense_columns < MIN_SUPERNODAL_COLUMNS else "auto"
    for name, value in {**TIGHT, **options}.items():
        try:
            setattr(settings, name, value)
        except (AttributeError, TypeError, OverflowError):
            raise InputError(f"Clarabel does not take the option {name}={value!r}") from None
    return settings


def _as_solution(answer: Any) -> Solution:
    name = str(answer.status)
    status = _STATUSES.get(name, "inaccurate")
    y = np.array([] if status in ("infeasible", "unbounded") else answer.x)
    z = np.array(answer.z)
    return Solution(status, y, z, detail=f"Clarabel: {name}", shortfall=_SHORTFALLS.get(name))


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
