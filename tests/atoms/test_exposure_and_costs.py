import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxport as cx

POSITIONS = pd.Series({"A": 0.7, "B": -0.3, "C": 0.5, "D": 0.1})
SECTORS = {"D": "tech", "C": "oil", "B": "oil", "A": "tech"}


def test_exposures():
    assert cx.gross_exposure(POSITIONS).value == pytest.approx(1.6)
    assert cx.short_exposure(POSITIONS).value == pytest.approx(0.3)
    assert cx.turnover(POSITIONS, {"D": 1, "C": 0, "B": 0, "A": 0}).value == pytest.approx(2.4)
    assert cx.largest_holdings(POSITIONS, 2).value == pytest.approx(1.2)
    assert cx.largest_holdings(POSITIONS, 1, SECTORS).value == pytest.approx(0.8)
    assert cx.group_exposure(POSITIONS, {"first": ["A", "B"], "all": list("ABCD")})[
        "first"
    ].value == pytest.approx(0.4)
    with pytest.raises(cx.InputError, match="'D'"):
        cx.group_exposure(POSITIONS, {"A": "x", "B": "x", "C": "y"})


def test_collateralisation_binds_as_printed():
    w = cp.Variable(2)
    shorted = cx.solve(
        cp.Problem(cp.Maximize(w[0]), [cp.sum(w) == 1, cx.collateralisation(w, 0.2)])
    )[w]
    assert -shorted[1] == pytest.approx(0.2 * shorted[0])


def test_limits_on_groups_and_concentration():
    w = cx.Weights(POSITIONS.index, nonneg=True)
    limits = [
        cp.sum(w) == 1,
        *cx.group_limits(w, SECTORS, upper={"tech": 0.3}),
        cx.largest_holdings(w, 1) <= 0.4,
    ]
    for _ in range(2):
        result = cx.solve(cp.Problem(cp.Maximize(w @ POSITIONS), limits))
        np.testing.assert_allclose(result[w], [0.3, 0.3, 0.4, 0], atol=1e-8)
    with pytest.raises(cx.InfeasibleError, match="upper limit of tech"):
        cx.solve(cp.Problem(cp.Minimize(0), [*limits, w["A"] >= 0.35]))


def test_costs_of_plain_trades():
    rates = pd.Series({"D": 0.4, "C": 0.3, "B": 0.2, "A": 0.1})
    assert cx.linear_cost(POSITIONS, rates).value == pytest.approx(0.32)
    assert cx.linear_cost(POSITIONS, 0.1, sell_rate=rates).value == pytest.approx(0.19)
    assert cx.impact_cost([4, -9], [1, 2]).value == pytest.approx(62)
    assert cx.fixed_cost(POSITIONS, 1, (-1, 1), sell_fee=10 * rates).value == 5
    assert cx.piecewise_cost([5, -1], [2, 4], [1, 2, 10]).value == pytest.approx(17)


def test_impact_has_its_closed_form_optimum():
    x = cp.Variable(2)
    result = cx.solve(cp.Problem(cp.Maximize([3, -6] @ x - cx.impact_cost(x, 1))))
    assert result.value == pytest.approx(4 + 32)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda x: cx.linear_cost(x, -0.01), "negative"),
        (lambda x: cx.fixed_cost(x, 1, (-np.inf, 1)), "infinite"),
        (lambda x: cx.fixed_cost(x, 1, (1, -1)), "low above high"),
        (lambda x: cx.fixed_cost(x, [1, 2, 3], (0, 1)), "3 entries"),
        (lambda x: cx.piecewise_cost(x, [1], [0.02, 0.01]), "bounds"),
        (lambda x: cx.cardinality(x, (0.02, 1)), "min_holding"),
    ],
)
def test_bad_settings(build, message):
    with pytest.raises(cx.InputError, match=message):
        build(cp.Variable(2))
