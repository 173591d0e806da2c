"""Fields that pass for assets, assets that pass for fields, and numbers that are dates."""

import numpy as np
import pandas as pd
import pytest

import cvxport as cx

pytestmark = pytest.mark.filterwarnings("error::cvxport.errors.InputWarning")

ROWS = 60
DAYS = pd.bdate_range("2021-01-04", periods=ROWS, name="Päivä")
RANDOM = np.random.default_rng(0)
CLOSE, OTHER, THIRD = (100 * np.exp(RANDOM.normal(0, 0.015, (3, ROWS)).cumsum(axis=1))).round(2)
OPEN = (np.r_[100, CLOSE[:-1]] * RANDOM.normal(1, 0.003, ROWS)).round(2)
ADJUSTED = (CLOSE * np.where(np.arange(ROWS) < 30, 0.98, 1)).round(4)
NOISE, AGE = RANDOM.normal(1, 0.002, (3, ROWS)), np.arange(ROWS)
BAR = {"High": np.maximum(OPEN, CLOSE) + 1, "Low": np.minimum(OPEN, CLOSE) - 1, "Close": CLOSE}


def returns_of(*prices):
    table = np.column_stack(prices)
    return table[1:] / table[:-1] - 1


def text_of(columns):
    return pd.DataFrame(columns, DAYS).to_csv()


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({**BAR, "Oikaistu": ADJUSTED}, "'Oikaistu' looks like 'Close' adjusted"),
        ({"Nyitó": OPEN, "Záró": CLOSE}, "as an open does"),
        ({"Actif net": CLOSE * (1e6 + 10.5 * AGE), "Valeur liquidative": CLOSE}, "vast multiple"),
        ({"Offer Price": (CLOSE * 1.05).round(2), "Bid Price": CLOSE}, "headers name prices"),
        ({"Brief": (CLOSE * 1.003).round(2), "Geld": CLOSE}, "headers name prices"),
    ],
)
def test_fields_of_one_security_are_asked_about(read, columns, cause):
    with pytest.raises(cx.InputError, match=cause):
        read(text_of(columns))
    wanted = list(columns)[-1]
    assert np.allclose(read(text_of(columns), column=wanted), returns_of(columns[wanted]))


def test_a_japanese_adjusted_close_is_preferred(read):
    assert np.allclose(
        read(text_of({"始値": OPEN, "終値": CLOSE, "調整後終値": ADJUSTED})), returns_of(ADJUSTED)
    )


def test_capital_initials_of_fields_are_no_tickers(read):
    table = pd.DataFrame({"O": OPEN, "H": BAR["High"], "L": BAR["Low"], "C": CLOSE}, DAYS)
    with pytest.raises(cx.InputError, match="fields of one security"):
        read(table[:12].to_csv())
    assert np.allclose(read(table[:12].to_csv(), column="C"), returns_of(CLOSE[:12]))


@pytest.mark.parametrize("first", [600101, 22222])
@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%Y%m%d"])
@pytest.mark.parametrize("header", ["code", "Stkcd"])
def test_consecutive_codes_are_no_dates(read, first, spelling, header):
    parts = [
        pd.DataFrame({header: first + k, "date": DAYS.strftime(spelling), "close": prices})
        for k, prices in enumerate([CLOSE, OTHER, THIRD])
    ]
    assert np.allclose(read(pd.concat(parts).to_csv(index=False)), returns_of(CLOSE, OTHER, THIRD))


def test_a_few_days_with_short_years_are_no_months_of_the_next_century(read):
    assert read("Date,ALDR\n240102,100\n240103,110\n240104,99\n").index[0] == pd.Timestamp(
        "2024-01-03"
    )
    assert read("Date,ALDR\n210104,100\n210105,110\n210106,99\n").index[0] == pd.Timestamp(
        "2021-01-05"
    )


@pytest.mark.parametrize(
    "columns",
    [
        {
            name: CLOSE * level * noise
            for name, level, noise in zip(["Ash", "Elm", "Fir"], [1.009, 1, 0.991], NOISE)
        },
        {
            f"Class {k}": CLOSE * level * (1 - 1e-5 * k * AGE)
            for k, level in enumerate([1, 1.02, 0.97, 0.99])
        },
        {
            name: 100 * (CLOSE / CLOSE[0]) ** beta
            for name, beta in {"Low": 0.4, "Medium": 0.6, "High": 0.8}.items()
        },
        {"Low": CLOSE, "High": CLOSE[::-1], "Other": OTHER},
        {"ALDR": CLOSE, "Cash": np.full(ROWS, 12345)},
    ],
    ids=["trackers", "share classes", "risk levels", "low and high", "cash"],
)
def test_assets_that_stay_close_together_are_all_kept(read, columns):
    columns = {name: values.round(2) for name, values in columns.items()}
    assert np.allclose(read(text_of(columns)), returns_of(*columns.values()))


@pytest.mark.parametrize("header", ["Päivä", "Date"])
@pytest.mark.parametrize("spelling", ["%d%m%Y", "%m%d%Y", "%y%m%d", "matlab"])
def test_dates_as_plain_numbers(read, spelling, header):
    dates = (
        [day.toordinal() + 366 for day in DAYS] if spelling == "matlab" else DAYS.strftime(spelling)
    )
    returns = read(
        pd.DataFrame({header: dates, "ALDR": CLOSE, "BRCH": OTHER})[::-1].to_csv(index=False)
    )
    assert list(returns.index) == list(DAYS[1:])
    assert np.allclose(returns, returns_of(CLOSE, OTHER))


def test_undated_cash_is_no_serial_date(read):
    cash = [25000, 25002, 25005, 25007, 25010]
    returns = read(pd.DataFrame({"Deposit": cash, "ALDR": CLOSE[:5]}).to_csv(index=False))
    assert np.allclose(returns, returns_of(cash, CLOSE[:5]))


def test_a_week_number_is_no_asset(read):
    assert list(
        read(text_of({"Viikko": DAYS.isocalendar().week, "ALDR": CLOSE, "BRCH": THIRD}))
    ) == ["ALDR", "BRCH"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "日期,ALDR\n110/01/06,99\n110/01/05,110\n110/01/04,100\n",
            "order of the prices is unknown",
        ),
        (",X2021.01.04,X2021.01.05,X2021.01.06\nALDR,100,110,99\nBRCH,90,91,92\n", "sideways"),
        ("Päivä,ALDR\n01012021,100\n01022021,110\n01032021,99\n", "day or the month"),
    ],
)
def test_dates_that_cannot_be_read_stop_the_read(read, text, cause):
    with pytest.raises(cx.InputError, match=cause):
        read(text)
