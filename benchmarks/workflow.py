"""Reading a file, and tracing a frontier."""

import tempfile
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxport as cx
from benchmarks.cvar import cov1_t
from benchmarks.harness import table, timed

#: The single solve and the frontier take turns this many times, so that a noisy moment does not
#: decide their ratio.
TURNS = 9


def reading() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, dates = (
            Path(folder) / "returns.csv",
            pd.date_range("1750-01-01", periods=100_000, name="Date"),
        )
        pd.DataFrame(cov1_t(100, 100_000) / 10, dates).add_prefix("A").to_csv(
            path, float_format="%.6f"
        )
        ours, theirs = (
            timed(lambda: cx.read_returns(path), 3)[0],
            timed(lambda: pd.read_csv(path), 3)[0],
        )
    table(
        "A clean CSV, 100 × 100,000",
        ["read_returns", "pandas.read_csv", "ratio"],
        [[ours, theirs, ours / theirs]],
    )


def frontier() -> None:
    scenarios, w = cx.Scenarios(cov1_t(50, 50_000)), cp.Variable(50)
    reward, risk, constraints = (
        cx.expected_return(w, scenarios),
        cx.cvar(w, scenarios),
        [cp.sum(w) == 1, w >= 0],
    )
    singles, wholes = [], []
    for _ in range(TURNS):
        singles.append(timed(lambda: cx.solve(cp.Problem(cp.Minimize(risk), constraints)), 5)[0])
        whole, curve = timed(lambda: cx.frontier(reward, risk, constraints, 20), 3)
        wholes.append(whole)
    single, whole = np.median(singles), np.median(wholes)
    row = [whole, single, whole / single, curve.to_frame()["gap"].max()]
    table(
        "A CVaR frontier of 20 points, 50 × 50,000",
        ["seconds", "one solve", "ratio", "largest gap"],
        [row],
    )


PARTS = [reading, frontier]
