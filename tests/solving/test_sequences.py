"""A problem that is kept, edited and copied still gets true answers. benchmarks/sequences has the
same at length.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import cvxport as cx
from benchmarks.sequences import claims, examine, examine_seed, plan
from benchmarks.sequences.book import Design, Goal
from benchmarks.sequences.operations import OPERATIONS, new_values, to_infeasible_and_back
from benchmarks.sequences.plans import Plan, Step
from benchmarks.sequences.risks import RISKS
from benchmarks.sequences.truth import read_facts, solve_by_hand
from benchmarks.trees.isolation import Worker
from benchmarks.trees.report import isolated_ruling

SEEDS = [*range(6), 12, 15]

PLAIN = Design(
    assets=6,
    scenarios=60,
    wealth=1.0,
    variable="Variable",
    bounds="nonneg",
    trades="norm1",
    returns="array",
    exposures="DataFrame",
    shares_constraints=False,
    goals=(Goal("cvar", maximises=False, limits_turnover=False),),
)


@pytest.fixture(scope="module")
def worker():
    """Seeds are examined in another process, so that an abort fails one test and not the run."""
    with Worker() as worker:
        yield worker


@pytest.mark.parametrize("seed", SEEDS)
def test_every_solve_of_a_sequence_is_proven(seed, worker):
    ruling = isolated_ruling(worker, examine_seed, seed)
    assert ruling.outcome == "proven", f"{plan(seed)}\n{ruling}"


def test_the_seeds_cover_every_operation_risk_and_way_of_writing():
    plans = [plan(seed) for seed in SEEDS]
    designs = [one.design for one in plans]
    assert {step.operation for one in plans for step in one.steps} == set(OPERATIONS)
    assert {goal.risk for design in designs for goal in design.goals} == {*RISKS, None}
    assert {design.wealth == 1 for design in designs} == {True, False}
    assert {design.variable for design in designs} == {"Variable", "Weights"}
    assert {design.bounds for design in designs} == {"constraint", "nonneg", "bounds"}
    assert {design.trades for design in designs} == {"variable", "norm1", "turnover"}
    assert {design.returns for design in designs} == {"array", "DataFrame"}
    assert {design.exposures == "DataFrame" for design in designs} == {True, False}
    assert {design.shares_constraints for design in designs if len(design.goals) == 2} == {
        True,
        False,
    }


def test_the_examiner_catches_each_kind_of_false_claim():
    book = Plan(0, PLAIN, ()).build()
    right = cx.solve(book.mandates[0].problem)
    facts = read_facts(book, book.mandates[0])
    w = right[book.w]
    nudge = 1e-4 * abs(right.value)
    even = np.full(PLAIN.assets, facts.budget / PLAIN.assets)
    assert claims.rule_on_result(facts, right, w, 1.0).outcome == "proven"
    for result, point, fault in [
        (replace(right, status="feasible", bound=right.value + nudge), w, "is beaten"),
        (replace(right, status="feasible", value=right.value - nudge), w, "is worth"),
        (replace(right, value=sum(facts.terms(even, []))), even, "is far from its value"),
        (right, w + 1e-4, "breaks the budget"),
    ]:
        ruling = claims.rule_on_result(facts, result, point, 1.0)
        assert ruling.outcome == "false" and fault in ruling.reason
    errors = [cx.InfeasibleError(""), cx.UnboundedError(""), cx.InputError(""), cx.SolverError("")]
    assert [claims.rule_on_error(facts, error).outcome for error in errors] == [
        "false",
        "false",
        "false",
        "unproven",
    ]
    assert (
        claims.rule_on_error(replace(facts, budget=-1.0), cx.InfeasibleError("")).outcome
        == "proven"
    )


def test_the_examiner_catches_a_stale_answer(monkeypatch):
    solve = cx.solve
    first_answer = cache(lambda problem: solve(problem))
    monkeypatch.setattr(cx, "solve", lambda problem, **settings: first_answer(problem))
    ruling = examine(Plan(0, PLAIN, (Step(to_infeasible_and_back, 0),)))
    assert ruling.outcome == "false" and "breaks" in ruling.reason


def test_the_examiner_catches_a_result_that_changes(monkeypatch):
    monkeypatch.setattr(cx.Result, "__getitem__", lambda result, expression: expression.value)
    ruling = examine(Plan(0, PLAIN, tuple(Step(new_values, seed) for seed in range(3))))
    assert ruling.outcome == "false" and "an earlier result has changed" in ruling.reason


def test_the_facts_are_those_of_the_expressions_and_not_of_their_sources():
    """CVXPY shares a Series with its user, and copies a sparse matrix."""
    book = Plan(0, replace(PLAIN, exposures="csr_array"), ()).build()
    before = read_facts(book, book.mandates[0])
    book.fees.iloc[:] = -1.0
    book.exposures.data[:] = 0
    after = read_facts(book, book.mandates[0])
    assert (after.fees == -1).all()
    assert after.exposures.any() and (after.exposures == before.exposures).all()


def test_an_inaccurate_reference_is_not_used(monkeypatch):
    book = Plan(0, PLAIN, ()).build()
    facts = read_facts(book, book.mandates[0])
    assert solve_by_hand(facts).status == "optimal"
    monkeypatch.setattr("cvxpy.Problem.status", "optimal_inaccurate")
    assert solve_by_hand(facts) == ("unknown", None)
