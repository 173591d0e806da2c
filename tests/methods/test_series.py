"""Frontiers of hinge measures, against hand-written CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from tests.methods.test_screening import MODELS
from tests.reference import assert_certifies, by_hand, long_only, market, solve_reference


def least_risk(name, returns, p, model, level):
    w, mean = cp.Variable(returns.shape[1]), p @ returns
    cost, constraints = MODELS[model](w, mean)
    return solve_reference(
        cp.Problem(
            cp.Minimize(by_hand(name, w, returns, p) + cost), [*constraints, mean @ w >= level]
        )
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("name", "weighted"), [("cvar", False), ("deviation_cvar", True), ("mad", False)]
)
def test_a_series_proves_the_optimum_of_each_level(name, weighted, model):
    (returns, p), w = market(1, 1500, 6, weighted), cp.Variable(6)
    mean = p @ returns
    cost, constraints = MODELS[model](w, mean)
    risk = getattr(cx, name)(w, cx.Scenarios(returns, p)) + cost
    levels = np.linspace(mean.mean(), 0.3 * mean.mean() + 0.7 * mean.max(), 10)
    curve = cx.frontier(mean @ w, risk, constraints, levels)
    assert {(each.status, each.method) for each in curve.results} == {("optimal", "active-set")}
    for k in (2, 6, 9):
        assert_certifies(curve.results[k], least_risk(name, returns, p, model, levels[k]))


def test_levels_come_back_in_their_own_order_and_one_out_of_reach_is_refused():
    (returns, p), w = market(2, 1500, 5), cp.Variable(5)
    mean = p @ returns
    arguments = mean @ w, cx.cvar(w, returns), long_only(w)
    levels = np.random.default_rng(0).permutation(
        np.linspace(mean.min(), mean.max() - 1e-5, 9).repeat(2)
    )
    curve = cx.frontier(*arguments, levels)
    np.testing.assert_array_equal(w.value, curve.results[0][w])
    for level, result in list(zip(levels, curve.results))[::3]:
        assert_certifies(result, least_risk("cvar", returns, p, "long only", level))
    with pytest.raises(cx.InfeasibleError, match="highest reachable"):
        cx.frontier(*arguments, [2 * mean.max(), *levels])


def test_a_frontier_that_starts_all_in_cash_is_a_straight_line_at_first():
    returns, w = np.column_stack([market(4, 2000, 5)[0] + 2e-3, np.zeros(2000)]), cp.Variable(6)
    curve = cx.frontier(returns.mean(axis=0) @ w, cx.cvar(w, returns), long_only(w), 12)
    assert {result.status for result in curve.results} == {"optimal"}
    has_cash = curve[w].to_numpy()[:, -1] > 1e-6
    slopes = (curve.to_frame()["risk"] / curve.to_frame()["reward"])[has_cash].iloc[1:]
    assert len(slopes) >= 4
    np.testing.assert_allclose(slopes, slopes.iloc[0], rtol=3e-6)
