"""SCIP: branch and cut for programs with integers and quadratic or second-order terms."""

import os
import time
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pyscipopt as scip
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cvxport.conic.program import Program, Solution, Status
from cvxport.conic.solvers.interrupt import DaemonPool, interruptibly_in
from cvxport.data.checks import Array
from cvxport.data.sparse import row_numbers
from cvxport.errors import InputError, LimitError, UnsupportedProblemError

_STATUSES: dict[str, Status] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unbounded",
    "timelimit": "limit",
}
INFINITY = 1e20
#: Ctrl-C is Python's to handle. Rows must hold more closely than the judge asks, which SCIP's
#: default does not give.
_SETTINGS = {"misc/catchctrlc": False, "numerics/feastol": 1e-7}
#: SCIP's differentiation library numbers every thread that has ever run it, and crashes once there
#: are a few dozen.
MOST_THREADS = 16


@cache
def _pool() -> DaemonPool:
    """The only threads that run SCIP, whichever thread asks."""
    return DaemonPool(MOST_THREADS, "cvxport-scip")


if hasattr(os, "register_at_fork"):  # Threads do not survive a fork.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def solve_scip(
    program: Program,
    seconds: float,
    options: Mapping[str, Any] | None = None,
    gap: float = 1e-5,
    start: Array | None = None,
) -> Solution:
    deadline = time.perf_counter() + seconds
    model, variables = scip_model(program, deadline)
    suggest(model, variables, start)
    return run_scip(model, variables, deadline, {"limits/gap": gap, **(options or {})})


def suggest(model: Any, variables: list[Any], start: Array | None) -> None:
    """Give SCIP a first solution. It fills in entries that are NaN, and its own variables, and
    checks the result.
    """
    if start is None or not (known := np.flatnonzero(~np.isnan(start))).size:
        return
    solution = model.createSol() if len(known) == model.getNVars() else model.createPartialSol()
    for column in known:
        model.setSolVal(solution, variables[column], float(start[column]))
    model.setParam("heuristics/completesol/maxunknownrate", 1.0)
    model.addSol(solution)


def scip_model(program: Program, deadline: float) -> tuple[Any, list[Any]]:
    """It is built term by term in Python, which for a large program can take longer than the time
    allowed.
    """
    model = scip.Model()
    model.hideOutput()
    whole = np.isin(np.arange(program.width), program.integers)
    y = [
        model.addVar(vtype="I" if integer else "C", lb=max(low, -INFINITY), ub=min(high, INFINITY))
        for integer, low, high in zip(whole, *program.box)
    ]

    def slack(row: int) -> Any:
        _seconds_until(deadline)
        entries = slice(*program.A.indptr[row : row + 2])
        pairs = zip(program.A.data[entries].tolist(), program.A.indices[entries].tolist())
        return float(program.b[row]) - scip.quicksum(weight * y[column] for weight, column in pairs)

    bounds = set(program.bound_rows[0].tolist())
    for kind, part in program.each_cone():
        rows = range(part.start, part.stop)
        if kind in ("zero", "nonnegative"):
            for row in (row for row in rows if row not in bounds):
                model.addCons(slack(row) == 0 if kind == "zero" else slack(row) >= 0)
        elif kind == "second-order":
            head, *rest = (model.addVar(lb=0 if row == part.start else None) for row in rows)
            for variable, row in zip([head, *rest], rows):
                model.addCons(variable == slack(row))
            model.addCons(scip.quicksum(entry * entry for entry in rest) <= head * head)
        else:
            raise UnsupportedProblemError(f"SCIP does not take {kind} cones")

    objective = scip.quicksum(
        cost * variable for cost, variable in zip(program.q.tolist(), y) if cost
    )
    model.setObjective(objective + program.offset + _quadratic_part(model, program.P, y, deadline))
    return model, y


def _quadratic_part(model: Any, P: Any, y: list[Any], deadline: float) -> Any:
    """A variable above each independent block of ½ yᵀPy. SCIP's cuts are stronger block by block."""
    blocks = connected_components(P, directed=False)[1]
    upper = sp.triu(P, format="csr")
    terms: dict[int, list[Any]] = {}
    for i, j, entry in zip(
        row_numbers(upper).tolist(), upper.indices.tolist(), upper.data.tolist()
    ):
        if i == j:
            _seconds_until(deadline)
        terms.setdefault(blocks[i], []).append(entry / (1 + (i == j)) * y[i] * y[j])
    ceilings = [model.addVar() for _ in terms]
    for ceiling, block in zip(ceilings, terms.values()):
        model.addCons(scip.quicksum(block) <= ceiling)
    return scip.quicksum(ceilings)


def _seconds_until(deadline: float) -> float:
    if (seconds := deadline - time.perf_counter()) <= 0:
        raise LimitError("the time limit was reached")
    return seconds


def run_scip(
    model: Any, variables: list[Any], deadline: float, options: Mapping[str, Any]
) -> Solution:
    """SCIP has no dual point to show, so the bound that comes back is its own word."""
    for name, value in {
        **_SETTINGS,
        "limits/time": min(_seconds_until(deadline), INFINITY),
        **options,
    }.items():
        try:
            model.setParam(name, value)
        except (LookupError, ValueError, TypeError, OverflowError):
            raise InputError(f"SCIP does not take the option {name}={value!r}") from None

    def optimise() -> str:
        try:
            model.optimizeNogil()
        except Exception as error:  # It has no class of its own for numerical trouble.
            return str(error)
        return ""

    def stop() -> None:
        if model.getStage() in (scip.SCIP_STAGE.PRESOLVING, scip.SCIP_STAGE.SOLVING):
            model.interruptSolve()

    if trouble := interruptibly_in(_pool(), optimise, stop):
        return Solution("failed", detail=trouble)
    status = _STATUSES.get(model.getStatus(), "inaccurate")
    if status in ("infeasible", "unbounded"):
        return Solution(status, bound=np.inf if status == "infeasible" else -np.inf)
    y = np.array([model.getVal(variable) for variable in variables] if model.getNSols() else [])
    bound = -np.inf if model.isInfinity(abs(model.getDualbound())) else model.getDualbound()
    return Solution(
        status,
        y,
        bound=bound,
        detail=f"SCIP: {model.getStatus()}",
        counts={"nodes": model.getNTotalNodes()},
    )
