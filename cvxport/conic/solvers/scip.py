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

#: SCIP's statuses as ours. Any other is "inaccurate".
_STATUSES: dict[str, Status] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unbounded",
    "timelimit": "limit",
}
#: SCIP treats a number of this size as infinite.
INFINITY = 1e20
#: Options for every solve. Leave Ctrl-C to Python, and make the feasibility tolerance tighter than
#: the judge's, which SCIP's default is not.
_SETTINGS = {"misc/catchctrlc": False, "numerics/feastol": 1e-7}
#: The most threads that ever run SCIP. Its automatic differentiation library gives a number to
#: each such thread, and crashes once there have been a few dozen.
MAX_THREADS = 16


@cache
def _pool() -> DaemonPool:
    """The only threads that run SCIP, whichever thread asks."""
    return DaemonPool(MAX_THREADS, "cvxport-scip")


if hasattr(os, "register_at_fork"):  # Threads do not survive a fork.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def solve_scip(
    program: Program,
    seconds: float,
    options: Mapping[str, Any] | None = None,
    gap: float = 1e-5,
    start: Array | None = None,
) -> Solution:
    """Solve with SCIP to the relative ``gap``, from the first solution ``start`` if given."""
    deadline = time.perf_counter() + seconds
    model, variables = scip_model(program, deadline)
    suggest(model, variables, start)
    return run_scip(model, variables, deadline, {"limits/gap": gap, **(options or {})})


def suggest(model: Any, variables: list[Any], start: Array | None) -> None:
    """Offer a first solution. SCIP fills in NaN entries and its own variables, and checks it."""
    if start is None or np.isnan(start).all():
        return
    known = np.flatnonzero(~np.isnan(start))
    solution = model.createSol() if len(known) == model.getNVars() else model.createPartialSol()
    for column in known:
        model.setSolVal(solution, variables[column], float(start[column]))
    model.setParam("heuristics/completesol/maxunknownrate", 1.0)
    model.addSol(solution)


def scip_model(program: Program, deadline: float) -> tuple[Any, list[Any]]:
    """The program as a SCIP model, and the model's variables y.

    Building it term by term in Python is slow, so this raises LimitError after the ``deadline``.
    """
    model = scip.Model()
    model.hideOutput()
    whole = np.isin(np.arange(program.width), program.integers)
    y = [
        model.addVar(vtype="I" if integer else "C", lb=max(low, -INFINITY), ub=min(high, INFINITY))
        for integer, low, high in zip(whole, *program.box)
    ]

    def slack(row: int) -> Any:
        _seconds_until(deadline)  # Raises if the time is up.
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

    costs = zip(program.q.tolist(), y)
    objective = scip.quicksum(cost * variable for cost, variable in costs if cost)
    model.setObjective(objective + program.offset + _quadratic_part(model, program.P, y, deadline))
    return model, y


def _quadratic_part(model: Any, P: Any, y: list[Any], deadline: float) -> Any:
    """½ yᵀPy as a sum of epigraph variables, one for each independent block of P.

    SCIP's cuts are stronger on each block than on their sum.
    """
    blocks = connected_components(P, directed=False)[1]
    upper = sp.triu(P, format="csr")
    terms: dict[int, list[Any]] = {}
    entries = zip(row_numbers(upper).tolist(), upper.indices.tolist(), upper.data.tolist())
    for i, j, entry in entries:
        if i == j:
            _seconds_until(deadline)
        terms.setdefault(blocks[i], []).append(entry / (1 + (i == j)) * y[i] * y[j])
    epigraphs = [model.addVar() for _ in terms]
    for epigraph, block in zip(epigraphs, terms.values()):
        model.addCons(scip.quicksum(block) <= epigraph)
    return scip.quicksum(epigraphs)


def _seconds_until(deadline: float) -> float:
    """The time that is left. Raises LimitError if there is none."""
    seconds = deadline - time.perf_counter()
    if seconds <= 0:
        raise LimitError("the time limit was reached")
    return seconds


def run_scip(
    model: Any, variables: list[Any], deadline: float, options: Mapping[str, Any]
) -> Solution:
    """Solve a SCIP model. The bound is SCIP's own and unproven, since it gives no dual point."""
    seconds = min(_seconds_until(deadline), INFINITY)
    for name, value in {**_SETTINGS, "limits/time": seconds, **options}.items():
        try:
            model.setParam(name, value)
        except (LookupError, ValueError, TypeError, OverflowError):
            raise InputError(f"SCIP does not take the option {name}={value!r}") from None

    def optimise() -> str:
        try:
            model.optimizeNogil()
        except Exception as error:  # PySCIPOpt raises a plain Exception on numerical trouble.
            return str(error)
        return ""

    def stop() -> None:
        if model.getStage() in (scip.SCIP_STAGE.PRESOLVING, scip.SCIP_STAGE.SOLVING):
            model.interruptSolve()

    error_message = interruptibly_in(_pool(), optimise, stop)
    if error_message:
        return Solution("failed", detail=error_message)
    status = _STATUSES.get(model.getStatus(), "inaccurate")
    if status in ("infeasible", "unbounded"):
        return Solution(status, bound=np.inf if status == "infeasible" else -np.inf)
    y = np.array([model.getVal(variable) for variable in variables] if model.getNSols() else [])
    bound = -np.inf if model.isInfinity(abs(model.getDualbound())) else model.getDualbound()
    detail = f"SCIP: {model.getStatus()}"
    return Solution(status, y, bound=bound, detail=detail, counts={"nodes": model.getNTotalNodes()})
