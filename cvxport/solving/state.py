"""Leaving a problem as CVXPY's own ``solve`` would: its status and value, and its constraints' dual values."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution

from cvxport.atoms.expressions import has_integers
from cvxport.methods.shared.search import Search
from cvxport.proof.ledger import bound_by_sign
from cvxport.proof.points import direction_of
from cvxport.proof.result import Result, point_of


def leave_solved(search: Search, result: Result) -> None:
    """A point that is not proven optimal has CVXPY's status for a solve that was cut short, and no dual values."""
    duals: dict[int, Any] = {}
    if result.status == "optimal" and search.dual is not None and not has_integers(search.problem):
        compiled, solution = search.dual
        with np.errstate(all="ignore"):
            duals = compiled.dual_values(solution.y, solution.z)
        # Where the signs alone prove an optimum of 0, so do multipliers of 0. The solver's may prove far less.
        factor = 0.0 if search.bound == bound_by_sign(search.problem) else search.dual_factor
        duals = {key: factor * value + 0.0 for key, value in duals.items()}
    status = cp.OPTIMAL if result.status == "optimal" else cp.USER_LIMIT
    _leave(search.problem, Solution(status, result.value, point_of(result), duals, {}))


def leave_unsolved(problem: cp.Problem, status: str | None) -> None:
    """For a problem that is infeasible or unbounded; or, with None, for one of which nothing is known."""
    value = {cp.INFEASIBLE: np.inf, cp.UNBOUNDED: -np.inf, None: None}[status]
    _leave(problem, Solution(status, value and value * direction_of(problem), {}, {}, {}))


def _leave(problem: cp.Problem, solution: Solution) -> None:
    # Problem.unpack would do, but it evaluates the objective again, and wipes the variables when there is no point.
    vars(problem).update(_status=solution.status, _value=solution.opt_val, _solution=solution)
    for constraint in problem.constraints:
        for variable in constraint.dual_variables:
            variable.save_value(None)
        if constraint.id in solution.dual_vars:
            constraint.save_dual_value(solution.dual_vars[constraint.id])
