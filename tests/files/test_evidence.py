"""Decisions that rest on the numbers, and the ordinary tables that they must leave alone."""

import numpy as np
import pandas as pd
import pytest

import cvxport as cx

pytestmark = pytest.mark.filterwarnings("error::cvxport.errors.InputWarning")

A, B = [0.1, -0.1, 0.1], [0.02, 0.02, -0.05]
DAYS = ["2024-01-15", "2024-01-16", "2024-01-17", "2024-01-18"]


def walks(random, rows, count, volatility=0.015):
    dates = pd.bdate_range("2021-01-04", periods=rows, name="Date")
    return pd.DataFrame(
        80 * np.exp(random.normal(0, volatility, (rows, count)).cumsum(axis=0)), dates
    )


def bars(random, rows):
    """A day's open, high, low and close, from a random walk within the day."""
    path = 80 * np.exp(random.normal(0, 0.003, rows * 30).cumsum()).reshape(rows, 30)
    fields = {"o": path[:, 0], "h": path.max(axis=1), "l": path.min(axis=1), "c": path[:, -1]}
    volume = random.lognormal(13, 0.4, rows).round()
    return pd.DataFrame(
        fields | {"v": volume}, pd.bdate_range("2021-01-04", periods=rows, name="Päivä")
    ).round(2)


def two_assets(dates, header="Date,ALDR,BRCH"):
    return "\n".join(
        [
            header,
            *(
                f"{day},{row}"
                for day, row in zip(dates, ["100,50", "110,51", "99,52.02", "108.9,49.419"])
            ),
        ]
    )


@pytest.mark.parametrize("order", ["ohlcv", "cohlv", "chlov", "ochl", "vlhco"])
@pytest.mark.parametrize("rows", [20, 250])
@pytest.mark.parametrize("header", [True, False])
def test_a_bar_is_known_in_any_language_and_order(read, order, rows, header):
    table = bars(np.random.default_rng(rows), rows)
    words = {"o": "Avaus", "h": "Ylin", "l": "Alin", "c": "Päätös", "v": "Vaihto"}
    returns = read(
        table[list(order)].rename(columns=words).iloc[::-1].to_csv(header=header), "ALDR.csv"
    )
    assert list(returns) == ["ALDR"]
    np.testing.assert_allclose(returns["ALDR"], table["c"].pct_change().iloc[1:])


def test_a_bar_beside_another_price_is_a_question(read):
    table = bars(np.random.default_rng(0), 60).add_prefix("kenttä ")
    text = table.assign(oikaistu=table["kenttä c"] / 2).to_csv()
    with pytest.raises(cx.InputError, match="column="):
        read(text)
    assert read(text, column="oikaistu").shape == (59, 1)


def ordinary_tables(random, rows):
    market, names = walks(random, rows, 1)[0], ["Fund A", "Fund C", "Fund I", "Fund R"]
    classes = pd.DataFrame(
        {name: market * level for name, level in zip(names, [1, 0.98, 1.01, 1.02])}
    ).round(2)
    trackers = pd.concat(
        [market * level * random.normal(1, 2e-4, rows) for level in (1, 1.01, 0.99, 1.003)], axis=1
    )
    return {
        "share classes": classes,
        "trackers": trackers.set_axis(["SPY", "IVV", "VOO", "SPLG"], axis=1).round(2),
        "cash": walks(random, rows, 2)
        .add_prefix("Stock ")
        .assign(Cash=1, Deposit=100 * 1.0001 ** np.arange(rows)),
        "whole prices": (walks(random, rows, 3) * [500, 25, 1])
        .round()
        .astype(int)
        .set_axis(["Index", "Stock", "Fund"], axis=1),
        "tickers": walks(random, rows, 6).set_axis(
            ["LOW", "NAV", "OPEN", "VOL", "DAY", "ALDR"], axis=1
        ),
        "rebased": (lambda prices: 100 * prices / prices.iloc[0])(
            walks(random, rows, 25)
        ).add_prefix("Sector "),
    }


@pytest.mark.parametrize("rows", [5, 30, 400])
@pytest.mark.parametrize("seed", range(3))
def test_ordinary_prices_keep_every_asset(read, rows, seed):
    for kind, prices in ordinary_tables(np.random.default_rng(seed), rows).items():
        returns = read(prices.to_csv())
        assert list(returns) == list(prices), kind
        np.testing.assert_allclose(returns, prices.pct_change().iloc[1:], atol=1e-12)


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize(
    "names",
    [
        ["Value", "High", "Low", "Volume"],
        ["Small Value", "Small Low", "Large Value", "High Yield"],
        ["Return", "Benchmark", "Low Vol", "Turnover"],
        ["7203", "6758", "0050", "2002"],
        ["PCT", "LOG", "Bond 4.5%", "A_pct_change"],
    ],
)
def test_ordinary_returns_keep_every_asset(read, returns, names, dated):
    table = returns.iloc[:, :4].set_axis(names, axis=1)
    if dated:
        table = table.assign(Cash=0.0, Bills=1e-4).set_axis(
            pd.date_range("2020-01-01", periods=len(table))
        )
    found = read(table.to_csv(index=dated))
    assert list(found) == list(table)
    np.testing.assert_allclose(found, table, atol=1e-15)


def test_what_only_the_numbers_betray_is_left_out_with_a_warning(read):
    random = np.random.default_rng(0)
    prices = walks(random, 60, 2).set_axis(["ALDR", "BRCH"], axis=1)
    returns = prices.pct_change().iloc[1:]
    for table, reason in [
        (prices.assign(Extra=bars(random, 60)["v"].to_numpy()), "volume"),
        (prices.assign(Extra=random.integers(0, 2, 60)), "flag"),
        (prices.assign(Extra=600017), "code"),
        (returns.assign(Extra=random.integers(1, 4, 59)), "flag"),
        (returns.assign(Extra=returns["ALDR"].cumsum()), "running total"),
        (returns.assign(Extra=(1 + returns["BRCH"]).cumprod()), "running total"),
        (returns.assign(Extra=(1 + returns["BRCH"]).cumprod() - 1), "running total"),
    ]:
        with pytest.warns(cx.InputWarning, match=f"'Extra'.*{reason}"):
            np.testing.assert_allclose(read(table.to_csv()), returns)
    kept = read(returns.assign(Extra=returns["ALDR"].cumsum()).to_csv(), assets=["Extra", "ALDR"])
    assert list(kept) == ["Extra", "ALDR"]


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("Close,Signal line", lambda price: f"{price},{price / 3 + 20}", "column="),
        ("BID,ASK", lambda price: f"{price},{price + 0.1}", "column="),
        ("Level,Earnings", lambda price: f"{price},4.5", "no prices"),
        ("Total Return", lambda price: f"{price}", "looks like prices"),
        ("Yield (%)", lambda price: f"{price / 30}", "yield"),
        ("log price", lambda price: f"{np.log(price)}", "logarithms"),
        ("Gain,Probability", lambda price: f"{(price - 100) / 200},0.25", "no prices or returns"),
        ("Gain (bp)", lambda price: f"{price - 100}", "basis points"),
        ("Gain,Level", lambda price: f"{(price - 100) / 200},1.5", "never lose"),
    ],
)
def test_where_header_and_numbers_leave_a_doubt(read, header, cells, message):
    with pytest.raises(cx.InputError, match=message):
        read(
            "\n".join(
                [
                    f"Date,{header}",
                    *(f"{day},{cells(price)}" for day, price in zip(DAYS, (100, 110, 99, 108.9))),
                ]
            )
        )


@pytest.mark.parametrize(
    ("header", "dates", "second"),
    [
        ("Date", ["15-Jan-68", "15-Jan-69", "15-Jan-70", "15-Jan-71"], "1969-01-15"),
        ("Date", ["Nov-99", "Dec-99", "Jan-00", "Feb-00"], "1999-12-01"),
        ("Date", ["24/01/30", "24/01/31", "24/02/01", "24/02/02"], "2024-01-31"),
        ("Date", ["1 janv. 2024", "1 févr. 2024", "1 mars 2024", "1 août 2024"], "2024-02-01"),
        ("Date", ["2023Q3", "2023Q4", "2024Q1", "2024Q2"], "2023-10-01"),
        ("Date", [f"{day} 4:00:00 PM EST" for day in DAYS], "2024-01-16 16:00"),
        ("Date,Time", [f"2024-01-15,{hour}:30" for hour in (9, 10, 11, 12)], "2024-01-15 10:30"),
        (
            "<DATE>,<TIME>",
            [f"20240115,{hour:02}3000" for hour in (9, 10, 11, 12)],
            "2024-01-15 10:30",
        ),
        ("Vuosi,Kk,Pv", ["2023,12,28", "2023,12,29", "2024,1,2", "2024,1,3"], "2023-12-29"),
        ("Month,Year", ["Nov,2023", "Dec,2023", "Jan,2024", "Feb,2024"], "2023-12-01"),
        ("Year,Month,Date", [f"2024,1,{day.replace('-', '')}" for day in DAYS], "2024-01-16"),
        ("t", [(1705276800 + 86400 * day) * 10**9 for day in range(4)], "2024-01-16"),
    ],
)
def test_dates(read, header, dates, second):
    returns = read(two_assets(dates, f"{header},ALDR,BRCH"))
    assert (list(returns), returns.index[0]) == (["ALDR", "BRCH"], pd.Timestamp(second))
    np.testing.assert_allclose(returns.T, [A, B])


def test_decimal_years_and_week_numbers_are_no_assets(read):
    for text in (
        two_assets([2020.0, 2020.083, 2020.167, 2020.25], "t,ALDR,BRCH"),
        two_assets([f"{day},3" for day in DAYS], "Date,Week,ALDR,BRCH"),
    ):
        np.testing.assert_allclose(read(text).T, [A, B])


def test_crsp_codes_are_missing(read):
    rows = [f"11111,{day},{value}" for day, value in zip(DAYS, [-66, *A])]
    np.testing.assert_allclose(read("\n".join(["PERMNO,date,RET", *rows]))["11111"], A)


def test_files_line_up_by_day_but_not_across_zones(write):
    def files(first, second):
        return [
            write(two_assets(first), "a.csv"),
            write(two_assets(second, "Date,CEDR,DOGW"), "b.csv"),
        ]

    assert cx.read_returns(files(DAYS, [f"{day} 16:00:00-05:00" for day in DAYS])).shape == (3, 4)
    hours = [f"2024-01-15 {hour}:00:00" for hour in (10, 11, 12, 13)]
    with pytest.raises(cx.InputError, match="different zones"):
        cx.read_returns(files([hour + "Z" for hour in hours], [hour + "+01:00" for hour in hours]))


def test_common_dates_cannot_bridge_a_gap_in_returns(read):
    text = "Date,ALDR,BRCH\n2024-01-15,0.1,0.02\n2024-01-16,-0.1,\n2024-01-17,0.1,-0.05\n"
    with pytest.raises(cx.InputError, match="only prices show the move"):
        read(text, missing="common-dates")


def test_assets_are_chosen_before_anything_else_fails(read, write, tmp_path):
    write(two_assets(DAYS), "good.csv")
    write(b"\0\1\2", "broken.csv")
    assert list(cx.read_returns(tmp_path, assets=["BRCH"])) == ["BRCH"]
    with pytest.raises(cx.InputError, match=r"broken\.csv"):
        cx.read_returns(tmp_path, assets=["CEDR"])
    rows = [f"{day},ALDR,{price}" for day, price in zip(DAYS, (100, 110, 99, 108.9))]
    text = "\n".join(["date,ticker,close", *rows, "2024-01-15,BRCH,4O", "2024-13-45,BRCH,-1"])
    np.testing.assert_allclose(read(text, assets="ALDR")["ALDR"], A)


def test_a_ticker_is_not_taken_from_another_file_s_fields(write, tmp_path):
    tables = {
        name: bars(np.random.default_rng(seed), 30) for seed, name in enumerate(["ALDR", "LOW"])
    }
    for name, table in tables.items():
        write(
            table.set_axis(["OPEN", "HIGH", "LOW", "CLOSE", "VOLUME"], axis=1).to_csv(),
            f"{name}.csv",
        )
    np.testing.assert_allclose(
        cx.read_returns(tmp_path, assets=["LOW"])["LOW"], tables["LOW"]["c"].pct_change().iloc[1:]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Asset,t1,t2,t3\nALDR,0.1,-0.1,0.1\nBRCH,0.02,0.02,-0.05\n", "sideways"),
        (
            two_assets([f"2024-W0{week}" for week in (4, 3, 2, 1)], "Week,A,B"),
            "order of the prices",
        ),
        (
            "date,field,value\n" + "".join(f"{day},open,99.5\n{day},close,100.5\n" for day in DAYS),
            "fields",
        ),
        ("Year,Jan,Feb,Mar\n2022,0.1,-0.1,0.1\n2023,0.02,0.02,-0.05\n", "column per month"),
        ("State,A,B\nBoom,0.2,0.1\nBust,-0.1,-0.05\nAverage,0.01,0.06\n", "scenario or a summary"),
        (
            "Date,Hour,Price\n"
            + "".join(f"{day},{hour},5{hour}.5\n" for day in DAYS for hour in (1, 2)),
            "head it",
        ),
    ],
)
def test_layouts_that_are_refused(read, text, message):
    with pytest.raises(cx.InputError, match=message):
        read(text)


def test_a_table_as_pandas_prints_it(read):
    table = bars(np.random.default_rng(0), 8).set_axis(
        ["open", "high", "low", "close", "volume"], axis=1
    )
    returns = read(table.assign(end=table.index + pd.Timedelta(hours=23)).to_string(), "ALDR.txt")
    np.testing.assert_allclose(returns["ALDR"], table["close"].pct_change().iloc[1:])
