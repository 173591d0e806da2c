import json

import pandas as pd
import pytest


def last_of(prices):
    return pd.read_csv(prices, index_col=0).iloc[-1]


def test_cash_buys_whole_shares_at_the_last_prices(run, prices, tmp_path):
    answer = json.loads(
        run("optimize", prices, "--cash", 25_000, "--json", "--output", tmp_path / "order.csv").out
    )
    shares, weights, last = (
        pd.Series(answer["order"]["shares"]),
        pd.Series(answer["weights"]),
        last_of(prices),
    )
    assert weights.to_dict() == pytest.approx(
        json.loads(run("optimize", prices, "--json").out)["weights"]
    )
    assert shares.dtype.kind == "i"
    assert 0 <= answer["order"]["cash"] == pytest.approx(25_000 - shares @ last)
    rounded_down = (25_000 * weights // last) * last / 25_000
    assert (shares * last / 25_000 - weights).abs().sum() <= (rounded_down - weights).abs().sum()
    assert pd.read_csv(tmp_path / "order.csv", index_col=0)["order"].to_dict() == shares.to_dict()


def test_holdings_are_sold_and_the_costs_are_paid(run, prices, tmp_path):
    (tmp_path / "held.csv").write_text("Symbol,Shares\nF,40\n")
    flags = (
        "optimize",
        prices,
        "--cash",
        1000,
        "--holdings",
        tmp_path / "held.csv",
        "--cost",
        0.001,
        "--fee",
        1,
    )
    order, last = json.loads(run(*flags, "--json").out)["order"], last_of(prices)
    trades = pd.Series(order["trades"])
    assert trades["F"] == order["shares"]["F"] - 40 < 0
    assert order["costs"] == pytest.approx(0.001 * trades.abs() @ last + (trades != 0).sum())
    assert 0 <= order["cash"] == pytest.approx(1000 - trades @ last - order["costs"])
    lines = run(*flags).out.split("\n\n")[-2].splitlines()
    assert lines[0].split() == ["buy", "sell", "price", "shares"]
    assert lines[-1].split()[:2] == ["F", str(-trades["F"])]


def test_cash_needs_prices_and_money(run, prices, returns, tmp_path):
    returns.to_csv(tmp_path / "returns.csv", index=False)
    (tmp_path / "held.csv").write_text("asset,weight\nA,0.5\nB,0.5\n")
    assert (
        "--cash needs the last prices"
        in run("optimize", tmp_path / "returns.csv", "--cash", 100).err
    )
    assert "--cash must be at least 0" in run("optimize", prices, "--cash", -5).err
    assert (
        "fractions"
        in run("optimize", prices, "--cash", 100, "--holdings", tmp_path / "held.csv").err
    )
