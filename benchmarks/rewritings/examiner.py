"""Run a method on a case, and check each of its claims against the original model in NumPy."""

import time
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

import cvxport as cx
from benchmarks.rewritings.cases import Case
from benchmarks.rewritings.writer import Written

#: The relative gaps that "optimal" promises.
CONVEX_GAP, INTEGER_GAP = 1e-6, 1e-4
#: The library may measure a gap against the bound and not the value, so half as much again is let
#: through.
MARGIN = 1.5
#: The library allows 1e-6 of a row's terms. Written in trades or in parts, those are a few times
#: the model's own.
VIOLATION = 5e-6
#: How far a feasible point may beat a bound. An integer reference is feasible only up to its
#: solver's error.
CONVEX_BOUND_ERROR, INTEGER_BOUND_ERROR = 1e-7, 1e-6
#: How far two evaluations of one point may differ. Some measures are themselves found by a
#: numerical search.
EVALUATION_ERROR = 1e-7
#: An objective that cancels to nearly zero is measured against this share of the size of its terms.
FLOOR = 1e-2
#: The share of an added constant that is lost to rounding, when it is added and taken off again.
ROUNDING = 1e-14

Outcome = Literal["proven", "unproven", "false", "raw error", "does not fit"]


@dataclass(frozen=True)
class Verdict:
    """A right claim of "optimal", "infeasible" or "unbounded" is proven. An honest answer short of
    one is unproven.
    """

    outcome: Outcome
    reason: str
    warnings: tuple[str, ...]  # Numerical warnings that reached the caller.
    seconds: float
    result: cx.Result | None
    # Further seconds to read an error's message, which finds the constraints that clash.
    explaining: float

    @property
    def is_bad(self) -> bool:
        return self.outcome in ("false", "raw error") or bool(self.warnings)

    def __str__(self) -> str:
        return "; ".join([f"{self.outcome}: {self.reason}", *self.warnings])


def examine(case: Case, method: Any = "auto", time_limit: float | None = None) -> Verdict:
    """Solve a fresh copy of the case by ``method``, which is a name or a method object, and rule on
    the answer.
    """
    written, result, error = Written(case.model, case.style), None, None
    with warnings.catch_warnings(record=True, action="always") as caught:
        started = time.perf_counter()
        try:
            result = cx.solve(written.problem, method, time_limit=time_limit, progress=False)
        except Exception as raised:
            error = raised
        seconds = time.perf_counter() - started
        str(error)
        explaining = time.perf_counter() - started - seconds
    numerical = [each for each in caught if issubclass(each.category, RuntimeWarning)]
    noted = dict.fromkeys(
        f"{each.message} at {Path(each.filename).name}:{each.lineno}" for each in numerical
    )
    ruling = (
        rule_on_result(case, result, written.weights)
        if error is None
        else rule_on_error(case, error, method)
    )
    return Verdict(*ruling, tuple(noted), seconds, result, explaining)


def rule_on_error(case: Case, error: Exception, method: Any) -> tuple[Outcome, str]:
    said, expected = (
        f"{type(error).__name__}: {' '.join(str(error).split())[:140]}",
        case.model.expected,
    )
    if isinstance(error, cx.InfeasibleError):
        return "proven" if expected == "infeasible" else "false", said
    if isinstance(error, cx.UnboundedError):
        # Only the reference shows a free book is bounded.
        if not case.reference.settled and np.isinf(case.model.low):
            return "unproven", said
        return "proven" if expected == "unbounded" else "false", said
    if isinstance(error, cx.UnsupportedProblemError) and method != "auto":
        return "does not fit", said
    if isinstance(error, cx.SolverError | cx.LimitError):
        return "unproven", said
    if isinstance(error, cx.CvxportError):  # Every case is valid and follows the convexity rules.
        return "false", said
    place = traceback.extract_tb(error.__traceback__)[-1]
    return "raw error", f"{said} at {Path(place.filename).name}:{place.lineno}"


def rule_on_result(case: Case, result: cx.Result, weights: np.ndarray) -> tuple[Outcome, str]:
    if not np.isfinite([result.value, *weights]).all():
        return "false", "the point or its value is not finite"
    if faults := [
        *_faults_of_point(case, result, weights),
        *_faults_of_proof(case, result, weights),
    ]:
        return "false", f"{result.status} by {result.method}, but " + ", and ".join(faults)
    proof = "no bound" if result.bound is None else f"gap {result.gap:.1e}"
    proven = result.status == "optimal" and result.bound is not None
    return "proven" if proven else "unproven", f"{result.status} by {result.method}, {proof}"


def _faults_of_point(case: Case, result: cx.Result, weights: np.ndarray) -> Iterator[str]:
    model, style = case.model, case.style
    violations, worth = model.violations(weights), model.value(weights)
    # Short of the optimum, a soft limit may be broken and paid for.
    if style.penalty and result.status != "optimal":
        worth += style.penalty * max(violations.pop(model.limit_name(0)) - VIOLATION, 0)
    for name, excess in violations.items():
        if excess > VIOLATION:
            yield f"it breaks {name} by {excess:.1e}"

    # Auxiliary variables follow the weights only as closely as their rows are met, and some may
    # have room to spare.
    has_room = style.epigraph or style.penalty or model.fee
    share = VIOLATION if has_room or style.helper else EVALUATION_ERROR
    error = case.original(result.value) - worth
    if (-error if has_room else abs(error)) > share * model.size(weights) + ROUNDING * abs(
        style.constant
    ):
        yield f"its value is {case.original(result.value):.9g} where the point is worth {worth:.9g}"


def _faults_of_proof(case: Case, result: cx.Result, weights: np.ndarray) -> Iterator[str]:
    model, constant, best = case.model, case.style.constant, case.reference.value
    if model.expected == "unbounded" and (result.status == "optimal" or result.bound is not None):
        yield "the problem is unbounded"
    if model.expected != "optimum":
        return
    value, floor = case.original(result.value), FLOOR * model.size(case.reference.weights)
    if result.status == "optimal":
        # The promised gap is relative to the value as written, so an added constant widens it.
        gap = INTEGER_GAP if model.is_integer else CONVEX_GAP
        allowed = MARGIN * gap * max(abs(best + constant), floor) + ROUNDING * abs(constant)
        if max(value, model.value(weights) - VIOLATION * model.size(weights)) > best + allowed:
            yield f"its value {value:.9g} is worse than {best:.9g}"
    if result.bound is not None:
        bound, share = (
            case.original(result.bound),
            INTEGER_BOUND_ERROR if model.is_integer else CONVEX_BOUND_ERROR,
        )
        allowed = share * max(abs(best), floor) + ROUNDING * abs(constant)
        if not bound <= best + allowed:
            yield f"its bound {bound:.9g} is beaten by {best:.9g}"
        elif bound > value + allowed:
            yield f"its bound {bound:.9g} is beyond its value {value:.9g}"
