"""However a model is written, nothing false is claimed about it. benchmarks/rewritings has the same
at length.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import cvxport as cx
from benchmarks.rewritings import case, examine, integer_case
from benchmarks.rewritings.draw import BOOKS, FURTHER_SEED
from benchmarks.rewritings.examiner import rule_on_error, rule_on_result
from benchmarks.rewritings.further_terms import FURTHER_MEASURES
from benchmarks.rewritings.report import named_verdicts
from benchmarks.rewritings.styles import REWRITINGS, fitting, style_of
from benchmarks.rewritings.terms import MEASURES
from benchmarks.rewritings.writer import Written
from tests.reference import solve_reference

CONVEX_SEEDS, INTEGER_SEEDS = [*range(66), 82, 93], [*range(7), 46, 47, 125]
CONVEX_SEEDS += range(FURTHER_SEED, FURTHER_SEED + 2 * len(FURTHER_MEASURES))
SEEDS = [("convex", seed) for seed in CONVEX_SEEDS] + [("integer", seed) for seed in INTEGER_SEEDS]
#: Seconds. Each case needs well under one; this only turns a hang into a failure.
HANG = 30


@cache
def drawn(kind, seed):
    return case(seed) if kind == "convex" else integer_case(seed)


@pytest.mark.parametrize("kind, seed", SEEDS)
def test_auto_proves_the_right_answer(kind, seed):
    assert drawn(kind, seed).reference.settled, "no solver gave an accurate reference"
    verdict = examine(drawn(kind, seed), "auto", HANG)
    assert verdict.outcome == "proven" and not verdict.warnings, f"{drawn(kind, seed)}\n{verdict}"


@pytest.mark.parametrize("kind, seed", SEEDS)
def test_named_methods_claim_nothing_false(kind, seed):
    """Wherever the time limit stops them."""
    for name, verdict in named_verdicts(drawn(kind, seed)):
        assert not verdict.is_bad, f"{drawn(kind, seed)}\n{name}: {verdict}"


def test_scip_is_not_misled_by_loose_limits_on_fees():
    assert examine(drawn("integer", 125), "monolithic", HANG).outcome == "proven"


def test_a_clash_with_a_limit_on_growth_is_explained_without_a_warning():
    verdict = examine(drawn("convex", FURTHER_SEED + 199), "auto", HANG)
    assert verdict.outcome == "proven" and not verdict.warnings, str(verdict)


def test_the_seeds_cover_every_measure_rewriting_and_book():
    cases = [drawn(*each) for each in SEEDS]
    models = [one.model for one in cases]
    terms = {
        term
        for model in models
        for term in [*(t for _, t in model.objective), *(t for t, _ in model.limits)]
    }
    assert terms >= {*MEASURES, *FURTHER_MEASURES}
    assert {name for one in cases for name in one.rewritings} == set(REWRITINGS)
    assert {model.book for model in models} == set(BOOKS)
    assert {model.expected for model in models} == {"optimum", "infeasible", "unbounded"}
    assert any(model.solution is not None for model in models)
    assert any(model.fee for model in models) and any(model.min_holding for model in models)


#: Sizes at which plain CVXPY is still accurate.
MILD = {
    "wealth": 3.0,
    "percent": 2.0,
    "loose": 1e4,
    "loose_limit": 1e3,
    "slack_penalty": 1e2,
    "pos_penalty": 1e2,
}
MILD |= {"constant": 5.0, "scale": 7.0, "row_factors": np.array([0.5, 3.0]), "big_m": 10.0}


@pytest.mark.parametrize("name", REWRITINGS)
def test_a_rewriting_is_the_same_problem_to_plain_cvxpy(name):
    candidates = (drawn(*each) for each in SEEDS if drawn(*each).model.expected == "optimum")
    original = next(one for one in candidates if one.model.limits and name in fitting(one.model))
    one = (integer_case if original.model.is_integer else case)(original.seed, [name])
    style = style_of(one.seed, one.model, [name, "wealth"])
    prices = None if style.prices is None else np.linspace(0.5, 4, len(style.prices))
    one.style = replace(
        style, prices=prices, **{key: MILD[key] for key in MILD if np.any(getattr(style, key))}
    )
    value = (
        one.build().solve("SCIP")
        if one.model.is_integer
        else solve_reference(one.build(), loosest=1e-8)
    )
    assert one.original(value) == pytest.approx(original.reference.value, rel=1e-4, abs=1e-6)


def test_the_examiner_catches_each_kind_of_false_claim():
    one = case(0, [])
    written = Written(one.model, one.style)
    right, weights, anchor = cx.solve(written.problem), written.weights, one.model.anchor
    nudge, at_anchor = 1e-4 * abs(right.value), one.written(one.model.value(anchor))
    assert rule_on_result(one, right, weights)[0] == "proven"
    for result, point, fault in [
        (replace(right, bound=right.value + nudge), weights, "is beaten"),
        (replace(right, value=right.value - nudge, bound=None), weights, "is worth"),
        (replace(right, value=at_anchor), anchor, "is worse"),
        (right, weights + 1e-4, "breaks the budget"),
    ]:
        outcome, reason = rule_on_result(one, result, point)
        assert outcome == "false" and fault in reason
    errors = [cx.InfeasibleError(""), cx.UnboundedError(""), cx.SolverError("")]
    assert [rule_on_error(one, error, "auto")[0] for error in errors] == [
        "false",
        "false",
        "unproven",
    ]
