"""The central path on the settings of Palczewski's Table 4, and on long real histories."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

import cvxport as cx
from benchmarks.cvar import real_panels
from benchmarks.harness import DATA, has_data, table, timed
from benchmarks.ours import problem_for


def times(returns: Any, floor: float | None) -> tuple[float, float, int]:
    """Seconds for the central path and for one monolithic solve, and the path's steps."""
    problem, w = problem_for(returns, floor=floor)
    path, result = timed(lambda: cx.solve_closest(problem, w, 1 / w.size, "central-path"), 2)
    return path, timed(lambda: cx.solve(problem, "monolithic"), 2)[0], result.iterations


def table_four() -> None:
    def rows() -> Iterable[list[Any]]:
        prices = pd.read_csv(DATA / "panels/etf_prices.csv", index_col=0, parse_dates=True)[:500]
        weekly = prices.resample("W").last().pct_change().iloc[1:]
        for assets, count in ((assets, count) for assets in (5, 10) for count in (125, 250, 500)):
            moments = cx.Moments(weekly.iloc[:, :assets].mean(), weekly.iloc[:, :assets].cov())
            samples = [moments.sample(count, seed=seed) for seed in range(10)]
            # The paper's floor of 0.005 is out of reach in some samples.
            path, plain, _ = np.array([times(each.returns, min(0.005, np.sort(each.mean)[-2])) for each in samples]).T
            yield [assets, count, np.median(path), (path / plain).max(), path.max() / np.median(path)]

    if has_data("Table 4"):
        header = ["assets", "scenarios", "median seconds", "largest ratio to monolithic", "slowest / median"]
        table("central-path on normal samples of weekly ETF returns, 10 seeds", header, rows())


def long_histories() -> None:
    if has_data("Long histories"):
        returns = real_panels()["20 × 8,312"]
        rows = ([f"{count:,}", *times(returns[-count:], None)] for count in (1039, 2078, 4156, 8312))
        table("central-path on 20 stocks", ["days", "seconds", "monolithic seconds", "steps"], rows)


PARTS = [table_four, long_histories]
