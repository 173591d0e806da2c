import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from cvxport.analysis.sweep import Sweep
from tests.reference import by_hand, long_only, market, solve_reference


@pytest.mark.parametrize(
    ("risk", "count"),
    [
        (cx.cvar, 200),
        (cx.cvar, 3000),
        (cx.mad, 3000),
        (cx.evar, 500),
        (cx.volatility, 200),
        (cx.gini_mean_difference, 60),
    ],
)
def test_each_point_equals_a_fresh_solve(risk, count):
    scenarios, w = cx.Scenarios(market(3, count, 5)[0]), cx.Weights(list("ABCDE"))
    reward, measure = cx.expected_return(w, scenarios), risk(w, scenarios)
    curve = cx.frontier(reward, measure, long_only(w), 6)
    assert curve[w].shape == (6, 5)
    assert list(curve[w].columns) == list("ABCDE")
    assert curve.rewards[-1] == pytest.approx(scenarios.mean.max())
    np.testing.assert_allclose(np.diff(curve.rewards, 2), 0, atol=1e-8)
    for level, result in list(zip(curve.rewards, curve.results))[:-1]:
        fresh = cx.solve(
            cp.Problem(cp.Minimize(measure), [*long_only(w), reward >= level]), "monolithic"
        )
        assert result.status == "optimal"
        assert result.value == pytest.approx(fresh.value, rel=2e-6)
    assert curve.results[-1].value == pytest.approx(
        risk(np.eye(5)[scenarios.mean.argmax()], scenarios).value, rel=1e-6
    )


@pytest.mark.parametrize("error", [1e-9, 1e-7])
def test_a_top_that_its_solver_overshot_does_not_make_the_frontier_infeasible(error, monkeypatch):
    most_reward = Sweep.most_reward
    monkeypatch.setattr(Sweep, "most_reward", lambda sweep: most_reward(sweep) * (1 + error))
    (returns, p), w = market(3, 2000, 5), cp.Variable(5)
    curve = cx.frontier(p @ returns @ w, cx.cvar(w, returns), long_only(w), 3)
    assert curve.rewards[-1] == pytest.approx((p @ returns).max(), rel=2e-6)
    assert {result.status for result in curve.results} == {"optimal"}


@pytest.mark.parametrize(
    "limits",
    [
        lambda w, returns: [w <= 0.3],
        lambda w, returns: [cp.norm1(w - 0.2) <= 0.5, w[0] + w[1] == 0.4, cp.sum(w[2:]) == 0.6],
        lambda w, returns: [cp.norm_inf(w) <= 1e7, w <= 0.5],
        lambda w, returns: [cx.mad(w, returns) <= 1.05 * cx.mad(np.full(5, 0.2), returns).value],
    ],
    ids=["caps", "turnover and sectors", "a loose limit", "a limit on a measure"],
)
def test_the_top_is_the_most_reward_under_all_the_limits(limits):
    (returns, p), w = market(3, 800, 5), cp.Variable(5)
    reward, constraints = p @ returns @ w, [*long_only(w), *limits(w, returns)]
    most = cp.Problem(cp.Maximize(reward), constraints).solve("HIGHS")
    curve = cx.frontier(reward, cx.cvar(w, returns), constraints, 5)
    assert curve.rewards[-1] == pytest.approx(most, rel=3e-6)
    assert {result.status for result in curve.results} == {"optimal"}


@pytest.mark.parametrize("seed", range(4))
def test_the_top_of_a_strictly_concave_reward_is_proven(seed):
    (returns, p), w = market(seed, 1000, 8), cp.Variable(8)
    mean = p @ returns
    curve = cx.frontier(
        mean @ w - 0.01 * cp.sum_squares(w), cx.cvar(w, returns), [cp.sum(w) == 1], 3
    )
    assert curve.results[-1].status == "optimal"
    assert curve[w].iloc[-1].to_numpy() == pytest.approx(
        1 / 8 + (mean - mean.mean()) / 0.02, abs=2e-3
    )


def test_levels_can_be_given_and_must_be_when_there_is_no_end():
    (returns, p), w = market(0, 2000, 4), cp.Variable(4)
    arguments = cx.expected_return(w, returns), cx.cvar(w, returns), [cp.sum(w) == 1]
    with pytest.raises(cx.UnboundedError, match="levels"):
        cx.frontier(*arguments)
    expected = solve_reference(
        cp.Problem(
            cp.Minimize(by_hand("cvar", w, returns, p)), [cp.sum(w) == 1, p @ returns @ w >= 0.02]
        )
    )
    assert cx.frontier(*arguments, [0.01, 0.02]).results[1].value == pytest.approx(
        expected, rel=1e-6
    )
    with pytest.raises(cx.InfeasibleError, match="highest reachable"):
        cx.frontier(*arguments[:2], long_only(w), [0.5])


@pytest.mark.parametrize("shorting", [False, True])
@pytest.mark.parametrize("name", ["cvar", "mad"])
def test_the_best_ratio_against_its_homogeneous_form(name, shorting, returns):
    table, w, scale = returns.to_numpy(), cp.Variable(6), cp.Variable(nonneg=True)
    homogeneous = [
        cp.sum(w) == scale,
        by_hand(name, w, table, np.full(400, 1 / 400)) <= 1,
        *[w >= 0, w <= 0.3 * scale] * (not shorting),
    ]
    expected = solve_reference(cp.Problem(cp.Maximize(table.mean(axis=0) @ w), homogeneous))
    result = cx.best_ratio(
        cx.expected_return(w, table),
        getattr(cx, name)(w, table),
        [cp.sum(w) == 1, *[w >= 0, w <= 0.3] * (not shorting)],
    )
    assert result.status == "optimal"
    assert result.value == pytest.approx(expected, rel=1e-6)
    assert result.bound >= expected * (1 - 1e-8)


@pytest.mark.parametrize("risk", [cx.volatility, cx.cvar, cx.evar])
def test_a_slack_limit_leaves_the_best_ratio_alone(risk, returns):
    scenarios, w = cx.Scenarios(returns), cx.Weights(returns.columns)
    reward, measure = cx.expected_return(w, scenarios), risk(w, scenarios)
    best = cx.best_ratio(reward, measure, long_only(w))
    for limited in (measure, cx.mad(w, scenarios), cp.max(w), cp.sum_squares(w)):
        again = cx.best_ratio(reward, measure, [*long_only(w), limited <= 1.01 * best[limited]])
        np.testing.assert_allclose(again[w], best[w], atol=1e-4)


def test_ratios_that_have_no_best(returns):
    w = cp.Variable(6)
    with pytest.raises(cx.InputError, match="no portfolio has a positive reward"):
        cx.best_ratio(cx.expected_return(w, returns) - 1, cx.mad(w, returns), long_only(w))
    with pytest.raises(cx.InputError, match="no meaning"):
        cx.best_ratio(
            cx.expected_return(w, returns), cx.mad(w, returns.assign(A=1e-4)), long_only(w)
        )
    with pytest.raises(cx.UnboundedError, match="approaches"):
        cx.best_ratio(
            cx.expected_return(w, returns) - 0.01,
            cx.volatility(w, cx.Scenarios(returns)),
            [cp.sum(w) == 1],
        )
