import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxport as cx
from tests.reference import long_only


@pytest.fixture
def w():
    weights = cx.Weights(["A", "B", "C"])
    weights.value = np.array([1.0, 2, 4])
    return weights


def test_indexing(w):
    assert w["B"].value == 2
    assert w[-1].value == 4
    assert list(w[["C", "A"]].value) == [4, 1]
    assert list(w[pd.Series({"C": True, "B": False, "A": True})].value) == [1, 4]
    assert (2 * w + 1)["C"].value == 9
    with pytest.raises(cx.InputError, match="'Z'"):
        w["Z"]


def test_a_series_is_matched_by_label(w):
    other = pd.Series({"C": 30.0, "A": 10, "B": 20})
    assert list((w + other).value) == list((other + w).value) == [11, 22, 34]
    assert list((other - (w - other)).value) == [19, 38, 56]
    assert (w @ other).value == 170
    assert list((w >= other).violation()) == list((other <= w).violation()) == [9, 18, 26]
    assert list((w + w[["C", "B", "A"]]).value) == [2, 4, 8]
    with pytest.raises(cx.InputError, match=r"lacks 'C'.*'D'"):
        w + other.rename({"C": "D"})


@pytest.mark.parametrize(
    "spell",
    [
        lambda w: w,
        lambda w: 2 * w / 2,
        lambda w: np.zeros(6) + w,
        lambda w: cp.multiply(np.ones(6), w),
    ],
)
def test_the_order_of_the_columns_does_not_matter(returns, spell):
    solutions = []
    for assets in (returns.columns, returns.columns[[3, 1, 5, 0, 2, 4]]):
        w = cx.Weights(assets)
        solutions.append(
            cx.solve(cp.Problem(cp.Minimize(cx.cvar(spell(w), returns)), long_only(w)))[
                w
            ].sort_index()
        )
    pd.testing.assert_series_equal(*solutions, atol=1e-8)


def test_plain_numbers_are_matched_by_label(returns):
    weights = pd.Series(np.arange(6.0), returns.columns)
    expected = cx.mad(weights.to_numpy(), returns).value
    assert (
        cx.mad(weights[::-1], returns).value
        == cx.mad(dict(weights[::-1]), returns).value
        == expected
    )


def test_mismatches_are_refused(returns, w):
    with pytest.raises(cx.InputError, match="lacks 'D', 'E', 'F'"):
        cx.cvar(w, returns)
    with pytest.raises(cx.InputError, match=r"3 entries.*6"):
        cx.cvar(cp.Variable(3), returns)
    with pytest.raises(cx.InputError, match="more than once"):
        cx.Weights(["A", "A"])


@pytest.mark.parametrize(
    "function",
    [
        cp.norm1, cp.norm_inf, cp.norm, cp.sum_squares, cp.max, cp.log_sum_exp, cp.std, cp.tv,
        lambda w: cp.sum(cp.huber(w)), lambda w: cp.quad_form(w, np.eye(3)), lambda w: cp.sum(cp.kl_div(w, 0.3)),
        lambda w: -cp.geo_mean(w), lambda w: cp.max(cp.cumsum(w)), lambda w: cp.norm(cp.Variable(3) - w),
        lambda w: cp.sum(cp.abs(cp.Variable(3) + w)), lambda w: cp.lambda_max(cp.diag(w)), lambda w: np.ones(3) @ w**2,
    ],
)  # fmt: skip
def test_weights_work_wherever_a_variable_does(function):
    values = []
    for w in (cx.Weights(["A", "B", "C"]), cp.Variable(3)):
        problem = cp.Problem(
            cp.Minimize(function(w) + function(1 - w)), [cp.sum(w) == 1, w[0] >= 0.5]
        )
        values += [problem.solve(solver="CLARABEL"), cx.solve(problem).value]
    assert values == pytest.approx([values[2]] * 4, abs=1e-6)
