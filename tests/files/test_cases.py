"""Invented imitations of downloads. The right results are model-labelled."""

from pathlib import Path

import numpy as np
import pytest

import cvxport as cx

pytestmark = pytest.mark.filterwarnings("error::cvxport.errors.InputWarning")

CASES = Path(__file__).parent / "cases"
A, B = [0.1, -0.1, 0.1], [0.02, 0.02, -0.05]
BOTH, DROP_ROWS = {"ALDR": A, "BRCH": B}, {"missing": "drop-rows"}
EQUITIES = {"ALDR US Equity": A, "BRCH US Equity": B}

#: The arguments, the returns, and the date of the first.
READ = {
    "assets_pick_bad_other": ({"assets": ["ALDR", "BRCH"]}, BOTH, "2024-01-16"),
    "av_json_adj": ({}, {"av_json_adj": A}, "2024-01-16"),
    "bbg_grid": ({}, {"ALDR US Equity": A}, "2024-01-16"),
    "bbg_ohlc": ({}, {"bbg_ohlc": A}, "2024-01-16"),
    "bbg_pairs": ({}, EQUITIES, "2024-01-16"),
    "bbg_pairs_serial": ({"missing": "common-dates"}, {"ALDR": A[1:], "BRCH": B[:2]}, "2024-01-17"),
    "bbg_three_rows": ({}, EQUITIES, "2024-01-16"),
    "bse": ({}, {"bse": A}, "2024-01-16"),
    "calendars": ({"missing": "common-dates"}, {"ALDR": A, "COIN": B}, "2024-01-12"),
    "crsp_letter": (DROP_ROWS, {"11111": A, "22222": B}, "2024-01-16"),
    "crsp_prc": ({}, {"11111": A, "11112": B}, "2024-01-16"),
    "datastream": ({}, {"U:ALD(RI)": A, "BRC(RI)": B}, "2024-01-16"),
    "ecb_portal": ({}, {"Alder/Euro (EXR.D.ALD.EUR.SP00.A)": A}, "2024-01-16"),
    "fred_holiday": (DROP_ROWS, {"ALDR": A}, "2024-01-12"),
    "fund_nav": ({"column": "NAV per Share"}, {"fund_nav": A}, "2024-01-16"),
    "german_months": ({}, {"ALDR": A}, "2024-03-01"),
    "klines_header": ({}, {"klines_header": A}, "2024-01-16"),
    "klines_raw": ({"column": 5}, {"klines_raw": A}, "2024-01-16"),
    "log_returns": ({}, BOTH, "2024-01-16"),
    "long_price_and_ret": ({"values": "returns"}, {"ALDR": [0.01, *A]}, "2024-01-15"),
    "long_unknown_id": ({"duplicates": "first"}, {"600017": A, "600594": B}, "2024-01-16"),
    "long_zero_codes": ({}, {"000017": A, "002594": B}, "2024-01-16"),
    "mixed_fields": ({}, BOTH, "2024-01-16"),
    "mt4": ({"column": "6"}, {"mt4": A}, "2024-01-16"),
    "ohlc_bid_ask": ({"column": "BidClose"}, {"ohlc_bid_ask": A}, "2024-01-16"),
    "ohlcv_chinese": ({}, {"ohlcv_chinese": A}, "2024-01-16"),
    "ohlcv_headerless": ({"column": 5}, {"ohlcv_headerless": A}, "2024-01-16"),
    "pct_lowvol": (
        {},
        {
            "Short Bond (%)": [0.0012, -0.002, 0.0015, -0.0008],
            "Cash Plus (%)": [0.0003, -0.0002, 0.0005, -0.0001],
        },
        "2024-01-15",
    ),
    "serial_asof": ({}, BOTH, "2024-01-16"),
    "serial_unnamed_newest_first": ({}, BOTH, "2024-01-16"),
    "summary_rows_undated": ({}, BOTH, "0"),
    "ticker_LOW_NAV": ({}, BOTH | {"LOW": A, "NAV": B}, "2024-01-16"),
    "transposed": ({}, BOTH | {"CEDR": B}, "2024-01-16"),
    "transposed_ret": (
        {},
        {"ALDR": [*A, 0.05], "BRCH": [*B, -0.01], "CEDR": [-0.03, 0.04, 0.01, 0.02]},
        "2020-01-01",
    ),
    "two_digit_year": ({}, {"ALDR": A}, "1968-12-31"),
    "volume_suffix": ({}, {"volume_suffix": A}, "2024-01-16"),
    "year_month_cols": (
        {},
        {"ALDR": [0.01, -0.02, 0.03, -0.01], "BRCH": [-0.02, 0.01, 0.02, -0.01]},
        "2023-11-01",
    ),
    "yf_failed_ticker": ({"missing": "drop-assets"}, BOTH, "2024-01-16"),
}
ASKED = {
    "bbg_pairs_serial": "common-dates",
    "calendars": "common-dates",
    "frequencies": "frequencies differ",
    "fund_nav": "column=",
    "klines_raw": "add a header",
    "long_price_and_ret": "disagree on 2024-01-17",
    "mt4": "add a header",
    "ohlc_bid_ask": "column=",
    "ohlcv_headerless": "column=",
}


def path_of(name):
    return CASES / name if (CASES / name).is_dir() else CASES / f"{name}.csv"


@pytest.mark.parametrize("name", READ)
def test_read(name):
    options, expected, start = READ[name]
    returns = cx.read_returns(path_of(name), **options)
    assert list(returns) == list(expected)
    assert str(returns.index[0]).startswith(start)
    np.testing.assert_allclose(
        returns.T, list(expected.values()), atol=1e-4 if name == "log_returns" else 1e-12
    )


@pytest.mark.parametrize("name", ASKED)
def test_asked(name):
    with pytest.raises(cx.InputError, match=ASKED[name]):
        cx.read_returns(path_of(name))


def test_dropping_rows_does_not_mix_frequencies():
    with pytest.raises(
        cx.InputError, match="'DAILY' has a row every day, and 'MONTHLY' every 29 days"
    ):
        cx.read_returns(path_of("frequencies"), missing="drop-rows")


def test_a_flag_is_left_out_with_a_warning():
    with pytest.warns(cx.InputWarning, match="'Regime'"):
        assert list(cx.read_returns(path_of("flag_col"))) == ["ALDR", "BRCH"]


def test_a_split_is_named():
    with pytest.warns(
        cx.InputWarning, match=r"'ALDR' falls 74\.9% on 2024-01-17, like a 4:1 split"
    ):
        cx.read_returns(path_of("split"))


@pytest.mark.parametrize(
    "name", ["bse", "klines_header", "ohlcv_chinese", "volume_suffix", "crsp_letter", "ecb_portal"]
)
def test_every_column_is_accounted_for(name):
    returns = cx.read_returns(path_of(name), **READ[name][0])
    told = " ".join([*returns.attrs["notes"], *map(repr, returns)])
    header = path_of(name).read_text(encoding="utf-8").splitlines()[0].replace('"', "").split(",")
    assert [column for column in header[1:] if repr(column) not in told and column != "date"] == []
