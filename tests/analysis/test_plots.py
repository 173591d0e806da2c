import cvxpy as cp
import matplotlib.figure
import numpy as np
import pandas as pd
import pytest

import cvxport as cx
from tests.reference import long_only


@pytest.fixture
def ax():
    return matplotlib.figure.Figure().subplots()


def test_weights(ax):
    assert cx.plot_weights(pd.Series({"A": 0.3, "$B$": 0.8, "C": 0.0, "D": -0.1}), ax=ax) is ax
    assert [bar.get_width() for bar in ax.patches] == [0.8, 0.3, -0.1]


def test_losses(ax, returns):
    cx.plot_losses(np.eye(6)[0], returns, 0.9, ax=ax)
    losses = np.sort(-returns["A"])
    marks = [line.get_xdata()[0] for line in ax.lines]
    assert losses[-41] <= marks[0] <= losses[-40]
    assert marks[1:] == pytest.approx(
        [losses[-40:].mean(), cx.evar(np.eye(6)[0], returns, 0.9).value]
    )


def test_frontier_convergence_and_comparison(ax, returns):
    w = cx.Weights(returns.columns)
    curve = cx.frontier(cx.expected_return(w, returns), cx.mad(w, returns), long_only(w), 4)
    assert list(cx.plot_frontier(curve, ax=ax).lines[0].get_ydata()) == list(curve.rewards)
    comparison = cx.compare(
        cp.Problem(cp.Minimize(cx.mad(w, returns)), long_only(w)), ["benders", "newton"]
    )
    result = comparison.results["benders"]
    assert [line.get_ydata()[-1] for line in cx.plot_convergence(result, ax=ax).lines[1:]] == [
        result.value,
        result.bound,
    ]
    assert (
        cx.plot_comparison(comparison, ax=ax.figure.add_subplot()).patches[0].get_width()
        == result.seconds
    )
    assert f"{result.value:.8g}" in result._repr_html_()


@pytest.mark.parametrize(("crash", "gain", "is_cut"), [(0.08, 0.0, False), (0.08, 9.0, True)])
def test_no_loss_is_left_out(ax, crash, gain, is_cut):
    returns = np.r_[np.random.default_rng(0).normal(0, 0.01, 5000), -crash, gain][:, None]
    cx.plot_losses([1.0], returns, ax=ax)
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(1)
    assert f"worst {crash:g}" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert ("beyond the axis" in ax.get_xlabel()) == is_cut


def test_long_names_leave_room_for_the_bars():
    ax = matplotlib.figure.Figure(layout="constrained").subplots()
    names = [f"{'Global Equity ' * 6}{k} {'Accumulating ' * 6}" for k in "AB"]
    cx.plot_weights(pd.Series([0.6, 0.4], names), ax=ax).figure.draw_without_rendering()
    assert ax.get_position().width > 0.5
    assert len({bar.get_y() for bar in ax.patches}) == 2


def test_long_names_that_differ_only_in_the_middle_are_told_apart(ax):
    codes = ["EUR", "USD", "GBP"]
    names = [f"Core Global Aggregate Bond {code} Hedged Accumulating Share Class" for code in codes]
    labels = cx.plot_weights(pd.Series([0.5, 0.3, 0.2], names), ax=ax).get_yticklabels()
    assert all(
        code in label.get_text() and len(label.get_text()) <= 28
        for code, label in zip(codes, labels)
    )
