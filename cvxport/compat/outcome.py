"""Writing the outcome of a solve into a problem, where CVXPY's own ``solve`` would."""

from typing import Any

import cvxpy as cp
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution


def leave(
    problem: cp.Problem,
    status: str | None,
    value: float | None,
    point: dict[int, Any],
    duals: dict[int, Any],
    statistics: dict[str, Any],
) -> None:
    """``Problem.unpack`` evaluates the objective again, and wipes the variables if there is no
    point.
    """
    problem._status = status
    problem._value = value
    problem._solution = Solution(status, value, point, duals, {})
    problem._solver_stats = SolverStats("CVXPORT", **statistics)
    for constraint in problem.constraints:
        for variable in constraint.dual_variables:
            variable.save_value(None)
        if constraint.id in duals:
            constraint.save_dual_value(duals[constraint.id])
