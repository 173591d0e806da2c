from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvxport as cx
from tests.reference import by_hand, market, solve_reference

EXACT = ["auto", "branch-and-bound", "monolithic"]


def exhaustive(model, x, buy_fee, sell_fee):
    """The least objective over buying, selling or leaving each asset. ``model`` takes the total of
    the fees.
    """
    low, high, fees = cp.Parameter(x.size), cp.Parameter(x.size), cp.Parameter()
    objective, constraints = model(fees)
    problem, best = cp.Problem(cp.Minimize(objective), [*constraints, x >= low, x <= high]), np.inf
    for signs in map(np.array, product([-1, 0, 1], repeat=x.size)):
        low.value, high.value = np.minimum(5 * signs, 0), np.maximum(5 * signs, 0)
        fees.value = np.sum(buy_fee * (signs > 0) + sell_fee * (signs < 0))
        best = min(best, solve_reference(problem, accept=(cp.OPTIMAL, cp.INFEASIBLE)))
    return best


def check(problem, optimum):
    for method in EXACT:
        result = cx.solve(problem, method)
        assert result.status == "optimal", (method, result)
        assert result.value == pytest.approx(optimum, rel=1e-4, abs=1e-8), method
        assert result.bound <= optimum + 1e-6 * abs(optimum) + 1e-8, method
    heuristic = cx.solve(problem, "reweighting")
    assert heuristic.bound - 1e-8 <= optimum <= heuristic.value + 1e-8
    return heuristic


@pytest.mark.parametrize("place", ["budget", "objective", "limit", "cvar"])
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_methods_match_exhaustive_search(place, seed):
    (returns, p), x = market(seed, 400, 4), cp.Variable(4)
    w, scenarios, random = (
        x + np.random.default_rng(seed).dirichlet(np.ones(4)),
        cx.Scenarios(returns),
        np.random.default_rng(seed),
    )
    buy, sell, gain = (
        random.uniform(0, 2e-3, 4),
        random.uniform(0, 2e-3, 4),
        (1 + 10 * scenarios.mean) @ w,
    )

    def model(fees, risk):
        cost = fees + 0.001 * cp.norm1(x)
        if place == "objective":
            return 20 * cx.variance(w, scenarios) + cost, [cp.sum(x) == 0, w >= 0]
        if place == "limit":
            return cx.volatility(w, scenarios), [cp.sum(x) == 0, w >= -0.1, cost <= 0.002]
        limit = risk <= 0.04 if place == "cvar" else cx.volatility(w, scenarios) <= 0.02
        return 1 - gain, [cp.sum(x) + cost <= 0, w >= 0, limit]

    optimum = exhaustive(lambda fees: model(fees, by_hand("cvar", w, returns, p)), x, buy, sell)
    objective, constraints = model(
        cx.fixed_cost(x, buy, (-5, 5), sell_fee=sell), cx.cvar(w, returns)
    )
    trades = check(cp.Problem(cp.Minimize(objective), constraints), optimum)[x]
    if place in ("budget", "cvar"):
        assert (
            trades.sum() + buy @ (trades > 0) + sell @ (trades < 0) + 0.001 * np.abs(trades).sum()
            <= 1e-9
        )


@pytest.mark.parametrize("method", [*EXACT, "reweighting"])
def test_loose_bounds_do_not_shave_the_fee(method):
    x = cp.Variable(3)
    fees = cx.fixed_cost(x, 10, bounds=(-1e6, 1e6))
    result = cx.solve(
        cp.Problem(cp.Minimize(fees + cp.norm1(x - [0, 0.5, 0])), [x[0] == 1]), method
    )
    assert result.value == pytest.approx(11.5)
    assert list(result[x][1:]) == [0, 0]
    assert fees.value == 10


@pytest.mark.parametrize("method", [*EXACT, "reweighting"])
def test_a_fee_is_charged_once_in_money(method):
    returns, x = market(0, 250, 5)[0], cp.Variable(5)
    fees = cx.fixed_cost(x, 10, bounds=(-1e5, 1e5))
    problem = cp.Problem(
        cp.Minimize(1e-4 * cx.cvar(20_000 + x, returns) + fees),
        [x[:3] == [5000, -2000, -3000], cp.sum(x) == 0],
    )
    result = cx.solve(problem, method)
    assert result[fees] == 30
    assert result.value == pytest.approx(
        30 + 1e-4 * cx.cvar([25_000, 18_000, 17_000, 20_000, 20_000], returns).value
    )


def test_discounts_against_a_grid():
    x, slopes = cp.Variable(2), np.array([0.028, 0.018])
    cost = cx.piecewise_cost(x, [0.2, 0.6], [0.05, 0.02, 0.005], bounds=(-1, 1))
    grid = np.linspace(-1, 1, 4001)
    paid = np.interp(np.abs(grid), [0, 0.2, 0.6, 1], [0, 0.01, 0.018, 0.02])
    optimum = sum(np.min(paid - slope * grid + 0.002 * grid**2) for slope in slopes)
    heuristic = check(
        cp.Problem(cp.Minimize(cost - slopes @ x + 0.002 * cp.sum_squares(x))), optimum
    )
    assert heuristic[cost] == pytest.approx(np.interp(heuristic[x], grid, paid).sum())
    assert cx.piecewise_cost(
        [0.4, -1], [0.2, 0.6], [0.05, 0.02, 0.005], bounds=(-1, 1)
    ).value == pytest.approx(0.034)


@pytest.mark.parametrize("risk", [cx.cvar, cx.evar])
def test_reweighting_around_many_scenarios(risk):
    returns, x = market(1, 20_000, 8)[0], cp.Variable(8)
    objective = risk(x + 1 / 8, returns) + cx.fixed_cost(x, 5e-4, (-1, 1))
    problem = cp.Problem(cp.Minimize(objective), [cp.sum(x) == 0, x >= -1 / 8])
    heuristic, exact = cx.solve(problem, "reweighting"), cx.solve(problem)
    assert exact.status == "optimal"
    assert heuristic.bound <= exact.value <= heuristic.value * (1 + 1e-4) <= 1.05 * exact.value


def test_sparse_index_tracking():
    scenarios, w = cx.Scenarios(market(2, 200, 12)[0]), cp.Variable(12)
    error = cx.tracking_error(w, np.full(12, 1 / 12), scenarios)
    problem = cp.Problem(cp.Minimize(cx.fixed_cost(w, 1, (0, 1))), [cp.sum(w) == 1, error <= 0.006])
    heuristic, exact = cx.solve(problem, "reweighting"), cx.solve(problem, "monolithic")
    assert exact.value <= heuristic.value == np.count_nonzero(heuristic[w]) <= exact.value + 1 < 12


def test_trade_bounds_match_the_closed_form():
    covariance, x = np.array([[0.04, 0.01], [0.01, 0.09]]), cx.Weights(["A", "B"])
    limit = cx.volatility(x + 0.5, cx.Moments([0, 0], covariance)) <= 0.3
    low, high = cx.trade_bounds(x, [limit, x["B"] >= -0.5])
    np.testing.assert_allclose(
        high["B"], 0.3 * np.sqrt(np.linalg.inv(covariance)[1, 1]) - 0.5, rtol=1e-7
    )
    np.testing.assert_allclose(
        low, [-0.3 * np.sqrt(np.linalg.inv(covariance)[0, 0]) - 0.5, -0.5], rtol=1e-7
    )
    with pytest.raises(cx.UnboundedError, match="upper limit on the trade in 'A'"):
        cx.trade_bounds(x, [x >= 0])
