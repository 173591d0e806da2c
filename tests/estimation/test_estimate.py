import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import ShrunkCovariance
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler

import cvxport as cx


def test_sample_and_exponential_moments_are_those_of_pandas(returns):
    sample = cx.estimate(returns)
    assert list(sample.assets) == list("ABCDEF")
    assert_allclose(sample.mean, returns.mean())
    assert_allclose(sample.covariance, returns.cov())
    decayed = cx.estimate(returns, covariance="exponential", mean="exponential", half_life=30)
    assert_allclose(decayed.mean, returns.ewm(halflife=30).mean().iloc[-1])
    assert_allclose(decayed.covariance, returns.ewm(halflife=30).cov().iloc[-6:])
    assert_allclose(
        cx.estimate(returns, covariance="exponential", half_life=30).mean, returns.mean()
    )


def test_shrunk_covariances_follow_their_papers(returns):
    x = (returns[:40] - returns[:40].mean()).to_numpy()
    (count, assets), sample = x.shape, x.T @ x / 40
    target = np.trace(sample) / assets * np.eye(assets)
    noise = sum(((np.outer(row, row) - sample) ** 2).sum() for row in x) / count**2
    share = min(1, noise / ((sample - target) ** 2).sum())
    assert_allclose(
        cx.estimate(returns[:40], covariance="ledoit-wolf").covariance,
        sample + share * (target - sample),
    )
    squares, trace = (sample**2).sum(), np.trace(sample)
    share = (squares + trace**2) / ((count + 1) * (squares - trace**2 / assets))
    assert_allclose(
        cx.estimate(returns[:40], covariance="oas").covariance, sample + share * (target - sample)
    )
    own = ShrunkCovariance(shrinkage=0.5)
    assert_allclose(cx.estimate(returns[:40], covariance=own).covariance, (sample + target) / 2)
    assert not hasattr(own, "covariance_")


def test_scikit_learn_is_loaded_only_when_needed():
    code = (
        "import sys, cvxport as cx; cx.estimate([[0.01], [0.02]]); print('sklearn' in sys.modules)"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "False\n"
    )


def test_shrunk_means_for_independent_assets_of_one_variance():
    noise = np.random.default_rng(0).normal(size=(50, 6))
    # The sample covariance is exactly 0.02² I.
    noise = np.linalg.qr(noise - noise.mean(axis=0))[0] * 7 * 0.02
    means = np.array([0.0, 0.004, 0.01, 0.012, 0.02, -0.01])
    spread = means - means.mean()
    distance = 50 * spread @ spread / 0.02**2
    assert_allclose(
        cx.estimate(noise + means, mean="james-stein").mean, means - spread * 3 / distance
    )
    assert_allclose(
        cx.estimate(noise + means, mean="bayes-stein").mean, means - spread * 8 / (8 + distance)
    )


@pytest.mark.parametrize("name", ["james-stein", "bayes-stein"])
def test_shrunk_means_are_nearer_the_truth(name):
    truth = cx.Moments(np.linspace(0.004, 0.006, 12), 0.0004 * (np.eye(12) + 0.5))
    samples = [truth.sample(60, seed=seed) for seed in range(30)]
    error = {
        mean: sum(np.sum((cx.estimate(s, mean=mean).mean - truth.mean) ** 2) for s in samples)
        for mean in ("sample", name)
    }
    assert error[name] < 0.75 * error["sample"]


def test_ragged_histories_are_refused_with_the_options(returns):
    ragged = returns.copy()
    ragged.loc[:99, "C"] = np.nan
    for function in (
        cx.estimate,
        lambda x: cx.estimate_factors(x, 2),
        lambda x: cx.decaying_scenarios(x, 10),
    ):
        with pytest.raises(
            cx.InputError,
            match=r"'C' in row 0.*drop-rows\" keeps 300 of 400.*drop-assets\" keeps 5 of",
        ):
            function(ragged)
    assert_allclose(cx.estimate(ragged, missing="drop-rows").covariance, returns[100:].cov())
    assert list(cx.estimate(ragged, missing="drop-assets").assets) == list("ABDEF")


def test_a_dropped_row_still_ages_the_others():
    scenarios = cx.decaying_scenarios([[0.01], [np.nan], [0.06]], 1, missing="drop-rows")
    assert_allclose(scenarios.probabilities, [0.2, 0.8])
    assert_allclose(scenarios.mean, [0.05])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"covariance": "ledoit_wolf"}, "one of 'sample'"),
        ({"covariance": np.eye(6)}, "not a ndarray"),
        ({"covariance": ShrunkCovariance}, "not ShrunkCovariance"),
        ({"covariance": StandardScaler()}, "no covariance_"),
        ({"covariance": "exponential"}, "half_life"),
        ({"half_life": 10}, "half_life goes with"),
        ({"covariance": "exponential", "half_life": 0.01}, "only the last row"),
        ({"covariance": "exponential", "half_life": -1}, "above 0"),
    ],
)
def test_bad_settings(returns, settings, message):
    with pytest.raises(cx.InputError, match=message):
        cx.estimate(returns, **settings)


def test_bad_histories(returns):
    newest_first = returns.set_axis(pd.date_range("2020-01-01", periods=400)[::-1])
    for dated in (newest_first, newest_first.rename(lambda day: f"{day:%Y-%m-%d}")):
        with pytest.raises(cx.InputError, match="oldest first"):
            cx.decaying_scenarios(dated, 10)
    with pytest.raises(cx.InputError, match="singular"):
        cx.estimate(returns[:4], mean="bayes-stein")
    with pytest.raises(cx.InputError, match="equally likely"):
        cx.estimate(cx.decaying_scenarios(returns, 10))
    with pytest.warns(cx.InputWarning, match="prices"):
        cx.estimate((1 + returns).cumprod())


def test_principal_components_are_the_leading_eigenvectors(returns):
    model, (values, vectors) = cx.estimate_factors(returns, 2), np.linalg.eigh(returns.cov())
    common = model.loadings @ model.factor_covariance @ model.loadings.T
    assert_allclose(common, vectors[:, -2:] * values[-2:] @ vectors[:, -2:].T, atol=1e-14)
    assert_allclose(np.diag(common) + model.specific_variance, returns.var())
    assert_allclose(model.mean, returns.mean())


def test_given_factors_are_matched_by_date(returns):
    dated = returns.set_axis(pd.date_range("2020-01-01", periods=400))
    stocks, factors = dated[["A", "B", "C"]][100:], dated[["E", "F"]]
    model, fit = (
        cx.estimate_factors(stocks, factors.sample(frac=1, random_state=0)),
        LinearRegression(),
    )
    assert_allclose(model.loadings, fit.fit(factors[100:], stocks).coef_)
    assert_allclose(model.specific_variance, (stocks - fit.predict(factors[100:])).var())
    assert_allclose(model.factor_covariance, factors[100:].cov())
    with pytest.raises(cx.InputError, match="'E' on 2020-04-10"):
        cx.estimate_factors(stocks, factors[101:])
    with pytest.raises(cx.InputError, match="combination"):
        cx.estimate_factors(stocks, factors.assign(G=factors["E"] - factors["F"]))
    with pytest.raises(cx.InputError, match="at most the number of assets"):
        cx.estimate_factors(stocks, 4)


def test_scenarios_keep_their_dates(returns):
    dated = returns.set_axis(pd.date_range("2020-01-01", periods=400))
    market = dated.mean(axis=1)
    betas = [dated[asset].cov(market) / market.var() for asset in dated]
    assert_allclose(cx.estimate_factors(cx.Scenarios(dated), market[::-1]).loadings.ravel(), betas)
    with pytest.raises(cx.InputError, match="oldest first"):
        cx.estimate(cx.Scenarios(dated[::-1]), mean="exponential", half_life=10)
