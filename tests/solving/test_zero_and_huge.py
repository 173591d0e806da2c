"""Optima that are exactly zero, and numbers at which solvers go wrong without a word."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from tests.reference import long_only, market

RETURNS, HELD = market(0, 200, 5)[0], np.full(5, 0.2)
WITH_CASH = np.c_[RETURNS[:, :4], np.full(200, 1e-4)]
RISKS = {
    "variance": lambda w: cx.variance(w, cx.Scenarios(WITH_CASH)),
    "volatility": lambda w: cx.volatility(w, cx.Scenarios(WITH_CASH)),
    "quad_form": lambda w: cp.quad_form(w, np.cov(WITH_CASH.T), assume_PSD=True),
    "mad": lambda w: cx.mad(w, WITH_CASH),
    "evar": lambda w: cx.evar(w, WITH_CASH - 1e-4),
}


@pytest.mark.parametrize("risk", RISKS)
def test_all_in_cash(risk):
    w = cp.Variable(5)
    result = cx.solve(cp.Problem(cp.Minimize(RISKS[risk](w)), long_only(w)))
    assert result.status == "optimal"
    assert result[w] == pytest.approx([0, 0, 0, 0, 1], abs=1e-9)


def test_a_ratio_over_no_risk_is_refused():
    w = cp.Variable(5)
    with pytest.raises(cx.InputError, match="no meaning"):
        cx.best_ratio(WITH_CASH.mean(axis=0) @ w, RISKS["volatility"](w), long_only(w))


@pytest.mark.parametrize("budget", [0, 1e-16])
@pytest.mark.parametrize("impact", [0, 0.01])
def test_no_trade_is_worth_its_cost(impact, budget):
    t = cp.Variable(5)
    gain = (
        RETURNS.mean(axis=0) @ t
        - cx.linear_cost(t, 0.01)
        - (cx.impact_cost(t, impact) if impact else 0)
    )
    result = cx.solve(cp.Problem(cp.Maximize(gain), [cp.sum(t) == budget, HELD + t >= 0]))
    assert result.value == pytest.approx(0, abs=1e-15)
    assert result.status == "optimal" or budget


def test_billions_of_shares():
    prices, wealth, shares = np.array([0.05, 610, 23, 51, 153]), 1e9, cp.Variable(5, integer=True)
    problem = cp.Problem(
        cp.Minimize(cp.norm1(cp.multiply(prices, shares) / wealth - HELD)),
        [prices @ shares <= wealth, shares >= 0],
    )
    rounded_down = np.abs(np.floor(HELD * wealth / prices) * prices / wealth - HELD).sum()
    assert cx.solve(problem, "monolithic", time_limit=10).bound <= rounded_down


def best_pair(book):
    w = cp.Variable(5)
    pairs = ([k for k in range(5) if k not in pair] for pair in combinations(range(5), 2))
    return min(
        cp.Problem(cp.Minimize(cx.cvar(w, RETURNS)), [*book(w), w[out] == 0]).solve("HIGHS")
        for out in pairs
    )


@pytest.mark.parametrize("switch", [lambda z: z, lambda z: 1 - z], ids=["on", "off"])
@pytest.mark.parametrize(
    "book", [long_only, lambda w: [cp.sum(w) == 1, cp.norm1(w) <= 1.6]], ids=["long", "gross"]
)
def test_a_huge_big_m_that_the_constraints_shrink(book, switch):
    w, on = cp.Variable(5), switch(cp.Variable(5, boolean=True))
    limits = [*book(w), w <= 1e7 * on, w >= -1e7 * on, cp.sum(on) <= 2]
    result = cx.solve(cp.Problem(cp.Minimize(cx.cvar(w, RETURNS)), limits), "monolithic")
    assert result.status == "optimal" and result.value == pytest.approx(best_pair(book), rel=1e-4)


def test_a_tree_search_is_not_trusted_with_a_big_m_that_stays_huge():
    w, on = cp.Variable(5), cp.Variable(5, boolean=True)
    limits = [cp.sum(w) == 1, w <= 1e6 * on, w >= -1e6 * on, cp.sum(on) <= 2]
    problem = cp.Problem(cp.Minimize(cx.cvar(w, RETURNS)), limits)
    assert not cx.solve(problem, "monolithic").bound
    result = cx.solve(problem)
    assert result.status == "optimal" and result.value == pytest.approx(
        best_pair(lambda w: [cp.sum(w) == 1]), rel=1e-4
    )


@pytest.mark.parametrize(
    ("power", "cash"), [(None, 100), (1, 100), (2, 100), (3, 100), (3, 1000), (4, 1000)]
)
def test_a_small_cash_flow_into_a_large_fund_is_not_lost_in_the_tolerance(power, cash):
    held, w = np.array([0.1, 0.2, 0.3, 0.15, 0.25]) * 1e9, cp.Variable(5)
    distance = cp.norm(w - held) ** power if power else cp.norm(w - held)
    problem = cp.Problem(cp.Minimize(distance), [cp.sum(w) == 1e9 + cash, w - held >= 0])
    result, least = cx.solve(problem), (cash / np.sqrt(5)) ** (power or 1)
    assert result.status == "optimal" or power
    assert result.status == "feasible" or result.value == pytest.approx(least, rel=1e-6)
    assert result.bound <= least * (1 + 1e-6)


def test_a_fee_is_paid_to_invest_one_unit_beside_a_billion():
    held, trades = np.array([2e8, 3e8, 5e8]), cp.Variable(3)
    budget = [cp.sum(held + trades) == 1e9 + 1, held + trades >= 0]
    assert (
        cx.solve(cp.Problem(cp.Minimize(cx.fixed_cost(trades, 5, (-1e9, 1e9))), budget)).value == 5
    )
