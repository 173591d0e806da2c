import json
import subprocess
import sys
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from cvxport.cli.options import RISKS
from tests.reference import cvar_by_sorting


def test_help_loads_nothing_heavy():
    code = "import sys, cvxport.cli.app; print({'cvxpy', 'pandas', 'numpy'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip()
        == "set()"
    )


@pytest.mark.parametrize("name", RISKS)
def test_the_least_risk_is_what_risk_reports_for_those_weights(run, prices, tmp_path, name):
    best = json.loads(
        run(
            "optimize",
            prices,
            "--assets",
            "A,B,C",
            "--risk",
            name,
            "--json",
            "--output",
            tmp_path / "w.csv",
        ).out
    )
    measured = json.loads(
        run("risk", prices, "--weights", tmp_path / "w.csv", "--risk", name, "--json").out
    )
    equal = json.loads(run("risk", prices, "--assets", "A,B,C", "--json").out)
    assert best["value"] == pytest.approx(measured["measures"][name])
    assert best["value"] == pytest.approx(sum(measured["contributions"].values()))
    assert best["value"] < equal["measures"][name]


def test_few_assets(run, prices):
    answer = json.loads(
        run("optimize", prices, "--max-assets", 2, "--min-holding", 0.45, "--json").out
    )
    pairs = [
        run("optimize", prices, "--assets", ",".join(pair), "--max-weight", 0.55, "--json").out
        for pair in combinations("ABC", 2)
    ]
    assert answer["value"] == pytest.approx(
        min(json.loads(each)["value"] for each in pairs), rel=1e-4
    )
    assert np.count_nonzero(list(answer["weights"].values())) == 2


def test_rebalancing_pays_for_its_trades(run, prices, returns, tmp_path):
    (tmp_path / "held.csv").write_text(
        'Asset,Amount\nF,"$60,000.00"\nA,"$40,000.00"\nTotal,"$100,000.00"\n'
    )
    answer = json.loads(
        run(
            "optimize",
            prices,
            "--holdings",
            tmp_path / "held.csv",
            "--cost",
            0.001,
            "--fee",
            50,
            "--json",
        ).out
    )
    trades, weights = np.array(list(answer["trades"].values())), pd.Series(answer["weights"])
    assert answer["cost"] == pytest.approx(
        0.001 * np.abs(trades).sum() + 50 * np.count_nonzero(trades)
    )
    assert answer["value"] == pytest.approx(
        cvar_by_sorting(-returns.to_numpy() @ weights, np.full(400, 1 / 400), 0.95)
        + answer["cost"] / 1e5
    )
    stuck = json.loads(
        run("optimize", prices, "--holdings", tmp_path / "held.csv", "--fee", 5000, "--json").out
    )
    assert set(stuck["trades"].values()) == {0}


def test_closest_to(run, prices, tmp_path):
    table = pd.read_csv(prices, index_col=0)
    table.assign(twin=table["A"]).to_csv(prices)
    weights = json.loads(
        run(
            "optimize", prices, "--closest-to", "equal", "--json", "--output", tmp_path / "w.json"
        ).out
    )["weights"]
    assert weights["A"] == pytest.approx(weights["twin"], abs=1e-6)
    assert (
        json.loads(run("optimize", prices, "--closest-to", tmp_path / "w.json", "--json").out)[
            "distance"
        ]
        < 1e-5
    )


def test_compare_and_frontier(run, prices, returns):
    compared = json.loads(
        run("compare", prices, "--method", "benders", "--method", "newton", "--json").out
    )
    assert (list(compared["results"]), list(compared["errors"])) == (["benders"], ["newton"])
    points = json.loads(run("frontier", prices, "--points", 4, "--json").out)["points"]
    assert points[0]["value"] == pytest.approx(compared["results"]["benders"]["value"], rel=1e-6)
    assert points[-1]["return"] == pytest.approx(returns.mean().max())


@pytest.mark.parametrize("command", ["optimize", "compare", "frontier", "risk"])
def test_files_are_written(run, prices, tmp_path, command):
    assert not run(
        command, prices, "--plot", tmp_path / "a.png", "--output", tmp_path / "a.csv"
    ).code
    assert (tmp_path / "a.png").read_bytes()[1:4] == b"PNG"
    assert len(pd.read_csv(tmp_path / "a.csv")) > 3
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "a.png", "prices.csv"]


def test_names_stay_text(run, prices, tmp_path):
    names = ["=1+1", "0050", "\x1b[31mred", "[bold]", "MAR1", "@x"]
    pd.read_csv(prices, index_col=0).set_axis(names, axis=1).to_csv(prices)
    out = run("risk", prices, "--output", tmp_path / "w.csv").out
    assert "\x1b" not in out
    assert "[bold]" in out
    assert list(pd.read_csv(tmp_path / "w.csv")["asset"]) == [
        "'=1+1",
        "'0050",
        names[2],
        "[bold]",
        "'MAR1",
        "'@x",
    ]
    assert (
        list(
            json.loads(run("risk", prices, "--weights", tmp_path / "w.csv", "--json").out)[
                "weights"
            ]
        )
        == names
    )


def test_nothing_is_lost(run, prices, tmp_path, monkeypatch):
    before, target = prices.read_bytes(), tmp_path / "kept.csv"
    assert "overwrite" in run("optimize", prices, "--output", prices).err
    assert prices.read_bytes() == before
    target.write_text("old")

    def disk_full(path, *_, **__):
        path.write_bytes(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr("pathlib.Path.write_text", disk_full)
    outcome = run("optimize", prices, "--output", target)
    assert (outcome.code, target.read_text()) == (1, "old")
    assert "optimal" in outcome.out


def test_advice_is_given_in_flags(run, tmp_path):
    (tmp_path / "p.csv").write_text(
        "Date,A,B\n01/02/2024,10,20\n02/02/2024,11,21\n03/02/2024,,22\n"
    )
    assert "--dayfirst or --no-dayfirst" in run("risk", tmp_path / "p.csv").err
    assert "--missing drop-rows" in run("risk", tmp_path / "p.csv", "--dayfirst").err
    assert "No such file" in run("risk", tmp_path / "absent.csv").err
