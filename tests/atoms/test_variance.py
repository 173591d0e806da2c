import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxport as cx
from tests.reference import long_only, market, solve_reference


def least_variance(model, method="auto", constraints=lambda w: []):
    w = cx.Weights(model.assets)
    result = cx.solve(
        cp.Problem(cp.Minimize(cx.variance(w, model)), [cp.sum(w) == 1, *constraints(w)]), method
    )
    assert result.status == "optimal"
    return result[w]


@pytest.mark.parametrize("count", [3, 200])
def test_values_on_scenarios(count):
    (returns, p), w, benchmark = (
        market(0, count, 4, weighted=True),
        np.array([1.0, -2, 3, 0]),
        np.full(4, 0.25),
    )
    scenarios, gains, active = cx.Scenarios(returns, p), returns @ w, returns @ (w - benchmark)
    assert cx.variance(w, scenarios).value == pytest.approx(p @ (gains - p @ gains) ** 2)
    assert cx.volatility(w, scenarios).value ** 2 == pytest.approx(p @ (gains - p @ gains) ** 2)
    assert cx.tracking_error(w, benchmark, scenarios).value ** 2 == pytest.approx(p @ active**2)
    assert cx.tracking_error(w, benchmark, scenarios, centred=True).value ** 2 == pytest.approx(
        p @ (active - p @ active) ** 2
    )


def test_a_factor_model_equals_its_full_covariance():
    random = np.random.default_rng(0)
    loadings, specific, factors = (
        random.normal(size=(30, 3)),
        random.uniform(0, 0.1, 30),
        np.cov(random.normal(size=(3, 9))),
    )
    inverse = np.linalg.solve(loadings @ factors @ loadings.T + np.diag(specific), np.ones(30))
    model = cx.FactorModel(loadings, factors, specific)
    np.testing.assert_allclose(least_variance(model), inverse / inverse.sum(), atol=1e-7)
    assert cx.volatility(inverse / inverse.sum(), model).value == pytest.approx(
        inverse.sum() ** -0.5
    )
    with pytest.raises(cx.InputError, match="mean="):
        cx.expected_return(inverse, model)


@pytest.mark.parametrize("scale", [1, 1e4, 1e8])
def test_tiny_variances(scale):
    moments = cx.Moments([0, 0], scale * np.diag([1e-10, 4e-10]))
    np.testing.assert_allclose(least_variance(moments), [0.8, 0.2], atol=1e-7)
    w = cp.Variable(2)
    limited = cx.solve(
        cp.Problem(cp.Maximize(w[1]), [cp.sum(w) == 1, cx.variance(w, moments) <= scale * 1.25e-10])
    )
    np.testing.assert_allclose(limited[w], [0.5, 0.5], atol=1e-6)


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS", "OSQP", "HIGHS", "ECOS", "SCIP"])
def test_cross_terms_with_every_solver(solver):
    if solver not in cp.installed_solvers():
        pytest.skip(f"{solver} is not installed")
    weights = least_variance(
        cx.Moments([0, 0], [[0.04, 0.006], [0.006, 0.01]]), cx.Monolithic(solver)
    )
    np.testing.assert_allclose(weights, [2 / 19, 17 / 19], atol=1e-6)


@pytest.mark.parametrize(
    "wrap", [cx.Scenarios, lambda table: cx.Moments(table.mean(axis=0), np.cov(table.T, ddof=0))]
)
def test_more_assets_than_observations(wrap):
    returns, w = market(0, 60, 150)[0], cp.Variable(150)
    optimum = solve_reference(
        cp.Problem(
            cp.Minimize(cp.sum_squares(100 * (returns - returns.mean(axis=0)) @ w)), long_only(w)
        )
    )
    weights = least_variance(wrap(returns), constraints=lambda w: [w >= 0])
    assert (returns @ weights).var() == pytest.approx(optimum / 60 / 1e4, rel=1e-6)


def test_a_riskless_asset():
    np.testing.assert_allclose(
        least_variance(cx.Moments([0.1, 0.01], [[0.04, 0], [0, 0]])), [0, 1], atol=1e-6
    )


def test_means_listed_in_another_order():
    moments = cx.Moments(
        pd.Series({"B": 0.1, "A": 0.02}),
        pd.DataFrame(np.diag([0.01, 0.04]), ["A", "B"], ["A", "B"]),
    )
    weights = least_variance(
        moments, constraints=lambda w: [cx.expected_return(w, moments) >= 0.08]
    )
    assert dict(weights) == pytest.approx({"A": 0.25, "B": 0.75})


def test_an_unreachable_volatility():
    w = cx.Weights(["A", "B"])
    limit = cx.volatility(w, cx.Moments([0, 0], 0.04 * np.eye(2))) <= 0.1
    with pytest.raises(
        cx.InfeasibleError, match=r"volatility\(w\) <= 0.1\s+the lowest reachable.*14\.14%"
    ):
        cx.solve(cp.Problem(cp.Minimize(0), [cp.sum(w) == 1, limit]))


def test_a_bare_array_is_refused():
    with pytest.raises(cx.InputError, match=r"Scenarios\(returns\).*Moments\(mean, covariance\)"):
        cx.variance([0.5, 0.5], np.eye(2))


@pytest.mark.parametrize("number", [1, 2, 5])
def test_published_frontiers(data, number):
    moments, frontier = (
        cx.read_orlib(data / f"orlib/port{number}.txt"),
        np.loadtxt(data / f"orlib/portef{number}.txt"),
    )
    for mean, published in frontier[1::285]:
        weights = least_variance(
            moments,
            constraints=lambda w: [w >= 0, cx.expected_return(w, moments) == mean],  # noqa: B023
        )
        assert weights @ moments.covariance @ weights == pytest.approx(published, rel=1e-6)
