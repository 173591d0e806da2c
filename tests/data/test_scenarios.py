import numpy as np
import pandas as pd
import pytest

import cvxport as cx


def test_views_the_array_and_leaves_it_writable():
    values = np.random.default_rng(0).normal(size=(50, 3))
    scenarios = cx.Scenarios(values)
    assert np.shares_memory(scenarios.returns, values)
    assert values.flags.writeable
    assert not scenarios.returns.flags.writeable
    with pytest.raises(AttributeError):
        scenarios.mean = 0


def test_moments_are_those_of_the_weighted_distribution(returns):
    probabilities = np.random.default_rng(0).dirichlet(np.ones(len(returns)))
    moments = cx.Scenarios(returns, probabilities).moments()
    assert list(moments.assets) == list("ABCDEF")
    np.testing.assert_allclose(moments.mean, np.average(returns, axis=0, weights=probabilities))
    np.testing.assert_allclose(
        moments.covariance, np.cov(returns.T, aweights=probabilities, ddof=0)
    )


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_missing_values_are_named_and_dropped_only_on_request(bad):
    frame = pd.DataFrame(
        {"GE": [0.01, bad, 0.03], "F": [0.0, 0.01, -0.02]}, pd.date_range("2019-04-01", periods=3)
    )
    with pytest.raises(cx.InputError, match="'GE' on 2019-04-02"):
        cx.Scenarios(frame, [0.5, 0, 0.5])
    np.testing.assert_allclose(cx.Scenarios(frame, missing="drop").mean, [0.02, -0.01])


@pytest.mark.parametrize(
    ("probabilities", "message"),
    [
        ([0.5, 0.6, -0.1], "negative.*row 2"),
        ([0.2] * 3, "sum to 0.6"),
        ([0.5] * 2, "2 entries"),
        ([1, 0, np.nan], "missing"),
    ],
)
def test_bad_probabilities(probabilities, message):
    with pytest.raises(cx.InputError, match=message):
        cx.Scenarios(np.zeros((3, 2)), probabilities)


def test_probabilities_follow_their_labels():
    frame = pd.DataFrame({"A": [0.1, -0.1]}, ["boom", "bust"])
    assert cx.Scenarios(frame, pd.Series({"bust": 0.25, "boom": 0.75})).mean == pytest.approx(
        [0.05]
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (np.zeros(4), "shape"),
        (np.zeros((0, 3)), "shape"),
        (pd.DataFrame({"Date": ["x", "y"], "A": [0.0, 0.1]}), "numbers"),
        (pd.DataFrame(np.zeros((2, 2)), columns=["A", "A"]), "'A' more than once"),
        (np.zeros((2, 2), dtype=complex), "real"),
    ],
)
def test_malformed_tables(table, message):
    with pytest.raises(cx.InputError, match=message):
        cx.Scenarios(table)


def test_prices_passed_as_returns_get_a_warning(returns):
    with pytest.warns(cx.InputWarning, match="prices") as caught:
        cx.Scenarios(100 * (1 + returns).cumprod())
    assert caught[0].filename == __file__
