import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from tests.reference import long_only

MOMENTS = cx.Moments([0.08, 0.05, 0.01], [[0.04, 0.006, 0], [0.006, 0.01, 0], [0, 0, 0.0004]])


@pytest.mark.parametrize(
    ("distribution", "multiple"),
    [("normal", 1.6448536), ("cantelli", 19**0.5), ("chebyshev", 20**0.5)],
)
def test_value_at_risk(distribution, multiple):
    assert cx.value_at_risk([2, 0, 0], MOMENTS, 0.95, distribution).value == pytest.approx(
        0.4 * multiple - 0.16
    )


def test_normal_value_at_risk_is_not_convex_below_a_half():
    with pytest.raises(cx.InputError, match="not convex"):
        cx.value_at_risk(cp.Variable(3), MOMENTS, 0.05)


def test_an_active_limit_has_the_stated_probability():
    holdings = cp.Variable(3)
    chosen = cx.telser(holdings, MOMENTS, 90, 0.95, long_only(holdings, 100))[holdings]
    draws = np.random.default_rng(0).multivariate_normal(
        1 + MOMENTS.mean, MOMENTS.covariance, 1_000_000
    )
    assert np.mean(draws @ chosen >= 90) == pytest.approx(0.95, abs=1e-3)


def test_roy_is_the_tangency_portfolio_and_kataoka_its_mirror():
    holdings, direction = cp.Variable(3), np.linalg.solve(MOMENTS.covariance, MOMENTS.mean + 0.02)
    roy = cx.roy(holdings, MOMENTS, 0.98, [cp.sum(holdings) == 1])
    assert roy.status == "optimal"
    assert roy.value == pytest.approx(np.sqrt(direction @ (MOMENTS.mean + 0.02)), rel=1e-7)
    np.testing.assert_allclose(roy[holdings], direction / direction.sum(), atol=1e-5)
    confidence = roy.value**2 / (1 + roy.value**2)
    assert cx.kataoka(
        holdings, MOMENTS, confidence, [cp.sum(holdings) == 1], "cantelli"
    ).value == pytest.approx(0.98)
