"""Solve a case, and check each claim against its twins."""

import warnings
from collections.abc import Iterator

import numpy as np

import cvxport as cx
from benchmarks.rewritings.examiner import CONVEX_BOUND_ERROR, FLOOR, VIOLATION
from benchmarks.trees.cases import Case
from benchmarks.trees.draw import case as draw_case
from benchmarks.trees.nodes import Point
from benchmarks.trees.rivals import dense, plain_answer, value_beyond
from benchmarks.trees.rulings import (
    TIME_LIMIT,
    Ruling,
    faults_of_gap,
    rule_on_error,
    rule_on_faults,
)

#: How far the reported value may be from the twins', as a share of the size of the objective's
#: terms. Near zero a root turns a rounding error of 1e-15 into one of 3e-8.
EVALUATION_ERROR = 5e-7
#: How much of a broken constraint's text is quoted.
QUOTED = 100


def examine_seed(seed: int, with_plain: bool = True) -> Ruling:
    return examine(draw_case(seed), with_plain)


def examine(case: Case, with_plain: bool = True) -> Ruling:
    """Solve a fresh copy of the case, and rule on the answer. ``with_plain`` lets plain CVXPY
    suggest a point.
    """
    with warnings.catch_warnings(action="ignore"):
        try:
            problem, variables = case.build()
            result = cx.solve(problem, time_limit=TIME_LIMIT, progress=False)
            point = {name: dense(result[variable]) for name, variable in variables.items()}
        except Exception as error:
            plain_solves = isinstance(error, cx.InfeasibleError) or (
                with_plain and plain_answer(case)[0]
            )
            return rule_on_error(error, case.is_feasible, plain_solves)
        plain = plain_answer(case)[1] if with_plain else None
        return rule_on_result(case, result, point, plain)


def rule_on_result(
    case: Case, result: cx.Result, point: Point, plain: Point | None = None
) -> Ruling:
    if any(point[name].shape != value.shape for name, value in case.anchor.items()):
        return Ruling("false", "a variable's value has the wrong shape")
    if not all(np.isfinite(values).all() for values in [result.value, *point.values()]):
        return Ruling("false", "the point or its value is not finite")
    with np.errstate(all="ignore"):
        size = max(case.size(point), FLOOR)
        faults = [*_faults_of_point(case, result, point, size), *faults_of_gap(result, size)]
        if not case.is_feasible:
            faults.append("the problem is infeasible")
        elif result.bound is not None:
            threshold = result.bound - case.sign * CONVEX_BOUND_ERROR * size
            better = value_beyond(case, threshold, point, plain)
            if better is not None:
                faults.append(f"its bound {result.bound:.9g} is beaten by {better:.9g}")
    return rule_on_faults(result, faults)


def _faults_of_point(case: Case, result: cx.Result, point: Point, size: float) -> Iterator[str]:
    for row in case.rows:
        excess = np.abs(row.excess(point)) if row.is_equality else row.excess(point)
        # The library allows 1e-6 of a row's constants. Those within the tree are of the order of
        # one.
        if not excess.max() <= VIOLATION * (1 + np.abs(row.limit).max()):
            yield f"it breaks {row.text[:QUOTED]} by {excess.max():.1e}"
    worth = case.value(point)
    if not abs(result.value - worth) <= EVALUATION_ERROR * size:
        yield f"its value is {result.value:.9g} where the point is worth {worth:.9g}"
