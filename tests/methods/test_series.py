"""Frontiers whose levels are screened together, against hand-written CVXPY and sums over sorted
losses.
"""

from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from cvxport.analysis import sweep
from cvxport.data import table
from cvxport.methods.convex import levels as series
from cvxport.methods.convex.screening.screened import Screening
from cvxport.methods.search import Search
from cvxport.proof.measured import measure_together
from cvxport.proof.points import verify
from tests.methods.test_screening import MODELS, moody_market
from tests.reference import assert_certifies, by_hand, long_only, market, solve_reference


@pytest.fixture
def proven(monkeypatch):
    """Whether the series alone proved each of its levels."""
    outcomes = []

    def screen_together(master, tasks, start):
        series.screen_together(master, tasks, start)
        outcomes.extend(task.search.done for task in tasks)

    monkeypatch.setattr(sweep, "screen_together", screen_together)
    return outcomes


def least_risk(name, returns, p, model, level):
    w, mean = cp.Variable(returns.shape[1]), p @ returns
    cost, constraints = MODELS[model](w, mean)
    return solve_reference(
        cp.Problem(
            cp.Minimize(by_hand(name, w, returns, p) + cost), [*constraints, mean @ w >= level]
        )
    )


def cvar_by_sorting(losses, p, tail):
    order = np.argsort(-losses)
    return np.diff(np.minimum(np.cumsum(p[order]), tail), prepend=0) @ losses[order] / tail


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("name", "weighted"), [("cvar", False), ("deviation_cvar", True), ("mad", False)]
)
def test_a_series_proves_the_optimum_of_each_level(name, weighted, model, proven):
    (returns, p), w = market(1, 1500, 6, weighted), cp.Variable(6)
    mean = p @ returns
    cost, constraints = MODELS[model](w, mean)
    risk = getattr(cx, name)(w, cx.Scenarios(returns, p)) + cost
    levels = np.linspace(mean.mean(), 0.3 * mean.mean() + 0.7 * mean.max(), 10)
    curve = cx.frontier(mean @ w, risk, constraints, levels)
    assert sum(proven) >= 6
    assert {result.status for result in curve.results} == {"optimal"}
    for k in (2, 6, 9):
        assert_certifies(curve.results[k], least_risk(name, returns, p, model, levels[k]))


def test_twenty_levels_are_judged_in_one_pass(monkeypatch):
    calls, returns, w = (
        Counter(),
        moody_market(1, 20_000, 10) + np.linspace(0, 2e-3, 10),
        cp.Variable(10),
    )
    for name in ("times", "times_each"):
        method = getattr(table.Table, name)
        monkeypatch.setattr(
            table.Table, name, lambda *each, name=name, f=method: calls.update([name]) or f(*each)
        )
    curve = cx.frontier(returns.mean(axis=0) @ w, cx.cvar(w, returns), long_only(w), 20)
    assert {result.status for result in curve.results} == {"optimal"}
    assert calls["times_each"] == 1
    assert calls["times"] < 2 * 20


def test_levels_come_back_in_their_own_order_and_one_out_of_reach_is_refused(proven):
    (returns, p), w = market(2, 1500, 5), cp.Variable(5)
    mean = p @ returns
    arguments = mean @ w, cx.cvar(w, returns), long_only(w)
    levels = np.random.default_rng(0).permutation(
        np.linspace(mean.min(), mean.max() - 1e-5, 9).repeat(2)
    )
    curve = cx.frontier(*arguments, levels)
    assert any(proven)
    np.testing.assert_array_equal(w.value, curve.results[0][w])
    for level, result in list(zip(levels, curve.results))[::3]:
        assert_certifies(result, least_risk("cvar", returns, p, "long only", level))
    with pytest.raises(cx.InfeasibleError, match="highest reachable"):
        cx.frontier(*arguments, [2 * mean.max(), *levels])


def test_a_frontier_that_starts_all_in_cash_is_a_straight_line_at_first(proven):
    returns, w = np.column_stack([market(4, 2000, 5)[0] + 2e-3, np.zeros(2000)]), cp.Variable(6)
    curve = cx.frontier(returns.mean(axis=0) @ w, cx.cvar(w, returns), long_only(w), 12)
    assert any(proven)
    assert {result.status for result in curve.results} == {"optimal"}
    has_cash = curve[w].to_numpy()[:, -1] > 1e-6
    slopes = (curve.to_frame()["risk"] / curve.to_frame()["reward"])[has_cash].iloc[1:]
    assert len(slopes) >= 4
    np.testing.assert_allclose(slopes, slopes.iloc[0], rtol=3e-6)


@pytest.mark.parametrize("batch", [1 << 22, 3000, 100])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("tail", [0.05, 0.1234, 1e-4, 0.5])
def test_values_together_are_those_of_sorted_losses(tail, weighted, batch, monkeypatch):
    monkeypatch.setattr(table, "BATCH_ENTRIES", batch)
    (returns, p), points = (
        market(6, 500, 3, weighted),
        np.random.default_rng(1).normal(size=(11, 3)),
    )
    scenarios, w = cx.Scenarios(returns, p), cp.Variable(3)
    expected = [cvar_by_sorting(-returns @ x, p, tail) for x in points]
    np.testing.assert_allclose(
        cx.cvar(w, scenarios, 1 - tail).measure.values(points), expected, rtol=1e-9
    )
    deviations = [p @ np.abs((returns - p @ returns) @ x) for x in points]
    np.testing.assert_allclose(cx.mad(w, scenarios).measure.values(points), deviations, rtol=1e-11)


def test_the_judge_takes_a_value_only_for_its_own_measure_and_point():
    (returns, p), w = market(7, 300, 3), cp.Variable(3)
    points = [{w.id: x} for x in np.random.default_rng(2).dirichlet(np.ones(3), 6)]
    problem, other = (
        cp.Problem(cp.Minimize(cx.cvar(2 * w - 0.1, returns, level))) for level in (0.9, 0.8)
    )
    measured = measure_together(problem, points[:5])
    assert len(measured) == 5
    for point in points:
        losses = -returns @ (2 * point[w.id] - 0.1)
        assert verify(problem, point, measured).objective == pytest.approx(
            cvar_by_sorting(losses, p, 0.1)
        )
        assert verify(other, point, measured).objective == pytest.approx(
            cvar_by_sorting(losses, p, 0.2)
        )


def test_a_search_is_charged_only_for_its_own_turns(monkeypatch):
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr("cvxport.methods.search.time", clock)
    search = Search(cp.Problem(cp.Minimize(cp.Variable())), time_limit=5)
    for left in (3, 1, 0):
        clock.now += 100
        with search.running():
            clock.now += 2
            assert search.seconds_left == left


def test_no_series_starts_while_first_drafts_fail(proven, monkeypatch):
    def drafts(self, real=Screening.drafts):
        for draft in real(self):
            yield draft._replace(
                solution=replace(draft.solution, y=2 * draft.solution.y, z=0 * draft.solution.z)
            )
            yield draft

    monkeypatch.setattr(Screening, "drafts", drafts)
    (returns, p), w = market(2, 1500, 5), cp.Variable(5)
    curve = cx.frontier(p @ returns @ w, cx.cvar(w, returns), long_only(w), 8)
    assert {(result.status, result.method) for result in curve.results} == {
        ("optimal", "active-set")
    }
    assert not proven
