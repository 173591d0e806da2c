"""Nothing false is claimed about random expression trees. benchmarks/trees has the same at length."""

import os
import re
import signal
import time
from dataclasses import replace
from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from benchmarks.trees import atoms, case, examine_seed, measures
from benchmarks.trees.examiner import rule_on_result
from benchmarks.trees.isolation import AbortError, Worker
from benchmarks.trees.report import isolated_ruling
from benchmarks.trees.rivals import dense, plain_answer
from benchmarks.trees.rulings import rule_on_error

SEEDS = range(100)
#: A feasible tree that plain CVXPY solves, with a constraint that binds at the optimum.
ORDINARY_SEED = 0

drawn = cache(case)


@pytest.fixture(scope="module")
def ruling_of():
    """Seeds are examined in another process, so that an abort fails one test and not the run."""
    with Worker() as worker:
        yield cache(lambda seed: isolated_ruling(worker, examine_seed, seed))


@pytest.mark.parametrize("seed", SEEDS)
def test_there_is_no_false_claim_and_no_raw_error(seed, ruling_of):
    assert not ruling_of(seed).is_bad, f"{drawn(seed)}\n{ruling_of(seed)}"


def test_nearly_every_tree_is_proven(ruling_of):
    others = {seed: str(ruling_of(seed)) for seed in SEEDS if ruling_of(seed).outcome != "proven"}
    assert len(others) <= 0.02 * len(SEEDS), others


FEATURES = {
    "a vector variable": r"Variable\(\(\d,\)",
    "a matrix variable": r"Variable\(\([23], [23]\)",
    "a sign": "Variable.*nonneg=True",
    "bounds": "bounds=",
    "symmetry": "symmetric=True",
    "a kept axis": "axis=1, keepdims=True",
    "a dropped axis": "axis=0, keepdims=False",
    "broadcasting": "broadcast_to",
    "a reshape by rows": r"\), order='C'",
    "a reshape by columns": r"\), order='F'",
    "a transpose": r"\.T\b",
    "a slice": "::-1",
    "a product of matrices": " @ ",
    "a sparse matrix of one entry": r"sp\.\w+\(np\.array\(\[\[[\d.]+\]\]",
    "a sparse mask": r"sp\.\w+\(np\.array\([][, ]+(0\.0[][, ]+)*1\.0([][, ]+[01]\.0)+\]\]",
    "a parameter of zero": r"Parameter.*value=(np\.array\()?\[*0\.0([][, ]+0\.0)*\]*\)",
    "our atom within CVXPY's": r"cp\.(?!Minimize|Maximize)\w+\(\(?-?cx\.",
    "CVXPY's atom within ours": r"cx\.\w+\(\(?cp\.",
    **{name: rf"cp\.{name}\(" for name in ["hstack", "vstack", "cumsum", "diff", "diag", "kron"]},
}


@pytest.mark.parametrize("feature", FEATURES)
def test_the_seeds_cover_each_feature(feature):
    assert any(re.search(FEATURES[feature], drawn(seed).script()) for seed in SEEDS)


def test_the_seeds_cover_each_kind_of_problem():
    cases = [drawn(seed) for seed in SEEDS]
    assert {(one.sign, one.is_feasible) for one in cases} == {
        (1, True),
        (1, False),
        (-1, True),
        (-1, False),
    }
    assert any(not one.build()[0].is_dpp() for one in cases)
    assert any(
        (row.excess(one.edge) == 0).any()
        for one in cases
        for row in one.rows
        if not row.is_equality
    )


def test_a_longer_range_draws_every_atom():
    tables = [
        atoms.ELEMENTWISE,
        atoms.REDUCTIONS,
        atoms.OF_VECTORS,
        atoms.OF_MATRICES,
        atoms.OF_SYMMETRIC_MATRICES,
    ]
    tables += [measures.OF_RETURNS, measures.OF_POSITIONS, measures.OF_LOSSES]
    names = {atom.template.partition("(")[0] for table in tables for atom in table} | {
        "cx.turnover",
        "cx.log_growth",
    }
    scripts = "".join(drawn(seed).script() for seed in range(400))
    assert {name for name in names if f"{name}(" not in scripts} == set()


def test_each_problem_is_convex_and_its_twins_accept_the_anchor_and_the_edge():
    for one in map(drawn, SEEDS):
        assert one.build()[0].is_dcp(), str(one)
        for point in (one.anchor, one.edge):
            excesses = [
                np.abs(row.excess(point)) if row.is_equality else row.excess(point)
                for row in one.rows
            ]
            assert (np.concatenate(excesses).max() <= 1e-12) == one.is_feasible, str(one)


def solved(problem, variables):
    result = cx.solve(problem)
    return result, {name: dense(result[variable]) for name, variable in variables.items()}


def test_the_examiner_catches_each_kind_of_false_claim():
    one = drawn(ORDINARY_SEED)
    right, point = solved(*one.build())
    plain = plain_answer(one)[1]
    nudge = 1e-4 * one.sign * one.size(point)
    at_anchor = one.value(one.anchor)
    assert rule_on_result(one, right, point, plain).outcome == "proven"
    for result, claimed, fault in [
        (replace(right, status="feasible", bound=right.value + nudge), point, "is beaten"),
        (replace(right, status="feasible", value=right.value - nudge), point, "is worth"),
        (replace(right, value=at_anchor), one.anchor, "is far from its value"),
        (replace(right, bound=None), point, "no bound"),
        (right, {name: value + 5 for name, value in point.items()}, "breaks"),
        (right, {name: value * np.nan for name, value in point.items()}, "not finite"),
    ]:
        ruling = rule_on_result(one, result, claimed, plain)
        assert ruling.outcome == "false" and fault in ruling.reason


def test_the_examiner_catches_a_tighter_problem_without_the_help_of_a_solver():
    """As if both compilers had a fault that keeps every variable near the anchor."""
    one = drawn(ORDINARY_SEED)
    problem, variables = one.build()
    near = [cp.abs(variables[name] - value) <= 0.05 for name, value in one.anchor.items()]
    ruling = rule_on_result(
        one, *solved(cp.Problem(problem.objective, problem.constraints + near), variables)
    )
    assert ruling.outcome == "false" and "is beaten" in ruling.reason


@pytest.mark.parametrize(
    "kind, is_feasible, plain_solves, outcome",
    [
        (cx.InfeasibleError, False, True, "proven"),
        (cx.InfeasibleError, True, False, "false"),
        (cx.UnboundedError, True, False, "false"),
        (cx.InputError, True, True, "false"),
        (cx.UnsupportedProblemError, True, True, "false"),
        (cx.InputError, True, False, "unproven"),
        (cx.SolverError, True, True, "unproven"),
        (ValueError, True, False, "raw error"),
    ],
)
def test_the_examiner_rules_on_each_kind_of_error(kind, is_feasible, plain_solves, outcome):
    with pytest.raises(kind) as caught:
        raise kind("planted")
    assert rule_on_error(caught.value, is_feasible, plain_solves).outcome == outcome


def test_a_worker_outlives_an_abort_and_a_hang():
    with Worker() as worker:
        first = worker.call(os.getpid)
        with pytest.raises(AbortError, match="aborted"):
            worker.call(signal.raise_signal, signal.SIGTERM)
        assert worker.call(os.getpid) != first
        worker.patience = 0.05
        with pytest.raises(AbortError, match="no answer"):
            worker.call(time.sleep, 60)


def test_an_abort_is_a_failure_of_its_seed():
    class Aborting:
        def call(self, *arguments):
            raise AbortError("the process aborted")

    assert isolated_ruling(Aborting(), examine_seed, 0).outcome == "raw error"
