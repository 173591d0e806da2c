import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.special import rel_entr

import cvxport as cx
from cvxport import mean_of, probability_of, volatility_of
from tests.reference import solve_reference


@pytest.mark.parametrize("unit", [1, 1e-5, 100])
def test_it_agrees_with_an_exponential_cone_model(returns, unit):
    prior = cx.decaying_scenarios(returns * unit, 200)
    views = [
        mean_of("A") == 0.003 * unit,
        mean_of("B") >= mean_of("F"),
        mean_of("C") <= 0.05 * unit,
        probability_of({"E": 0.5, "D": 0.5}, below=-0.015 * unit) >= 0.2,
        probability_of("F", above=0.03 * unit) <= 0.05,
        volatility_of("A") <= 0.007 * unit,
    ]
    a, b, c, d, e, f = 100 * returns.to_numpy().T
    p = cp.Variable(400)
    by_hand = [
        cp.sum(p) == 1,
        a @ p == 0.3,
        b @ p >= f @ p,
        c @ p <= 5,
        ((d + e) / 2 <= -1.5) @ p >= 0.2,
    ]
    by_hand += [(f >= 3) @ p <= 0.05, a**2 @ p <= 0.7**2 + 0.3**2]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.rel_entr(p, prior.probabilities))), by_hand)
    solve_reference(problem)

    posterior = cx.entropy_pooling(prior, views)
    assert_allclose(posterior.probabilities, p.value, atol=1e-6)
    assert rel_entr(posterior.probabilities, prior.probabilities).sum() == pytest.approx(
        problem.value, abs=1e-7
    )
    assert posterior.mean[0] == pytest.approx(0.003 * unit, rel=1e-8)
    assert np.sqrt(posterior.moments().covariance[0, 0]) == pytest.approx(0.007 * unit, rel=1e-8)
    assert np.shares_memory(posterior.returns, prior.returns)
    assert prior.mean[0] < 0.002 * unit


def test_a_volatility_is_taken_around_the_mean_that_the_other_views_give(returns):
    alone = cx.entropy_pooling(returns, volatility_of("B") == 0.015).moments()
    assert (alone.mean[1], alone.covariance[1, 1]) == pytest.approx((returns["B"].mean(), 0.015**2))
    moved = cx.entropy_pooling(returns, {"A": 0.004})
    slack = cx.entropy_pooling(returns, [mean_of("A") == 0.004, volatility_of("B") <= 1])
    assert_allclose(slack.probabilities, moved.probabilities, rtol=1e-7)


def test_views_that_already_hold_or_repeat_change_nothing(returns):
    assert_allclose(cx.entropy_pooling(returns, [mean_of("A") <= 0.1]).probabilities, 1 / 400)
    assert_allclose(cx.entropy_pooling(returns, []).probabilities, 1 / 400)
    repeated = [mean_of("A") == 0.003, 2 * mean_of("A") >= 0.006, mean_of("A") <= 0.003]
    once = cx.entropy_pooling(returns, repeated[0])
    assert_allclose(
        cx.entropy_pooling(returns, repeated).probabilities, once.probabilities, rtol=1e-7
    )


def test_what_is_ruled_out_gets_exactly_zero(returns):
    prior = cx.Scenarios(returns, np.r_[np.zeros(200), np.full(200, 1 / 200)])
    posterior = cx.entropy_pooling(prior, [probability_of("A", below=0) == 0]).probabilities
    left = (returns["A"] > 0) & (returns.index >= 200)
    assert_allclose(posterior, left / left.sum(), atol=0)


def test_views_that_clash_are_named(returns):
    views = [
        mean_of("A") >= 0.004,
        volatility_of("F") >= 0.03,
        mean_of("B") <= 0.001,
        mean_of("B") >= mean_of("A"),
    ]
    with pytest.raises(
        cx.InfeasibleError, match=r"cannot hold together.*\n  - mean_of\('A'\) >= 0.004"
    ) as caught:
        cx.entropy_pooling(returns, views)
    assert caught.value.constraints == (views[0], views[2], views[3])
    with pytest.raises(cx.InfeasibleError, match="nearest") as caught:
        cx.entropy_pooling(returns, [views[2], annual := mean_of("A") == 0.5])
    assert caught.value.reachable == {annual: pytest.approx(returns["A"].max())}
    with pytest.raises(cx.InfeasibleError, match="with its mean held at"):
        cx.entropy_pooling(returns, [volatility_of("A") >= 0.2])


def test_a_conflict_includes_the_view_that_fixed_the_mean(returns):
    views = [
        mean_of("F") == 0.01,
        volatility_of("F") <= 0.004,
        probability_of("F", below=0.004) >= 0.45,
    ]
    with pytest.raises(cx.InfeasibleError) as caught:
        cx.entropy_pooling(returns, views)
    assert set(caught.value.constraints) == set(views)


@pytest.mark.filterwarnings("ignore::cvxport.InputWarning")
def test_random_views_are_met_or_refused_as_a_linear_program_says():
    verdicts = []
    for seed in range(150):
        random = np.random.default_rng(seed)
        returns = random.standard_t(3, (random.integers(3, 60), 4)) * 10 ** random.uniform(-3, -1)
        picks = random.normal(size=(random.integers(1, 7), 4))
        rows, equalities = picks @ returns.T, random.integers(3)
        targets = rows.mean(axis=1) + rows.std(axis=1) * random.normal(size=len(rows))
        sides = [(mean_of(pd.Series(pick)), target) for pick, target in zip(picks, targets)]
        views = [
            mean == target if k < equalities else mean <= target
            for k, (mean, target) in enumerate(sides)
        ]
        excess = (rows - targets[:, None]) / rows.std(axis=1, keepdims=True)
        equal, at_most = (
            np.vstack([np.ones(len(returns)), excess[:equalities]]),
            excess[equalities:],
        )
        verdicts.append(
            linprog(
                0 * equal[0], at_most, np.zeros(len(at_most)), equal, np.eye(len(equal))[0]
            ).success
        )
        if verdicts[-1]:
            misses = excess @ cx.entropy_pooling(returns, views).probabilities
            assert np.r_[misses, -misses[:equalities]].max() < 1e-8
        else:
            with pytest.raises(cx.InfeasibleError):
                cx.entropy_pooling(returns, views)
    assert 30 < sum(verdicts) < 120


def test_views_that_leave_few_scenarios_warn(returns):
    with pytest.warns(cx.InputWarning, match="of 400 scenarios"):
        cx.entropy_pooling(returns, {"A": 0.99 * returns["A"].max()})


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda: 0.01 <= mean_of("A") <= 0.02, "two views"),
        (lambda: mean_of("A") > 0.01, "==, <= or >="),
        (lambda: volatility_of("A") <= volatility_of("B"), "only means"),
        (lambda: probability_of("A", below=0) == 5, "between 0 and 1"),
        (lambda: mean_of("A") / 0, "divided by zero"),
        (lambda: 1 / mean_of("A"), "nothing can be divided"),
        (lambda: 0.01 + mean_of("A"), "a number alone"),
        (lambda: 0.01 - mean_of("A"), "a number alone"),
        (lambda: mean_of("A") - "B", "only means"),
        (lambda: sum(map(volatility_of, "AB")), "only means"),
        (lambda: probability_of("A"), "either below= or above="),
        (lambda: mean_of(["A", "B"]), "weights by name"),
    ],
)
def test_views_that_mean_nothing(write, message):
    with pytest.raises(cx.InputError, match=message):
        write()


@pytest.mark.parametrize("rate", [1e-4, 3e-4, 0.01 / 12])
def test_views_that_hold_but_for_rounding_change_nothing(returns, rate):
    prior = cx.Scenarios(
        returns.assign(cash=rate, basket=returns.mean(axis=1), net=returns["A"] - rate)
    )
    hedge = {"basket": 1} | dict.fromkeys(returns.columns, -1 / 6)
    for views in (
        dict(zip(prior.assets, prior.mean)),
        [mean_of("cash") == np.nextafter(rate, 1), mean_of("cash") <= np.nextafter(rate, 0)],
        [mean_of("basket") == sum(mean_of(asset) for asset in returns) / 6],
        [mean_of("A") - mean_of("net") == rate],
        [volatility_of(hedge) == 0, volatility_of("cash") <= 0],
        [probability_of(hedge, below=0) == 1, probability_of(hedge, above=0) == 1],
    ):
        assert_allclose(cx.entropy_pooling(prior, views).probabilities, 1 / 400, rtol=1e-9)
    for view in (
        mean_of("cash") == rate * (1 + 1e-8),
        mean_of(hedge) >= 1e-10,
        volatility_of(hedge) >= 1e-10,
    ):
        with pytest.raises(cx.InfeasibleError):
            cx.entropy_pooling(prior, view)


def test_a_volatility_that_does_not_bind_changes_nothing(returns):
    returns = returns.assign(A=returns["A"] + returns["B"])
    alone = cx.entropy_pooling(returns, wild := volatility_of("B") == 2 * returns["B"].std())
    before, after = returns["A"].std(), np.sqrt(alone.moments().covariance[0, 0])
    assert after > 1.05 * before
    for slack in (
        volatility_of("A") <= 10,
        volatility_of("A") >= 0,
        volatility_of("A") >= (before + after) / 2,
    ):
        for views in ([wild, slack], [slack, volatility_of("B") >= wild.target]):
            assert_allclose(
                cx.entropy_pooling(returns, views).probabilities, alone.probabilities, rtol=1e-7
            )
    capped = cx.entropy_pooling(
        returns, [wild, volatility_of("A") <= (before + after) / 2]
    ).moments()
    assert np.sqrt(np.diag(capped.covariance)[:2]) == pytest.approx(
        [(before + after) / 2, wild.target]
    )
