"""Reading a file, and tracing a frontier."""

import tempfile
from pathlib import Path

import cvxpy as cp
import pandas as pd

import cvxport as cx
from benchmarks.cvar import cov1_t
from benchmarks.harness import table, timed


def reading() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, dates = Path(folder) / "returns.csv", pd.date_range("1750-01-01", periods=100_000, name="Date")
        pd.DataFrame(cov1_t(100, 100_000) / 10, dates).add_prefix("A").to_csv(path, float_format="%.6f")
        ours, theirs = timed(lambda: cx.read_returns(path), 3)[0], timed(lambda: pd.read_csv(path), 3)[0]
    table("A clean CSV, 100 × 100,000", ["read_returns", "pandas.read_csv", "ratio"], [[ours, theirs, ours / theirs]])


def frontier() -> None:
    scenarios, w = cx.Scenarios(cov1_t(50, 50_000)), cp.Variable(50)
    reward, risk, constraints = cx.expected_return(w, scenarios), cx.cvar(w, scenarios), [cp.sum(w) == 1, w >= 0]
    single = timed(lambda: cx.solve(cp.Problem(cp.Minimize(risk), constraints)), 5)[0]
    whole, curve = timed(lambda: cx.frontier(reward, risk, constraints, 20), 3)
    row = [whole, single, whole / single, curve.to_frame()["gap"].max()]
    table("A CVaR frontier of 20 points, 50 × 50,000", ["seconds", "one solve", "ratio", "largest gap"], [row])


PARTS = [reading, frontier]
