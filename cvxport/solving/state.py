"""Setting a problem's status, value, statistics and dual values, as CVXPY's ``solve`` would."""

import time
from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import has_integers
from cvxport.compat.outcome import leave
from cvxport.methods.search import Search
from cvxport.proof.ledger import bound_by_sign
from cvxport.proof.result import Result, point_of


def leave_solved(search: Search, result: Result) -> None:
    """Store the result in the problem. One not proven optimal gets ``user_limit`` and no duals."""
    duals: dict[int, Any] = {}
    if result.status == "optimal" and not has_integers(search.problem):
        duals = _dual_values(search)
    status = cp.OPTIMAL if result.status == "optimal" else cp.USER_LIMIT
    leave(search.problem, status, result.value, point_of(result), duals, _statistics(search))


def _dual_values(search: Search) -> dict[int, Any]:
    """The multipliers that proved the bound, by the id of their constraint."""
    # If the bound is 0 because the objective cannot be negative, zero multipliers prove it. Report
    # those, since the solver's multipliers may prove only a much weaker bound.
    is_by_sign = search.bound == bound_by_sign(search.problem)
    if search.dual is None:
        return {each.id: _zeros(each) for each in search.problem.constraints} if is_by_sign else {}
    compiled, solution = search.dual
    with np.errstate(all="ignore"):
        duals = compiled.dual_values(solution.y, solution.z)
    factor = 0.0 if is_by_sign else search.dual_factor
    return {key: factor * value + 0.0 for key, value in duals.items()}


def _zeros(constraint: cp.Constraint) -> Any:
    """A dual value of zero, as one flat vector if the constraint has several dual variables."""
    if len(constraint.dual_variables) == 1:
        return np.zeros(constraint.shape)[()]
    return np.zeros(sum(argument.size for argument in constraint.args))


def leave_unsolved(search: Search, status: str | None) -> None:
    """Mark the problem as infeasible or unbounded; or, with a status of None, as not solved."""
    value = None
    if status is not None:
        value = search.sign * {cp.INFEASIBLE: np.inf, cp.UNBOUNDED: -np.inf}[status]
    leave(search.problem, status, value, {}, {}, _statistics(search))


def _statistics(search: Search) -> dict[str, Any]:
    seconds = time.perf_counter() - search.started
    return {
        "solve_time": seconds,
        "num_iters": len(search.history),
        "extra_stats": {"method": search.method},
    }
