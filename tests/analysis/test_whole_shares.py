from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxport as cx
from tests.reference import market


def drawn(seed):
    """Three assets, with shorts, holdings, lots, costs and fees each about half of the time."""
    random = np.random.default_rng(seed)
    weights, prices = random.dirichlet(np.ones(3)), np.round(random.uniform(20, 120, 3), 2)
    if random.random() < 0.4:
        weights += np.array([0.3, 0, -0.3]) + np.array([1, 0, -1]) * weights[2]
    options = {
        "holdings": random.integers(-1, 5, 3) * random.integers(2),
        "lot_size": random.integers(1, 3, 3),
        "cost": random.choice([0, 0.01, 0.1]),
        "fee": random.choice([0, 2, 40]),
    }
    return weights, prices, random.uniform(300, 600), options


def every_order(weights, prices, cash, holdings, lot_size, cost, fee):
    """The weights less their targets, for each affordable order that opens no position against its
    target.
    """
    trades = np.array(list(product(range(-26, 48), repeat=3))) * lot_size
    shares, spent = (
        holdings + trades,
        trades @ prices + cost * np.abs(trades) @ prices + fee * (trades != 0).sum(axis=1),
    )
    sides = np.sign(weights)
    is_allowed = (spent <= cash) & (sides * shares >= np.minimum(sides * holdings, 0)).all(axis=1)
    return shares[is_allowed] * prices / (cash + holdings @ prices) - weights


def check_the_accounts(order, prices, cash, holdings, lot_size, cost, fee):
    assert (order.shares == holdings + order.trades).all()
    assert not (order.trades % lot_size).any()
    assert order.costs == pytest.approx(
        cost * np.abs(order.trades) @ prices + fee * np.count_nonzero(order.trades)
    )
    assert cash - order.trades @ prices - order.costs >= -1e-9
    assert order.cash == pytest.approx(cash - order.trades @ prices - order.costs, abs=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_both_objectives_match_enumeration(seed):
    weights, prices, cash, options = drawn(seed)
    errors, returns = every_order(weights, prices, cash, **options), market(seed, 30, 3)[0]
    tracking = np.sqrt(((errors @ np.cov(returns.T, bias=True)) * errors).sum(axis=1))
    for model, values in ((None, np.abs(errors).sum(axis=1)), (cx.Scenarios(returns), tracking)):
        order = cx.whole_shares(weights, prices, cash, model=model, time_limit=None, **options)
        check_the_accounts(order, prices, cash, **options)
        assert order.status == "optimal"
        assert order.value == pytest.approx(values.min(), rel=1e-9 if model is None else 1e-4)
        assert order.bound <= values.min() * (1 + 1e-9)


@pytest.mark.parametrize(("cash", "cost"), [(2e4, 0), (3e5, 0.003), (5e6, 0.002)])
def test_forty_assets_match_a_hand_written_model(cash, cost):
    random = np.random.default_rng(0)
    weights, prices = random.dirichlet(np.ones(40)), np.round(random.lognormal(4, 1, 40), 2)
    shares = cp.Variable(40, integer=True)
    distance = cp.norm1(cp.multiply(prices, shares) - cash * weights)
    problem = cp.Problem(cp.Minimize(distance), [shares >= 0, (1 + cost) * prices @ shares <= cash])
    theirs = problem.solve(solver="HIGHS", mip_max_nodes=2000) / cash
    order = cx.whole_shares(weights, prices, cash, cost=cost, time_limit=None)
    check_the_accounts(order, prices, cash, 0, 1, cost, 0)
    assert order.status == "optimal"
    assert order.bound <= order.value <= theirs * (1 + 1e-4)
    assert order.bound <= theirs * (1 + 1e-8)


@pytest.mark.parametrize("tracking", [False, True])
def test_with_no_time_there_is_an_order_and_a_true_bound(tracking):
    random = np.random.default_rng(1)
    weights, prices = random.dirichlet(np.ones(8)), random.uniform(10, 300, 8)
    model = cx.Scenarios(market(1, 100, 8)[0]) if tracking else None
    hasty, best = (
        cx.whole_shares(weights, prices, 5000, fee=30, model=model, time_limit=each)
        for each in (0, None)
    )
    check_the_accounts(hasty, prices, 5000, 0, 1, 0, 30)
    assert 0 < hasty.bound <= best.value <= hasty.value
    assert hasty.gap == pytest.approx(1 - hasty.bound / hasty.value)


def test_labels_are_matched_and_a_holding_with_no_weight_is_sold():
    prices = pd.Series({"Z": 1.0, "C": 50.0, "B": 20.0, "A": 100.0})
    order = cx.whole_shares(
        {"A": 0.5, "B": 0.5}, prices, 500, holdings={"C": 10}, lot_size={"B": 5, "C": 1, "A": 1}
    )
    assert order.trades.to_dict() == {"A": 5, "B": 25, "C": -10}
    assert order.weights.to_dict() == {"A": 0.5, "B": 0.5, "C": 0}
    assert (order.cash, order.status) == (0, "optimal")


def test_the_value_is_the_tracking_error_of_any_model():
    names, weights = list("CAB"), pd.Series({"A": 0.45, "B": 0.55})
    model = cx.FactorModel(
        pd.DataFrame([[1.0], [0.5], [1.5]], names), [[4e-4]], pd.Series(1e-4, names)
    )
    order = cx.whole_shares(weights, {"B": 77.0, "A": 31.0}, 1000, model=model)
    full = (each.reindex(names, fill_value=0) for each in (order.weights, weights))
    assert order.value == pytest.approx(cx.tracking_error(*full, model, centred=True).value)


def test_the_last_cent_is_spent_but_no_more():
    assert cx.whole_shares([1.0], [0.1], 0.3).shares[0] == 3
    assert cx.whole_shares([1.0], [1e3], 1e9 - 0.01).shares[0] == 999_999
    assert (
        cx.whole_shares([1.0], [1e3], 1e9 - 0.01, model=cx.Moments([0], [[1]])).shares[0] == 999_999
    )
    assert cx.whole_shares([1.0], [10.0], 10, fee=1).cash == 10


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"prices": {"A": 1.0}}, "prices lacks 'B'"),
        ({"prices": {"A": 1.0, "B": 0.0}}, "prices must be positive, but is not for 'B'"),
        ({"prices": {"A": 1.0, "B": np.nan}}, "prices has missing.*'B'"),
        ({"prices": [1.0, 2.0, 3.0]}, "prices has 3 entries"),
        ({"weights": {"A": 60, "B": 40}}, "add up to 100"),
        ({"holdings": {"C": 1}}, "prices lacks 'C'"),
        ({"cash": -1}, "cash must be at least 0"),
        ({"cash": 0}, "nothing to invest"),
        ({"cost": 5}, "cost must be a fraction"),
        ({"lot_size": 0}, "lot_size must be positive"),
        ({"model": np.eye(2)}, "wrap it"),
        ({"model": cx.Moments(pd.Series({"A": 0.0, "C": 0.0}), np.eye(2))}, "lacks 'B'"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(cx.InputError, match=words):
        cx.whole_shares(
            **{"weights": {"A": 0.6, "B": 0.4}, "prices": {"A": 1.0, "B": 2.0}, "cash": 100}
            | changes
        )
