"""Partial moments, worst loss, Gini and the drawdowns."""

import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvxport as cx
from tests.reference import (
    assert_certifies,
    cvar_by_sorting,
    evar_by_search,
    long_only,
    market,
    solve_reference,
)


def drawdowns(gains):
    return np.array(
        [max(0, *np.cumsum(gains[: t + 1])) - gains[: t + 1].sum() for t in range(len(gains))]
    )


DEFINITIONS = {
    cx.semivariance: lambda r, p: p @ np.minimum(r - p @ r, 0) ** 2,
    cx.semideviation: lambda r, p: np.sqrt(p @ np.minimum(r - p @ r, 0) ** 2),
    cx.lower_partial_moment: lambda r, p: p @ np.maximum(-r, 0),
    (lambda w, s: cx.lower_partial_moment(w, s, 3, 0.01)): lambda r, p: (
        p @ np.maximum(0.01 - r, 0) ** 3
    ),
    cx.worst_loss: lambda r, p: -r.min(),
    cx.gini_mean_difference: lambda r, p: p @ np.abs(r[:, None] - r) @ p,
    cx.max_summed_drawdown: lambda r, p: drawdowns(r).max(),
    cx.average_summed_drawdown: lambda r, p: drawdowns(r).mean(),
    cx.conditional_summed_drawdown: lambda r, p: cvar_by_sorting(drawdowns(r), p, 0.95),
    cx.entropic_summed_drawdown: lambda r, p: evar_by_search(
        drawdowns(r) + 1e-300 * np.arange(len(r)), p, 0.95
    ),
    cx.summed_ulcer_index: lambda r, p: np.sqrt(np.mean(drawdowns(r) ** 2)),
}
measures = pytest.mark.parametrize("measure", DEFINITIONS, ids=lambda measure: measure.__name__)


@measures
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), count=st.integers(5, 45))
def test_value_conic_form_and_gradient_match_the_definition(measure, seed, count):
    returns, p = market(seed, count, 3, weighted=seed % 2 and "summed" not in measure.__name__)
    point, w = np.array([0.7, -0.4, 0.7]), cp.Variable(3)
    atom, expected = measure(w, cx.Scenarios(returns, p)), DEFINITIONS[measure](returns @ point, p)
    assert cx.solve(
        cp.Problem(cp.Minimize(atom), [w == point]), "monolithic"
    ).bound == pytest.approx(expected, rel=1e-5, abs=1e-9)
    w.value = point
    assert atom.value == pytest.approx(expected, rel=1e-8)
    for other in np.random.default_rng(seed).normal(point, 0.1, (5, 3)):
        assert (
            expected + atom.grad[w].toarray().ravel() @ (other - point)
            <= DEFINITIONS[measure](returns @ other, p) + 1e-12
        )


@measures
@pytest.mark.parametrize("as_limit", [False, True])
def test_every_method_that_fits_agrees(measure, as_limit):
    returns, w = market(1, 70, 4)[0], cp.Variable(4)
    problem = cp.Problem(cp.Minimize(measure(w, returns)), long_only(w))
    if as_limit:
        limit = problem.objective.expr <= 1.1 * cx.solve(problem).value
        problem = cp.Problem(cp.Minimize(-cx.expected_return(w, returns)), [*long_only(w), limit])
    comparison = cx.compare(problem)
    assert not comparison.errors
    assert comparison.agree
    # On a power of a norm the teaching method is too slow to finish. What it does report must still
    # be true.
    slow = {"potential-reduction"} if measure.__name__ in ("semivariance", "<lambda>") else set()
    assert {
        name for name, result in comparison.results.items() if result.status != "optimal"
    } <= slow


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_semivariance_against_hand_written_cvxpy(method):
    returns, w = market(2, 3000, 8)[0], cp.Variable(8)
    by_hand = cp.sum_squares(cp.neg(100 * (returns - returns.mean(axis=0)) @ w)) / 3000
    optimum = solve_reference(cp.Problem(cp.Minimize(by_hand), [cp.sum(w) == 1]))
    assert_certifies(
        cx.solve(
            cp.Problem(cp.Minimize(1e4 * cx.semivariance(w, returns)), [cp.sum(w) == 1]), method
        ),
        optimum,
    )


def test_the_first_period_counts_in_a_drawdown():
    assert cx.max_summed_drawdown([1], [[-0.1], [-0.1], [0.05]]).value == pytest.approx(0.2)
    with pytest.raises(cx.InputError, match="probabilities"):
        cx.max_summed_drawdown([1], cx.Scenarios([[0.1], [-0.1]], [0.3, 0.7]))


def test_an_impossible_scenario_is_not_the_worst():
    assert cx.worst_loss(
        [1], cx.Scenarios([[-0.9], [-0.1], [0.1]], [0, 1e-12, 1 - 1e-12])
    ).value == pytest.approx(0.1)


COLUMNS = {
    "MV": cx.volatility, "MAD": cx.mad, "GMD": cx.gini_mean_difference, "MSV": cx.semideviation,
    "FLPM": cx.lower_partial_moment, "SLPM": lambda w, s: cx.lower_partial_moment(w, s, 2), "CVaR": cx.cvar,
    "EVaR": cx.evar, "WR": cx.worst_loss, "MDD": cx.max_summed_drawdown, "ADD": cx.average_summed_drawdown,
    "CDaR": cx.conditional_summed_drawdown, "EDaR": cx.entropic_summed_drawdown, "UCI": cx.summed_ulcer_index,
    "TG": cx.tail_gini, "RG": lambda w, s: cx.worst_loss(w, s) + cx.worst_loss(-w, s),
    "CVRG": lambda w, s: cx.cvar(w, s) + cx.cvar(-w, s), "TGRG": lambda w, s: cx.tail_gini(w, s) + cx.tail_gini(-w, s),
}  # fmt: skip


@pytest.mark.parametrize("column", COLUMNS)
def test_no_worse_than_riskfolio(data, column):
    scenarios = cx.Scenarios(
        cx.read_returns(data / "riskfolio/stock_prices.csv").drop(columns="SPY")[-200:]
    )
    theirs, w = (
        pd.read_csv(data / "riskfolio/Classic_MinRisk.csv", index_col=0)[column],
        cx.Weights(scenarios.assets),
    )
    ours = cx.solve(cp.Problem(cp.Minimize(COLUMNS[column](w, scenarios)), long_only(w)))
    assert ours.status == "optimal"
    assert 0.99 < ours.value / COLUMNS[column](theirs, scenarios).value <= 1 + 1e-6


def test_a_drawdown_warns_of_dates_that_run_backwards():
    history = pd.DataFrame({"A": [0.01, -0.02, 0.03]}, pd.date_range("2024-01-01", periods=3))
    with pytest.warns(cx.InputWarning, match="newest first"):
        cx.summed_ulcer_index([1], history[::-1])
    with warnings.catch_warnings(action="error"):
        assert cx.max_summed_drawdown([1], history.iloc[[1, 1, 0]]).value == pytest.approx(0.04)
