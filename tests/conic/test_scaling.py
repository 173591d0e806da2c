"""Units follow the way that a model is written, so that its first solve is its only one."""

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from tests.reference import assert_certifies, by_hand, long_only, market, solve_reference

RETURNS, ODDS = market(0, 150, 6)
MEAN, HELD = ODDS @ RETURNS, np.full(6, 1 / 6)
w, slack = cp.Variable(6), cp.Variable(nonneg=True)
LEAST = solve_reference(cp.Problem(cp.Minimize(by_hand("cvar", w, RETURNS, ODDS)), long_only(w)))
LIMIT = 1.2 * LEAST
MOST = solve_reference(
    cp.Problem(cp.Maximize(MEAN @ w), [*long_only(w), by_hand("cvar", w, RETURNS, ODDS) <= LIMIT])
)
PRICES = np.array([1e-3, 1e6, 20, 50, 150, 400])


def least(positions, wealth=1, *more):
    return cp.Problem(
        cp.Minimize(cx.cvar(positions, RETURNS)), [*long_only(positions, wealth), *more]
    ), wealth * LEAST


def most(penalty, *more):
    return cp.Problem(cp.Minimize(penalty - MEAN @ w), [*long_only(w), *more]), -MOST


WAYS = {
    "trades that sum to a residue": lambda: least(HELD + w),
    "trades from rounded holdings": lambda: least(HELD.round(6) + w),
    "shares": lambda: least(cp.multiply(PRICES, w), 1e9),
    "loose bounds": lambda: least(w, 1, w <= 1e12, cp.norm1(w) <= 1e20),
    "a slack's penalty": lambda: most(1e8 * slack, cx.cvar(w, RETURNS) <= LIMIT + slack),
    "a hinge's penalty": lambda: most(1e6 * cp.pos(cx.cvar(w, RETURNS) - LIMIT)),
}


@pytest.mark.parametrize("method", ["monolithic", "dual-lp"])
@pytest.mark.parametrize("way", WAYS)
def test_one_solve_is_enough(way, method):
    problem, optimum = WAYS[way]()
    result = cx.solve(problem, method)
    assert_certifies(result, optimum)
    assert result.iterations == 1


@pytest.mark.parametrize("method", ["auto", "monolithic", "benders", "active-set"])
def test_a_penalty_that_must_be_paid_is_paid_in_full(method):
    problem, _ = most(1e6 * slack, cx.cvar(w, RETURNS) <= LEAST / 2 + slack)
    result = cx.solve(problem, method)
    assert result.status == "optimal"
    assert result.value == pytest.approx(1e6 * LEAST / 2, rel=2e-6)


@pytest.mark.parametrize("method", ["auto", "monolithic", "benders", "active-set"])
def test_a_limit_that_seems_loose_and_binds(method):
    """With an arbitrage, only the bounds stop the positions."""
    arbitrage = np.c_[RETURNS[:, 0], RETURNS[:, 0] + 1e-3]
    x = cp.Variable(2)
    result = cx.solve(
        cp.Problem(cp.Minimize(cx.cvar(x, arbitrage)), [cp.sum(x) == 1, x <= 1e6, x >= -1e6]),
        method,
    )
    assert result.status == "optimal"
    assert result[x] == pytest.approx([1 - 1e6, 1e6], rel=1e-6)


@pytest.mark.parametrize("wealth", [1e-3, 1, 1e9])
def test_logarithms_and_powers_of_any_wealth(wealth):
    x = cp.Variable(3)
    growth = cx.solve(cp.Problem(cp.Maximize([1, 2, 5] @ cp.log(x)), [cp.sum(x) == wealth]))
    assert_certifies(growth, [1, 2, 5] @ np.log(wealth * np.array([1, 2, 5]) / 8), sign=-1)
    for approx in (True, False):
        impact = cx.solve(
            cp.Problem(cp.Minimize(cp.sum(cp.power(x, 1.5, approx=approx))), [cp.sum(x) == wealth])
        )
        assert impact.status == "optimal"
        assert impact.value == pytest.approx(3 * (wealth / 3) ** 1.5, rel=1e-6)
