"""Statements in which the amount is not simply the number in the line."""

import pytest

import cvxport as cx
from cvxport.errors import InputWarning

pytestmark = pytest.mark.filterwarnings("error::cvxport.errors.InputWarning")


@pytest.fixture
def held(write):
    return lambda text: cx.read_holdings(write(text), ["A", "B"], prices={"A": 100, "B": 50})


@pytest.mark.parametrize(
    ("text", "amounts", "cash"),
    [
        ("Symbol,Side,Value\nA,Long,1000\nB,Short,500\n", [1000, -500], 0),
        ("Symbol,Side,Value\nA,Long,1000\nB,Short,-500\n", [1000, -500], 0),
        ("Symbol,Term,Value\nA,Long,1000\nB,Short,500\n", [1000, 500], 0),
        ("Ticker,shares_owned\nA,10.5\nB,10\n", [1050, 500], 0),
        ("Ticker,NumShares\nA,10.5\nB,10\n", [1050, 500], 0),
        ("Ticker,Value of shares\nA,10.5\nB,10.5\n", [10.5, 10.5], 0),
        ("Symbol,Value ($000)\nA,1.5\nB,0.5\n", [1500, 500], 0),
        ("Symbol,Wert,,Wert in EUR\nA,EUR,1000,1000\nB,USD,550,500\n", [1000, 500], 0),
        ("Cash balance,250.00\n\nSymbol,Quantity,Value\nA,10,1000\nB,10,500\n", [1000, 500], 250),
        ("Cash balance,250.00\n\nSymbol,Quantity,Value\nA,10,1000\nCash,,250\n", [1000, 0], 250),
        ("Ticker,Name,Market Value,Price\nA,Alder,1000,100\nUSD,USD CASH,70,100\n", [1000, 0], 70),
        (
            "Symbol,Value\nA,1000\nTotal Stocks,1000\nCash,50\nTotal Cash,50\nTotal,1050\n",
            [1000, 0],
            50,
        ),
        ("Symbol,Date Acquired,Value\nA,2024-01-31,500\nA,2024-02-29,500\n", [1000, 0], 0),
    ],
)
def test_read(held, text, amounts, cash):
    assert held(text).tolist() == amounts
    assert held(text).attrs["cash"] == cash


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Symbol,Kind,Value\nA,Long,1000\nB,Short,500\n", "line 3 says Short"),
        ("Symbol,Action,Value\nA,Buy,1000\nB,Sell,500\n", "line 3 is a sale"),
        ("Symbol,Lot,Value\nA,,1000\nA,1,600\nA,2,400\n", "line 2 seems to sum up"),
        ("Account,Level,Symbol,Value\nX,Summary,A,1000\nX,Lot,A,1000\n", "line 2 seems to sum up"),
        ("Account,Date,Symbol,Value\nX,2024-01-31,A,900\nX,2024-02-29,A,1000\n", "on the dates"),
        ("Account,Symbol,Value\nX,A,900\nX,A,900\n", "more than once"),
        ("Symbol,Value,% of Account\nA,900,90%\nA,100,10%\n", "more than once"),
        ("Coin,Amount,USD Value\nA,10,1000\nB,10,500\n", "could each be the money"),
        ("Coin,Amount,Hinta,Arvo\nA,10,100,1000\nB,10,50,500\n", "may count shares"),
        ("Symbol,Valuutta,Value\nA,USD,1000\nB,JPY,50000\n", "one currency"),
        ("Symbol,Cost Basis\nA,900.5\nB,400.5\n", "not what is held"),
        ("Symbol,Yield %\nA,2.5%\nB,3.5%\n", "not what is held"),
        ("Cash,250\nCash sweep,10\n\nSymbol,Quantity,Value\nA,10,1000\n", "both give cash"),
    ],
)
def test_asked(held, text, cause):
    with pytest.raises(cx.InputError, match=cause):
        held(text)


@pytest.mark.parametrize(
    ("header", "doubt"), [("Liczba sztuk", "for money"), ("weight", "adds up to 95.5")]
)
def test_doubtful_units_give_a_warning(held, header, doubt):
    with pytest.warns(InputWarning, match=doubt):
        assert held(f"asset,{header}\nA,60.5\nB,35\n").tolist() == [60.5, 35]
