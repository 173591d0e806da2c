"""cvxport's entry in the races. The time includes validating the data and building the problem."""

from typing import Any

import cvxpy as cp
import numpy as np

import cvxport as cx


def problem_for(
    returns: Any,
    risk: str = "cvar",
    floor: float | None = None,
    limit: float | None = None,
    ridge: float = 0.0,
) -> tuple[cp.Problem, cx.Weights]:
    """Long only and fully invested: least risk, or with a ``limit`` on risk the best return less a
    ridge.
    """
    scenarios = cx.Scenarios(returns)
    w = cx.Weights(scenarios.assets)
    measure, mean = getattr(cx, risk)(w, scenarios), cx.expected_return(w, scenarios)
    penalty = ridge * cp.sum_squares(w) if ridge else 0
    constraints = [cp.sum(w) == 1, w >= 0] + ([] if floor is None else [mean >= floor])
    if limit is None:
        return cp.Problem(cp.Minimize(measure + penalty), constraints), w
    return cp.Problem(cp.Maximize(mean - penalty), [*constraints, measure <= limit]), w


def certified(problem: cp.Problem, method: Any = "auto") -> cx.Result:
    result = cx.solve(problem, method, progress=False)
    if result.status != "optimal":
        raise RuntimeError(f"not certified: {result}")
    return result


def dual_lp(returns: np.ndarray, **settings: Any) -> np.ndarray:
    problem, w = problem_for(returns, **settings)
    return certified(problem, "dual-lp")[w].to_numpy()


def cvxport(returns: np.ndarray, **settings: Any) -> np.ndarray:
    problem, w = problem_for(returns, **settings)
    return certified(problem)[w]


def conic_form(returns: np.ndarray, **settings: Any) -> np.ndarray:
    """Our atom, solved by plain CVXPY."""
    problem, w = problem_for(returns, **settings)
    problem.solve(solver="CLARABEL")
    return w.value
