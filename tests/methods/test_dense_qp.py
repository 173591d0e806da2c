"""Quadratic programs and norms against hand-written CVXPY and a formula."""

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from tests.reference import assert_certifies, long_only, market, solve_reference

RISKS = {
    "variance": lambda vector, w, mean: 20 * cp.sum_squares(vector) - mean @ w,
    "volatility": lambda vector, w, mean: cp.norm(vector),
    "mean less volatility": lambda vector, w, mean: 0.6 * cp.norm(vector) - mean @ w,
    "a ridge": lambda vector, w, mean: cp.norm(vector) + 0.01 * cp.sum_squares(w),
}
LIMITS = {
    "slack shorts": lambda w, held: (0, [cp.sum(w) == 1, cp.sum(cp.neg(w)) <= 5]),
    "shorts": lambda w, held: (0, [cp.sum(w) == 1, cp.sum(cp.neg(w)) <= 0.02, w <= 0.4]),
    "turnover": lambda w, held: (0, [*long_only(w), cp.norm1(w - held) <= 0.3]),
    "costs and leverage": lambda w, held: (
        2e-4 * cp.norm1(w - held),
        [cp.sum(w) == 1, cp.norm1(w) <= 1.05],
    ),
    "two limits": lambda w, held: (
        0,
        [cp.sum(w) == 1, cp.norm1(w) <= 1.02, cp.sum(cp.pos(w - held)) <= 0.4],
    ),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("risk", RISKS)
def test_it_agrees_with_clarabel(risk, limit, seed):
    returns, w = market(seed, 200, 12)[0], cp.Variable(12)
    # Some breaks fall together.
    held = np.random.default_rng(seed).dirichlet(np.ones(12)) * (np.arange(12) % 3 > 0)
    vector = np.linalg.cholesky(np.cov(returns.T)).T @ w
    costs, constraints = LIMITS[limit](w, held / held.sum())
    objective = RISKS[risk](vector, w, returns.mean(axis=0)) + costs
    optimum = (
        solve_reference(cp.Problem(cp.Minimize(100 * objective), constraints), loosest=1e-9) / 100
    )
    duals = [each.dual_value / 100 for each in constraints]
    assert_certifies(
        result := cx.solve(cp.Problem(cp.Minimize(objective), constraints), "dense-qp"), optimum
    )
    assert result.methods == ("dense-qp",)
    assert constraints[-1].dual_value == pytest.approx(duals[-1], abs=1e-6)


def test_mean_less_volatility_equals_its_closed_form():
    model, w, aversion = cx.Scenarios(market(2, 400, 8)[0]).moments(), cp.Variable(8), 0.7
    mean, ones = np.asarray(model.mean), np.ones(8)
    (a, b), (_, c) = np.array([ones, mean]) @ np.linalg.solve(
        model.covariance, np.array([ones, mean]).T
    )
    optimum = (
        b - np.sqrt(b**2 - a * (c - aversion**2))
    ) / a  # The rate at which the best Sharpe ratio is the aversion.
    problem = cp.Problem(
        cp.Maximize(mean @ w - aversion * cx.volatility(w, model)), [cp.sum(w) == 1]
    )
    assert_certifies(cx.solve(problem, "dense-qp"), optimum, sign=-1)


@pytest.mark.parametrize("case", ["few scenarios", "cash"])
def test_mean_less_volatility_with_a_singular_covariance(case):
    returns, w = market(3, 10 if case == "few scenarios" else 200, 20)[0], cp.Variable(20)
    if case == "cash":
        returns[:, 0] = 1e-3
    mean = returns.mean(axis=0)
    by_hand = cp.norm((returns - mean) @ w) / np.sqrt(len(returns))
    optimum = (
        solve_reference(cp.Problem(cp.Minimize(100 * (by_hand - mean @ w)), long_only(w))) / 100
    )
    assert_certifies(cx.solve(cp.Problem(cp.Minimize(by_hand - mean @ w), long_only(w))), optimum)


@pytest.mark.parametrize("seed", range(3))
def test_the_budget_has_no_price_where_cash_has_no_risk(seed):
    returns, w = market(seed, 300, 5)[0] * [0, 1, 1, 1, 1], cp.Variable(5)
    budget, floors = long_only(w)
    assert (
        cx.solve(
            cp.Problem(cp.Minimize(cx.volatility(w, cx.Scenarios(returns))), [budget, floors])
        ).value
        == 0
    )
    assert budget.dual_value == pytest.approx(0, abs=1e-12) and (floors.dual_value >= 0).all()
