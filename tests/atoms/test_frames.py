"""What people who know pandas or Polars write first."""

import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import cvxport as cx
from tests.reference import market

DAYS = pd.bdate_range("2020", periods=250)
RETURNS = pd.DataFrame(market(0, 250, 3)[0], DAYS, list("ABC"))
MODEL, HELD = cx.Scenarios(RETURNS), pd.Series({"A": 0.5, "B": 0.3, "C": 0.2})
INDEX = RETURNS.mean(axis=1) + 0.001 * np.sin(np.arange(250))
BAND = pd.Series({"C": 0.2, "B": 0.1, "A": 0.01})


def test_pandas_on_the_left_of_a_product():
    w = cx.Weights(list("ABC"))
    w.value = HELD.to_numpy()
    assert (BAND @ w).value == pytest.approx(0.075)
    assert (RETURNS[["C", "A", "B"]] @ (w - HELD / 2)).value == pytest.approx(
        (RETURNS @ HELD / 2).to_numpy()
    )
    assert np.isclose(BAND @ HELD, 0.075)
    with pytest.raises(cx.InputError, match="lacks 'A'"):
        BAND[:2] @ w


@pytest.mark.parametrize(
    "limit",
    [
        lambda w, band, table: cp.abs(w - HELD) <= band,
        lambda w, band, table: cp.sum(cp.multiply(band, w)) <= 1,
        lambda w, band, table: cp.abs(w) @ band <= 1,
        lambda w, band, table: cp.sum(cp.maximum(2 * cp.abs(w), band)) <= 9,
        lambda w, band, table: cp.quad_form(w, table) <= 1,
        lambda w, band, table: cp.quad_form(w, cp.psd_wrap(table)) <= 1,
        lambda w, band, table: cp.matmul(table, w) <= 1,
        lambda w, band, table: RETURNS.cov() @ w <= band,
        lambda w, band, table: cp.abs(w @ RETURNS.cov()) <= band,
        lambda w, band, table: band @ cp.abs(w) <= 1,
        lambda w, band, table: w[:] <= 9 * band,
        lambda w, band, table: (
            cp.norm1(RETURNS @ w - INDEX[:: 1 if band.index[0] == "A" else -1]) <= 9
        ),
    ],
)
def test_labels_that_cvxpy_would_pair_by_position_get_a_warning(limit):
    w = cx.Weights(list("ABC"))

    def solve(order):
        rows = [
            cp.sum(w) == 1,
            w >= 0,
            w[1:] - w[:-1] <= 1,
            limit(w, BAND[order], RETURNS[order].cov()),
        ]
        return cx.solve(cp.Problem(cp.Maximize(w["A"]), rows))

    with pytest.warns(cx.InputWarning, match="by position"):
        solve(list("CBA"))
    with warnings.catch_warnings(action="error"):
        solve(list("ABC"))


def test_a_polars_frame_is_as_good_as_pandas():
    frame = pl.DataFrame(
        {"Date": DAYS.to_numpy(), **{name: RETURNS[name].to_numpy() for name in "CAB"}}
    )
    assert cx.cvar(HELD, frame).value == pytest.approx(cx.cvar(HELD, RETURNS).value)
    assert list(cx.Scenarios(frame.lazy()).assets) == list(cx.estimate(frame).assets) == list("CAB")
    assert cx.tracking_error(HELD, INDEX, cx.Scenarios(frame)).value == pytest.approx(
        cx.tracking_error(HELD, INDEX, MODEL).value
    )
    ours, theirs = (
        cx.backtest(lambda *_: HELD, each, window=200).returns for each in (frame, RETURNS)
    )
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy())
    with pytest.raises(cx.InputError, match="missing"):
        cx.Scenarios(pl.DataFrame({"A": [0.01, None]}))


def test_an_index_is_matched_by_date():
    active = RETURNS @ HELD - INDEX
    longer = pd.concat([INDEX[::-1], pd.Series({pd.Timestamp("2030"): np.nan})])
    assert cx.tracking_error(HELD, longer, MODEL, centred=True).value == pytest.approx(
        active.std(ddof=0)
    )
    assert cx.tracking_error(HELD, INDEX.to_numpy(), MODEL).value == pytest.approx(
        np.sqrt((active**2).mean())
    )
    ragged = cx.Scenarios(RETURNS.mask(RETURNS["A"] > 0.02, axis=0), missing="drop")
    kept = active[RETURNS["A"] <= 0.02]
    assert cx.tracking_error(HELD, INDEX, ragged, centred=True).value == pytest.approx(
        kept.std(ddof=0)
    )

    w = cx.Weights(MODEL.assets)
    fitted = cx.solve(cp.Problem(cp.Minimize(cx.tracking_error(w, INDEX, MODEL))))[w]
    assert fitted.to_numpy() == pytest.approx(np.linalg.lstsq(RETURNS, INDEX)[0], abs=1e-6)


@pytest.mark.parametrize(
    "index, model, words",
    [
        (INDEX[1:], MODEL, "no return on 2020-01-01"),
        (INDEX, MODEL.moments(), "needs Scenarios"),
        (INDEX, cx.Scenarios(RETURNS.to_numpy()), "the scenarios have none"),
        (INDEX.mask(INDEX > 0.02), MODEL, "missing"),
    ],
)
def test_an_index_that_does_not_fit_is_refused(index, model, words):
    with pytest.raises(cx.InputError, match=words):
        cx.tracking_error(HELD.to_numpy(), index, model)
