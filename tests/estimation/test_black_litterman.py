import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxport as cx
from cvxport import mean_of

#: Tables 1 and 2 of He and Litterman (1999).
COUNTRIES = ["Australia", "Canada", "France", "Germany", "Japan", "UK", "USA"]
CORRELATIONS = [
    [1.000, 0.488, 0.478, 0.515, 0.439, 0.512, 0.491],
    [0.488, 1.000, 0.664, 0.655, 0.310, 0.608, 0.779],
    [0.478, 0.664, 1.000, 0.861, 0.355, 0.783, 0.668],
    [0.515, 0.655, 0.861, 1.000, 0.354, 0.777, 0.653],
    [0.439, 0.310, 0.355, 0.354, 1.000, 0.405, 0.306],
    [0.512, 0.608, 0.783, 0.777, 0.405, 1.000, 0.652],
    [0.491, 0.779, 0.668, 0.653, 0.306, 0.652, 1.000],
]
VOLATILITIES = np.array([16.0, 20.3, 24.8, 27.1, 21.0, 20.0, 18.7]) / 100
MARKET = pd.Series([1.6, 2.2, 5.2, 5.5, 11.6, 12.4, 61.5], COUNTRIES) / 100
PRIOR = cx.Moments(0 * MARKET, CORRELATIONS * np.outer(VOLATILITIES, VOLATILITIES))
REST_OF_EUROPE = MARKET[["France", "UK"]] / MARKET[["France", "UK"]].sum()
GERMANY, CANADA = (
    mean_of("Germany") - mean_of(REST_OF_EUROPE) == 0.05,
    mean_of("Canada") - mean_of("USA"),
)


def test_the_equilibrium_of_he_and_litterman():
    means = cx.black_litterman(PRIOR, [], market=MARKET[::-1]).mean
    assert (100 * means).round(1).tolist() == [3.9, 6.9, 8.4, 9.0, 4.3, 6.8, 7.6]


@pytest.mark.parametrize(
    ("views", "certainty", "means", "weights"),
    [
        (
            [GERMANY],
            None,
            [4.3, 7.6, 9.3, 11.0, 4.5, 7.0, 8.1],
            [1.5, 2.1, -4.0, 35.4, 11.0, -9.5, 58.6],
        ),
        (
            [GERMANY, CANADA == 0.03],
            None,
            [4.4, 8.7, 9.5, 11.2, 4.6, 7.0, 7.5],
            [1.5, 41.9, -3.4, 33.6, 11.0, -8.2, 18.8],
        ),
        (
            [GERMANY, CANADA == 0.04],
            None,
            [4.4, 9.1, 9.5, 11.3, 4.6, 7.0, 7.3],
            [1.5, 53.3, -3.3, 33.1, 11.0, -7.8, 7.3],
        ),
        (
            [GERMANY, CANADA == 0.04],
            [1 / 3, 0.5],
            [4.3, 8.9, 9.3, 10.6, 4.6, 6.9, 7.2],
            [1.5, 53.9, -0.5, 23.6, 11.0, -1.1, 6.8],
        ),
    ],
    ids=["table 4", "table 5", "table 6", "table 7"],
)
def test_the_views_of_he_and_litterman_to_the_printed_digits(views, certainty, means, weights):
    posterior = cx.black_litterman(PRIOR, views, market=MARKET, certainty=certainty)
    assert (100 * posterior.mean).round(1).tolist() == means
    assert (100 * np.linalg.solve(2.5 * posterior.covariance, posterior.mean)).round(
        1
    ).tolist() == weights


@pytest.mark.parametrize("unit", [1, 1e-4])
def test_given_variances_follow_the_formula_in_precisions(returns, unit):
    prior, picks = cx.estimate(returns * unit), np.eye(6)[[2, 0]]
    noise, targets = np.array([1e-6, 4e-6]) * unit**2, np.array([0.01, -0.002]) * unit
    precision = np.linalg.inv(0.1 * prior.covariance)
    left = np.linalg.inv(precision + picks.T / noise @ picks)
    views, variances = {"C": targets[0], "A": targets[1]}, {"A": noise[1], "C": noise[0]}
    posterior = cx.black_litterman(prior, views, tau=0.1, variances=variances)
    assert_allclose(posterior.mean, left @ (precision @ prior.mean + picks.T @ (targets / noise)))
    assert_allclose(posterior.covariance, prior.covariance + left)


def test_certain_views_hold_and_those_that_clash_are_named():
    views = [mean_of("UK") == 0.05, mean_of("Japan") == 0.01, mean_of("USA") == 0.07]
    implied, contrary = (mean_of("USA") - mean_of("UK") == spread for spread in (0.02, 0.0201))
    assert_allclose(
        cx.black_litterman(PRIOR, [*views, implied], certainty=1).mean[-3:], [0.01, 0.05, 0.07]
    )
    with pytest.raises(cx.InfeasibleError, match=r"mean_of\('UK'\) == 0.05") as caught:
        cx.black_litterman(PRIOR, [*views, contrary], certainty=1)
    assert caught.value.constraints == (views[0], views[2], contrary)
    assert (
        0.02
        < np.diff(cx.black_litterman(PRIOR, [*views, contrary], certainty=0.9999).mean[-2:])[0]
        < 0.0201
    )


def test_a_view_on_a_riskless_asset_is_not_passed_over():
    prior = cx.Moments({"A": 0.05, "cash": 0.01}, [[0.04, 0], [0, 0]])
    with pytest.raises(cx.InfeasibleError, match="cash"):
        cx.black_litterman(prior, {"A": 0.1, "cash": 0.02})


@pytest.mark.parametrize(
    ("views", "settings", "message"),
    [
        ({"Spain": 0.1}, {}, "'Spain'"),
        ([mean_of("UK") >= 0.1], {}, "entropy_pooling"),
        (["UK == 0.1"], {}, "a view is a comparison"),
        ({"UK": 0.1}, {"market": 100 * MARKET}, "sum to 100"),
        ({"UK": 0.1}, {"market": MARKET[1:]}, "lacks 'Australia'"),
        ({"UK": 0.1}, {"certainty": 50}, "at most 1"),
        ({"UK": 0.1}, {"certainty": [0.5, 0.5]}, "each of the 1 views"),
        ({"UK": 0.1}, {"risk_aversion": 3}, "needs market"),
    ],
)
def test_bad_input(views, settings, message):
    with pytest.raises(cx.InputError, match=message):
        cx.black_litterman(PRIOR, views, **settings)


@pytest.mark.parametrize("settings", [{}, {"certainty": 1}, {"variances": 1e-8}])
def test_a_portfolio_with_no_variance_moves_no_mean(returns, settings):
    cash, indexed = returns.assign(cash=1e-4), returns.assign(basket=returns.mean(axis=1))
    hedge = mean_of("basket") - mean_of(dict.fromkeys(returns.columns, 1 / 6))
    cases = [(make(cash), mean_of("cash"), 1e-4) for make in (cx.estimate, cx.Scenarios)]
    cases += [(make(indexed), hedge, 0) for make in (cx.estimate, cx.Scenarios)]
    for prior, riskless, mean in [*cases, (cx.estimate_factors(cash, 2), mean_of("cash"), 1e-4)]:
        with pytest.raises(cx.InfeasibleError, match=f"no variance.* from {mean};") as caught:
            cx.black_litterman(
                prior, [other := mean_of("A") == 0.002, view := riskless == 2e-4], **settings
            )
        assert caught.value.constraints == (view,)
        without = cx.black_litterman(prior, [other], **settings)
        assert_allclose(
            cx.black_litterman(prior, [riskless == mean, other], **settings).mean, without.mean
        )
        assert_allclose(cx.black_litterman(prior, [riskless == mean], **settings).mean, prior.mean)
