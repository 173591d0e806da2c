"""The independent answer: hand-written CVXPY, whose point counts only once NumPy has checked it."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from benchmarks.rewritings.model import Model

#: A convex model's point must be feasible up to rounding, or it could beat a true bound.
ROUNDING = 1e-13
#: An integer model's point cannot be moved towards the anchor, so it keeps the solver's own error.
SOLVER_ERROR = 1e-9
#: The answer is settled when the solver's value and NumPy's agree to a tenth of the library's
#: tolerance.
AGREEMENT = 1e-7

TIGHT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
#: Tried in turn until the answer is settled. Exponential and power cones often need shorter steps.
ATTEMPTS: list[tuple[str, dict[str, Any]]] = [
    ("CLARABEL", TIGHT),
    ("CLARABEL", {**TIGHT, "max_step_fraction": 0.8, "equilibrate_enable": False}),
    ("CLARABEL", {"max_step_fraction": 0.6, "min_switch_step_length": 0.01}),
    ("CLARABEL", {"max_step_fraction": 0.7, "equilibrate_enable": False}),
    ("SCS", {"eps": 1e-9, "max_iters": 5000}),
]


class Reference(NamedTuple):
    """The best feasible point found. Even if it is not ``settled`` as optimal, no true bound is
    above its value.
    """

    value: float
    weights: np.ndarray | None
    settled: bool


NO_POINT = Reference(np.inf, None, True)


def solve(model: Model) -> Reference:
    if model.expected != "optimum":
        return (
            NO_POINT if model.expected == "infeasible" else Reference(-np.inf, model.anchor, True)
        )
    if model.solution is not None:
        return Reference(model.value(model.solution), model.solution, True)
    w = cp.Variable(model.market.size)
    if not model.is_integer:
        bounds = [w >= model.low, w <= model.high] if np.isfinite(model.high) else [w >= model.low]
        problem = _by_hand(model, w, bounds if np.isfinite(model.low) else [])
        answers = [_best_point(model, problem, w, model.low, model.high)]
    else:
        low, high, answers = cp.Parameter(w.size), cp.Parameter(w.size), []
        problem = _by_hand(model, w, [w >= low, w <= high])
        for low.value, high.value in _boxes(model):
            answers.append(_best_point(model, problem, w, low.value, high.value))
    best = min([*answers, _checked(model, model.anchor)], key=lambda answer: answer.value)
    return best._replace(settled=all(answer.settled for answer in answers))


def _by_hand(model: Model, w: cp.Variable, bounds: list[cp.Constraint]) -> cp.Problem:
    rows = [cp.sum(w) == model.budget, *bounds]
    objective = sum(
        weight * term.by_hand(w, model.market, rows) for weight, term in model.objective
    )
    limits = [term.by_hand(w, model.market, rows) <= limit for term, limit in model.limits]
    return cp.Problem(cp.Minimize(objective), rows + limits)


def _boxes(model: Model) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The bounds for each choice of which assets are held, or with fees, traded. Minimum holdings
    are long only.
    """
    assets = model.market.size
    resting = model.market.holdings if model.fee else np.zeros(assets)
    low = model.min_holding or model.low
    # Only a long-only book has no upper bound here, and it cannot exceed the budget.
    high = min(model.high, 1)
    for choice in itertools.product([False, True], repeat=assets):
        if (
            model.fee
            or sum(choice) == model.most_held
            or (model.min_holding and 0 < sum(choice) < model.most_held)
        ):
            yield np.where(choice, low, resting), np.where(choice, high, resting)


def _best_point(
    model: Model, problem: cp.Problem, w: cp.Variable, low: Any, high: Any
) -> Reference:
    best = NO_POINT
    for solver, settings in ATTEMPTS:
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(solver, warm_start=False, **settings)
        except cp.SolverError:
            continue
        if problem.status == cp.INFEASIBLE and model.is_integer:
            return best
        if w.value is None:
            continue
        found = (
            _checked(model, np.clip(w.value, low, high))
            if model.is_integer
            else _repaired(model, w.value)
        )
        best = min(best, found, key=lambda answer: answer.value)
        if problem.status == cp.OPTIMAL and found.weights is not None:
            without_fees = sum(
                weight * term.value(found.weights, model.market) for weight, term in model.objective
            )
            if abs(without_fees - problem.solution.opt_val) <= AGREEMENT * model.size(
                found.weights
            ):
                return best
    return best._replace(settled=False)


def _repaired(model: Model, w: np.ndarray) -> Reference:
    """Meet the budget, then move towards the anchor just far enough to meet every inequality."""
    w = w + (model.budget - w.sum()) / len(w)
    for share in [0, *np.logspace(-12, 0, 25)]:
        if (found := _checked(model, w + share * (model.anchor - w))).weights is not None:
            return found
    return NO_POINT


def _checked(model: Model, w: np.ndarray) -> Reference:
    feasible = max(model.violations(w).values()) <= (SOLVER_ERROR if model.is_integer else ROUNDING)
    return Reference(model.value(w), w, True) if feasible else NO_POINT
