"""The ruling on one answer, given the facts of the problem."""

from collections.abc import Iterator

import numpy as np

import cvxport as cx
from benchmarks.rewritings.examiner import CONVEX_BOUND_ERROR, VIOLATION
from benchmarks.sequences.truth import Facts, solve_by_hand
from benchmarks.trees import rulings
from benchmarks.trees.rulings import Ruling

#: The objective's terms, in weights, are taken to be at least this large. They vanish with a budget
#: of zero.
LEAST_SIZE = 1e-3
#: A problem that is feasible with its inequalities tightened by this much is feasible beyond a
#: solver's error.
MARGIN = 1e-7
#: A point that breaks nothing by more than this is feasible but for rounding.
ROUNDING = 1e-15


def rule_on_result(facts: Facts, result: cx.Result, positions: np.ndarray, wealth: float) -> Ruling:
    w = positions / wealth
    if not np.isfinite([result.value, *w]).all():
        return Ruling("false", "the point or its value is not finite")
    # What a cost of one in weights is reported as.
    unit = -wealth if facts.goal.maximises else wealth
    terms = facts.terms(w, [])
    size = max(np.abs(terms).sum(), LEAST_SIZE)
    faults = [*broken_constraints(facts, w), *rulings.faults_of_gap(result, size * wealth)]
    # Trades follow w only as closely as their row is met.
    if abs(result.value / unit - sum(terms)) > VIOLATION * size:
        faults.append(
            f"its value is {result.value:.9g} where the point is worth {unit * sum(terms):.9g}"
        )
    reference = solve_by_hand(facts)
    if result.bound is not None and reference.status == "optimal":
        best = sum(facts.terms(reference.weights, []))
        if not result.bound / unit <= best + CONVEX_BOUND_ERROR * size:
            faults.append(f"its bound {result.bound:.9g} is beaten by {unit * best:.9g}")
    return rulings.rule_on_faults(result, faults)


def broken_constraints(facts: Facts, w: np.ndarray) -> Iterator[str]:
    for name, excess in facts.violations(w).items():
        if not excess <= VIOLATION:
            yield f"it breaks {name} by {excess:.1e}"


def rule_on_error(facts: Facts, error: Exception) -> Ruling:
    return rulings.rule_on_error(
        error, isinstance(error, cx.InfeasibleError) and _is_surely_feasible(facts)
    )


def _is_surely_feasible(facts: Facts) -> bool:
    """A solver calls a problem feasible that misses by 1e-10, as holdings with residues may. That
    is not enough.
    """
    # The only points left by a turnover or a budget of zero.
    for w in (facts.held, np.zeros_like(facts.held)):
        if max(facts.violations(w).values()) <= ROUNDING:
            return True
    return solve_by_hand(facts, MARGIN).status == "optimal"
