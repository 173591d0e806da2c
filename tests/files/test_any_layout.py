"""A known panel, written in a random layout and spelling, is read as that panel or refused."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cvxport as cx

TICKERS = [
    "LOW", "NAV", "OPEN", "HIGH", "VOL", "NA", "NAN", "TRUE", "DAY", "RET", "ID", "USD", "MAR", "PCT", "0050", "7203",
    "2002", "1E5", "BRK.B", "^GSPC", "M&M", "Nestlé", "High Yield", "Value", "A, Inc", "ALDR", "BRCH",
]  # fmt: skip
DATE_STYLES = [
    "%Y-%m-%d",
    "%d.%m.%Y",
    "%m/%d/%Y",
    "%d-%b-%y",
    "%Y%m%d",
    "%b %d, %Y",
    "%Y-%m-%dT16:00:00-05:00",
]
LAYOUTS = ["wide", "long", "sideways", "two rows", "suffixes", "pairs"]


def pick(random, choices):
    return choices[random.integers(len(choices))]


def known_prices(random):
    rows, count = pick(random, [6, 25, 60]), random.integers(2, 6)
    dates = pd.date_range(
        pick(random, ["1969-11-13", "1999-12-20", "2024-01-15"]),
        periods=rows,
        freq=pick(random, ["B", "7D"]),
    )
    values = random.uniform(20, 3000, count) * np.exp(
        random.normal(0, 0.015, (rows, count)).cumsum(axis=0)
    )
    return pd.DataFrame(
        values.round(2), dates, random.choice(TICKERS, count, replace=False).tolist()
    )


def rows_of(prices, layout, random):
    """The header rows and the other rows, with floats for the numbers."""
    if random.random() < 0.5:
        prices = prices.iloc[::-1]
    names, style = list(prices), pick(random, [*DATE_STYLES, "serial"])
    dates = [
        str((day - pd.Timestamp("1899-12-30")).days) if style == "serial" else day.strftime(style)
        for day in prices.index
    ]
    case = pick(random, [str, str.lower, str.upper])
    date, words = (
        case(pick(random, ["Date", "Datum", "Päivä", ""])),
        [case(word) for word in ("Open", "Close", "Volume")],
    )
    table = list(zip(dates, prices.to_numpy().tolist()))

    def fields(price):
        return [
            round(price * random.normal(1, 0.01), 2),
            price,
            str(int(random.lognormal(12, 0.5))),
        ]

    if layout == "wide":
        return [[date, *names]], [[day, *row] for day, row in table]
    if layout == "sideways":
        return [[case("Asset"), *dates]], [[name, *prices[name]] for name in names]
    if layout == "long":
        body = [
            [day, name, *fields(price)] for day, row in table for name, price in zip(names, row)
        ]
        by_asset = sorted(body, key=lambda row: names.index(row[1]))
        return [[date, case(pick(random, ["Ticker", "Tunnus"])), *words]], pick(
            random, [body, by_asset]
        )
    if layout == "pairs":
        headers = [
            [cell for name in names for cell in (name, "", "")],
            [date, "PX_LAST", ""] * len(names),
        ]
        return headers, [[cell for price in row for cell in (day, price, "")] for day, row in table]
    body = [[day, *(cell for price in row for cell in fields(price))] for day, row in table]
    if layout == "suffixes":
        return [[date, *(f"{name}_{word}" for name in names for word in words)]], body
    return [["Ticker", *(name for name in names for _ in words)], [date, *words * len(names)]], body


def written(rows, random, folder):
    if random.random() < 0.15:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(folder / "panel.xlsx")
        return folder / "panel.xlsx"
    style, marks = (
        pick(random, ["{:.2f}", "{:,.2f}", "${:,.2f}"]),
        pick(random, [{}, str.maketrans(".,", ",.")]),
    )
    text = io.StringIO()
    quoting, ending = pick(random, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), pick(random, ["\n", "\r\n"])
    csv.writer(
        text, delimiter=pick(random, ",;\t|"), quoting=quoting, lineterminator=ending
    ).writerows(
        [style.format(cell).translate(marks) if isinstance(cell, float) else cell for cell in row]
        for row in rows
    )
    (folder / "panel.csv").write_bytes(
        text.getvalue().encode(pick(random, ["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    )
    return folder / "panel.csv"


def is_read(layout, seed, folder):
    random = np.random.default_rng([seed, LAYOUTS.index(layout)])
    prices = known_prices(random)
    headers, body = rows_of(prices, layout, random)
    title, footer = (
        pick(random, [[], [["Closing prices"], []]]),
        pick(random, [[], [[], ["Source: a vendor"]]]),
    )
    try:
        returns = cx.read_returns(written(title + headers + body + footer, random, folder))
    except cx.InputError:
        return False
    assert list(returns) == list(prices), seed
    assert list(returns.index.normalize()) == list(prices.index[1:]), seed
    np.testing.assert_allclose(
        returns, prices.pct_change().iloc[1:], atol=1e-12, err_msg=f"seed {seed}"
    )
    return True


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_result_is_the_panel_or_a_question(layout, tmp_path):
    outcomes = [is_read(layout, seed, tmp_path) for seed in range(30)]
    assert np.mean(outcomes) >= 0.75  # Refusing everything would be no reader.
