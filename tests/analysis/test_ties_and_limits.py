"""Ratios beside a portfolio with no risk, and risk budgets within constraints."""

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from tests.reference import long_only, market, solve_reference

RETURNS = market(2, 300, 6)[0]
MODEL = cx.Scenarios(RETURNS)
MEAN, INVERSE, ONE = MODEL.mean, np.linalg.inv(MODEL.moments().covariance), np.ones(6)
NEUTRAL = np.sqrt(MEAN @ INVERSE @ MEAN - (ONE @ INVERSE @ MEAN) ** 2 / (ONE @ INVERSE @ ONE))


@pytest.mark.parametrize("wealth", [1, 1e7])
def test_a_market_neutral_book_uses_its_gross_limit(wealth):
    w = cp.Variable(6)
    best = cx.best_ratio(
        MEAN @ w, cx.volatility(w, MODEL), [cp.sum(w) == 0, cx.gross_exposure(w) <= 2 * wealth]
    )
    assert (best.status, best.value) == ("optimal", pytest.approx(NEUTRAL, rel=1e-6))
    assert np.abs(best[w]).sum() == pytest.approx(2 * wealth)


def test_with_no_limit_any_size_will_do():
    w = cp.Variable(6)
    best = cx.best_ratio(MEAN @ w, cx.volatility(w, MODEL), [cp.sum(w) == 0])
    assert (best.status, best.value) == ("optimal", pytest.approx(NEUTRAL, rel=1e-6))


def test_an_information_ratio_goes_as_far_as_the_constraints_let_it():
    w, benchmark = cp.Variable(6), ONE / 6
    risk = cx.tracking_error(w, benchmark, MODEL, centred=True)
    best = cx.best_ratio(MEAN @ (w - benchmark), risk, long_only(w))
    assert (best.status, best.value) == ("optimal", pytest.approx(NEUTRAL, rel=1e-6))
    assert best[w].min() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "measure", [cx.volatility, cx.mad, cx.semideviation, cx.cvar, cx.evar, cx.max_summed_drawdown]
)
@pytest.mark.parametrize("as_a_column", [True, False])
def test_beside_cash_it_is_the_tangency_portfolio(measure, as_a_column):
    excess, w = RETURNS - 0.0005, cp.Variable(7)
    scenarios = cx.Scenarios(np.column_stack([excess, np.zeros(300)]) if as_a_column else excess)
    held = w if as_a_column else w[:6]
    best = cx.best_ratio(scenarios.mean @ held, measure(held, scenarios), long_only(w))
    risky = cx.best_ratio(
        excess.mean(axis=0) @ w[:6], measure(w[:6], cx.Scenarios(excess)), long_only(w[:6])
    )
    assert (best.status, best.value) == ("optimal", pytest.approx(risky.value, rel=2e-6))
    assert best[w][6] == pytest.approx(0, abs=1e-5)


def test_a_capped_asset_leaves_the_others_their_proportions():
    model = cx.Moments(np.zeros(3), np.diag([0.04, 0.04, 0.0025]))
    weights = cx.risk_budget(
        lambda w: cx.volatility(w, model), 3, constraints=lambda w: [w[2] <= 0.5]
    )
    assert weights.to_numpy() == pytest.approx([0.25, 0.25, 0.5], abs=1e-6)
    assert weights.attrs["risk_shares"] == pytest.approx({0: 4 / 9, 1: 4 / 9, 2: 1 / 9}, abs=1e-5)


@pytest.mark.parametrize("measure", [cx.volatility, cx.variance, cx.semideviation, cx.evar])
def test_assets_clear_of_the_limits_have_shares_in_proportion_to_their_budgets(measure):
    budgets, risk = np.arange(1, 7) / 21, lambda w: measure(w, MODEL)
    free = cx.risk_budget(risk, 6, budgets)
    slack = cx.risk_budget(risk, 6, budgets, constraints=lambda w: [w <= 0.9])
    assert slack.to_numpy() == pytest.approx(free.to_numpy(), abs=1e-5)
    low, high = 1.2 * free.min(), 0.85 * free.max()
    weights = cx.risk_budget(risk, 6, budgets, constraints=lambda w: [w >= low, w <= high])
    assert [weights.sum(), weights.min(), weights.max()] == pytest.approx([1, low, high])
    per_budget = (cx.risk_contributions(risk, weights) / budgets)[
        (weights > low + 1e-6) & (weights < high - 1e-6)
    ]
    assert len(per_budget) > 1 and per_budget.to_numpy() == pytest.approx(
        per_budget.mean(), rel=1e-3
    )


@pytest.mark.parametrize(
    "limits, error, words",
    [
        (lambda w: [w <= 0.1], cx.InfeasibleError, "fully invested"),
        (lambda w: [w[0] == 0], cx.InputError, "no positive weight"),
        (lambda w: [cx.Weights(6) <= 0.2], cx.InputError, "on others"),
        ([], cx.InputError, "a function of the weights"),
    ],
)
def test_limits_that_leave_no_budget(limits, error, words):
    with pytest.raises(error, match=words):
        cx.risk_budget(lambda w: cx.volatility(w, MODEL), 6, constraints=limits)


@pytest.mark.parametrize("measure", [cx.volatility, cx.mad])
def test_a_ratio_that_is_reached_is_told_from_one_that_is_only_approached(measure):
    w, benchmark = cp.Variable(6), ONE / 6
    neutral = cx.best_ratio(
        MEAN @ w, measure(w, MODEL), [cp.sum(w) == 0, cx.gross_exposure(w) <= 2]
    ).value
    active = cx.best_ratio(MEAN @ (w - benchmark), measure(w - benchmark, MODEL), [cp.sum(w) == 1])
    assert (active.status, active.value) == ("optimal", pytest.approx(neutral, rel=2e-6))
    with pytest.raises(cx.UnboundedError, match=f"approaches {str(neutral)[:6]}"):
        cx.best_ratio(MEAN @ w - 0.02, measure(w, MODEL), [cp.sum(w) == 1])


def test_a_ratio_that_runs_out_of_time_names_its_limit():
    w = cp.Variable(6)
    with pytest.raises(cx.LimitError, match="limit of 1e-09 s"):
        cx.best_ratio(MEAN @ w, cx.volatility(w, MODEL), long_only(w), time_limit=1e-9)


@pytest.mark.parametrize(
    "measure", [cx.gini_mean_difference, cx.volatility, cx.mad, cx.semideviation]
)
def test_a_reward_for_no_risk_has_no_ratio(measure):
    scenarios, w = cx.Scenarios(np.column_stack([RETURNS, np.full(300, 1e-4)])), cp.Variable(7)
    with pytest.raises(cx.InputError, match="no meaning"):
        cx.best_ratio(scenarios.mean @ w, measure(w, scenarios), long_only(w))


def test_a_neutral_book_with_a_count_that_does_not_bind():
    w = cp.Variable(6)
    rows = [cp.sum(w) == 0, cx.gross_exposure(w) <= 2, cx.cardinality(w, (-1, 1)) <= 6]
    best = cx.best_ratio(MEAN @ w, cx.volatility(w, MODEL), rows)
    assert (best.value, np.abs(best[w]).sum()) == (
        pytest.approx(NEUTRAL, rel=2e-4),
        pytest.approx(2, rel=1e-3),
    )


@pytest.mark.parametrize("budget", [lambda w: cp.sum(w) == 1, lambda w: 100 * cp.sum(w) <= 100])
def test_the_habitual_budget_row_changes_no_risk_budget(budget):
    def weights(*more):
        rows = lambda w: [w[0] <= 0.05, *(each(w) for each in more)]  # noqa: E731
        return cx.risk_budget(lambda w: cx.volatility(w, MODEL), 6, constraints=rows).to_numpy()

    assert weights(budget) == pytest.approx(weights(), abs=1e-6)


def test_the_shares_of_a_robust_cvar_add_up_to_it():
    risk, weights = lambda w: cx.wasserstein_cvar(w, MODEL, 0.001), np.arange(1, 7) / 21
    assert cx.risk_contributions(risk, weights).sum() == pytest.approx(risk(weights).value)


@pytest.mark.parametrize("margin", [5e-8, 1e-8])
def test_a_tangency_portfolio_with_huge_positions_is_found(margin):
    returns = np.random.default_rng(1).normal(0.001, 0.02, (300, 5))
    mean, inverse, w = (
        returns.mean(axis=0),
        np.linalg.inv(np.cov(returns.T, bias=True)),
        cp.Variable(5),
    )
    rate = (inverse @ mean).sum() / inverse.sum() - margin
    result = cx.best_ratio(
        mean @ w - rate, cx.volatility(w, cx.Scenarios(returns)), [cp.sum(w) == 1]
    )
    assert result.value == pytest.approx(np.sqrt((mean - rate) @ inverse @ (mean - rate)), rel=1e-6)
    with pytest.raises(cx.UnboundedError, match="without end"):
        cx.best_ratio(
            mean @ w - rate - 1e-4, cx.volatility(w, cx.Scenarios(returns)), [cp.sum(w) == 1]
        )


@pytest.mark.parametrize("noise", [1e-5, 1e-6])
def test_the_ratio_of_a_neutral_book_with_near_twins(noise):
    random, w = np.random.default_rng(0), cp.Variable(6)
    returns = random.normal(0.001, 0.02, (300, 6))
    returns[:, 0] = returns[:, 1] + random.normal(0, noise, 300)
    result = cx.best_ratio(
        returns.mean(axis=0) @ w, cx.semideviation(w, returns), [cp.sum(w) == 0, cp.norm1(w) <= 2]
    )

    spreads = returns[:, [0, 2, 3, 4, 5]] - returns[:, [1]]
    spreads, bets = spreads / spreads.std(axis=0), cp.Variable(5)
    downside = cp.norm(cp.neg((spreads - spreads.mean(axis=0)) @ bets)) / np.sqrt(300)
    least = solve_reference(
        cp.Problem(cp.Minimize(downside), [spreads.mean(axis=0) @ bets == 1]), loosest=1e-8
    )
    assert result.value == pytest.approx(1 / least, rel=2e-6)
