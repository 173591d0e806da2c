from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import cvxport as cx

ASSETS, PRICES = ["ALDR", "BRCH", "CEDR"], {"ALDR": 108.9, "BRCH": 49.419}
PLAIN = "asset,amount\nALDR,1089\nBRCH,494.2\n"
BROKER = (
    "Account Number,Symbol,Description,Quantity,Last Price,Last Price Change,Current Value,Percent"
    " Of Account,Type\nX1,SPAXX**,HELD IN MONEY MARKET,,,,$300.00,15.9%,Cash,\nX1,ALDR,ALDER"
    ' CORP,10,$108.90,+$9.90,"$1,089.00",57.8%,Cash,\nX1,BRCH,BIRCH'
    " PLC,6,$49.42,-$2.60,$296.52,15.7%,Cash,\nX2,BRCH,BIRCH"
    ' PLC,4,$49.42,-$2.60,$197.68,10.6%,Margin,\nX1,Pending Activity,,,,-$50.00,,,\n\n"These'
    ' figures are for information only, and may be late."\n\n"Date downloaded 01/18/2024 9:00 AM'
    ' ET"\n'
)
#: Each holds 1089 of ALDR and 494.2 of BRCH, and this much cash.
SPELLINGS = {
    "plain": (PLAIN, 0),
    "no header": (PLAIN.partition("\n")[2], 0),
    "utf-16": (PLAIN.replace(",", "\t").encode("utf-16"), 0),
    "german": (
        "Wertpapier;Stück;Kurswert\nALDR;10;1.089,00 €\nBRCH;10;494,20 €\nSumme;;1.583,20 €".encode(
            "cp1252"
        ),
        0,
    ),
    "letter case": (PLAIN.swapcase(), 0),
    "padded": (
        "My portfolio,,\n,,\n" + PLAIN.replace("\n", " ,\r\n") + ",,\nSource: my bank,,\n",
        0,
    ),
    "series": (PLAIN.replace("asset,amount", ",0"), 0),
    "json": ('{"ALDR": 1089, "BRCH": 494.2}', 0),
    "amount as shares": ("Coin,Amount,Price,Value\nALDR,10,108.9,1089\nBRCH,10,49.42,494.2\n", 0),
    "lots and pending": (BROKER, 250),
    "cash and total": (
        (
            '"Positions for account Demo as of 09:00 AM ET, 01/18/2024"\n\n"Symbol","Qty'
            ' (Quantity)","Price","Mkt Val (Market Value)","Cost'
            ' Basis",\n"ALDR","10","$108.90","$1,089.00","$900.00",\n"BRCH","10","$49.42","$494.20","N/A",\n"Cash'
            ' & Cash Investments","--","--","$100.00","--",\n"Account'
            ' Total","--","--","$1,683.20","$900.00",\n'
        ),
        100,
    ),
    "transactions": (
        (
            "Account Number,Investment Name,Symbol,Shares,Share Price,Total"
            " Value,\n7,ALDER,ALDR,10,108.9,1089,\n7,BIRCH,BRCH,10,49.42,494.2,\n7,Federal Money"
            " Market Fund,VMXXX,20,1,20,\n\n\nAccount Number,Trade Date,Settlement Date,Transaction"
            " Type,Symbol,Shares,Share Price,Net"
            " Amount,\n7,2024-01-02,2024-01-04,Buy,ALDR,10,90,-900,\n"
        ),
        20,
    ),
    "two currencies": (
        (
            "Product,ISIN,Aantal,Lokale waarde,,Waarde in EUR\nCASH & CASH FUND"
            ' (EUR),,,EUR,"5,00","5,00"\n'
            'ALDER,ALDR,10,USD,"1200,00","1089,00"\nBIRCH,BRCH,10,EUR,"494,20","494,20"\n'
        ),
        5,
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_holdings(write, name):
    content, cash = SPELLINGS[name]
    holdings = cx.read_holdings(write(content), ASSETS)
    assert holdings.to_dict() == pytest.approx({"ALDR": 1089, "BRCH": 494.2, "CEDR": 0})
    assert holdings.attrs["cash"] == cash


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("h_shares", {"prices": pd.Series(PRICES)}, [1089, 494.19]),
        ("h_pct", {}, [0.6, 0.4]),
        ("h_quoted", {"decimal": "."}, [1200, 3500]),
        ("h_fidelity", {}, [1089, 494.2]),
        ("h_schwab", {}, [1089, 494.2]),
        ("h_pandas_idx", {}, [0.6, 0.4]),
    ],
)
def test_cases_without_a_list_of_assets(name, options, expected):
    holdings = cx.read_holdings(Path(__file__).parent / "cases" / f"{name}.csv", **options)
    assert holdings.to_dict() == pytest.approx(dict(zip(ASSETS, expected)))


@pytest.mark.parametrize("assets", [ASSETS, None])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("1089", "#N/A"), "'ALDR' in line 2"),
        (PLAIN.replace("1089", ""), "line 2"),
        ("ALDR,#N/A\nBRCH,500\n", "'ALDR' in line 1"),
        ("ALDR,1O0\nBRCH,500\n", "'ALDR' in line 1"),
        ("ALDR,\nBRCH,500\n", "line 1"),
        ("ALDR 100\nBRCH,500\nCEDR,1\n", "line 1"),
        (PLAIN.replace("1089", "1,089.50"), "line 2 has 3 cells"),
        ("asset,amount,note\nALDR,1,200.50\nBRCH,500,old\n", "line 2 may be 1,200.50"),
        ("asset,shares,value,cost\nALDR,1089,900\nBRCH,10,494,400\n", "line 2 has 3 cells"),
        (PLAIN + "CEDR 300\n", "line 4"),
        (PLAIN + "\nCEDR 300\n", "line 5"),
        (PLAIN + ",300\n", "line 4"),
        (PLAIN + "Total,2000\n", "add up to 1,583.2"),
        (PLAIN + "ALDR,1\n", "more than once"),
        (PLAIN.replace("1089", "60%"), "percent sign"),
        ("asset,value\nALDR,$5\nBRCH,€4\n", "one currency"),
        ("asset,shares,buy price\nALDR,10,90\n", "no last price for 'ALDR'"),
        ("asset,amount,price\nALDR,10,108.9\n", "money or shares"),
        ("asset,then,now\nALDR,10,20\n", "could each hold"),
        ('asset,amount\nALDR,"1,200"\n', "decimal="),
        ('{"ALDR": null, "BRCH": 1}', "no amount for 'ALDR'"),
        ('{"ALDR": 1, "ALDR": 2}', "more than once"),
        ("", "name of an asset"),
    ],
)
def test_a_line_that_cannot_be_read_is_named(write, content, message, assets):
    with pytest.raises(cx.InputError, match=message):
        cx.read_holdings(write(content), assets)


def test_an_unknown_name_is_refused_even_where_it_equals_the_total(write):
    with pytest.raises(cx.InputError, match="'DOGW' in line 4"):
        cx.read_holdings(write(PLAIN + "DOGW,1583.2\n"), ASSETS)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("asset,weight\nALDR,60%\nBRCH,40%\nTotal,100%", [0.6, 0.4]),
        ("asset,weight\nALDR,60\nBRCH,40", [0.6, 0.4]),
        ("asset,weight (%)\nALDR,0.6\nBRCH,0.4", [0.6, 0.4]),
        ("asset,amount\n,%\nALDR,60\nBRCH,40", [0.6, 0.4]),
        ("asset,amount\n**ALDR**,5\nBRCH**,4", [5, 4]),
        ("asset,amount\nALDR,60\nBRCH,40", [60, 40]),
        ("asset,amount\nALDR,-999\nBRCH,(99.99)", [-999, -99.99]),
        ("asset,qty,price\nALDR,2,50\nBRCH,-1,7", [100, -7]),
    ],
)
def test_money_shares_and_percent_are_told_apart(write, content, expected):
    assert cx.read_holdings(write(content)).tolist() == pytest.approx(expected)


def test_whole_numbers_under_an_unknown_header_get_a_warning(write):
    with pytest.warns(cx.InputWarning, match="took 'Kpl' for money"):
        cx.read_holdings(write("Osake,Kpl\nALDR,10\nBRCH,20\n"))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        [None, "Holdings"],
        [],
        [None, "Ticker", "Market\nValue"],
        [None, 7203, 1089],
        [None, "BRCH", 494.2],
    ):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert cx.read_holdings(tmp_path / "book.xlsx", ["BRCH", 7203]).to_dict() == {
        "BRCH": 494.2,
        7203: 1089,
    }
