"""What version 0.1.0 wrote with --output, from invented prices, still opens wherever it did."""

import json
from pathlib import Path

import pandas as pd
import pytest

import cvxport as cx

STORED = Path(__file__).parent / "stored"
PORTFOLIOS = ["optimize", "trades", "closest", "numbered", "short", "money"]


@pytest.fixture(params=[f"{name}.{ending}" for name in PORTFOLIOS for ending in ("csv", "json")])
def stored(request):
    """The file, the prices or returns that it came from, and its weights."""
    path = STORED / request.param
    weights = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))["weights"]
    return path, STORED / ("unnamed.csv" if path.stem == "numbered" else "prices.csv"), weights


def test_as_weights(run, stored):
    path, data, weights = stored
    assert json.loads(run("risk", data, "--weights", path, "--json").out)["weights"] == weights


def test_as_holdings(run, stored):
    path, data, weights = stored
    answer, wealth = (
        json.loads(run("optimize", data, "--holdings", path, "--json").out),
        sum(weights.values()),
    )
    assert {
        name: wealth * answer["weights"][name] - trade for name, trade in answer["trades"].items()
    } == pytest.approx(weights)


def test_as_a_benchmark(run, stored):
    path, data, weights = stored
    outcome = run("optimize", data, "--closest-to", path, "--json")
    if path.stem == "money":
        assert "add up to 100" in outcome.err
    else:
        answer = json.loads(outcome.out)
        squares = sum((answer["weights"][name] - weight) ** 2 for name, weight in weights.items())
        assert answer["distance"] == pytest.approx(squares**0.5, abs=1e-6)


@pytest.mark.parametrize("name", ["frontier.csv", "compare.csv"])
def test_tables_of_results_open_as_numbers(name):
    expected = (
        pd.read_csv(STORED / name, index_col=0).select_dtypes("number").reset_index(drop=True)
    )
    table = cx.read_returns(STORED / name, values="returns", percent=False)
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)
