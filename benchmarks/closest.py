"""Palczewski's Tables 3 and 4, and the central path on long real histories."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

import cvxport as cx
from benchmarks.cvar import real_panels
from benchmarks.harness import DATA, has_data, table, timed
from benchmarks.ours import certified, problem_for


def times(returns: Any, floor: float | None) -> tuple[float, float, int]:
    """Seconds for the central path and for one monolithic solve, and the path's steps."""
    problem, w = problem_for(returns, floor=floor)
    path, result = timed(lambda: cx.solve_closest(problem, w, 1 / w.size, "central-path"), 2)
    return path, timed(lambda: cx.solve(problem, "monolithic"), 2)[0], result.iterations


def funds(assets: int) -> cx.Moments:
    """Weekly returns over 500 days. As in R's quantmod, the first week's runs from its first day."""
    prices = pd.read_csv(DATA / "panels/etf_prices.csv", index_col=0, parse_dates=True).iloc[
        :500, :assets
    ]
    weekly = pd.concat([prices[:1], prices.resample("W").last()]).pct_change().iloc[1:]
    return cx.Moments(weekly.mean(), weekly.cov())


def table_three() -> None:
    """The paper's statistic is the width of a 95% interval for a weight's mean over 100 runs,
    averaged over assets.
    """

    def width(moments: cx.Moments, count: int) -> float:
        problems = (
            problem_for(moments.sample(count, seed=seed).returns, floor=0.004)
            for seed in range(100)
        )
        return (
            100
            * 4
            * np.std([certified(problem)[w] for problem, w in problems], axis=0, ddof=1).mean()
            / 10
        )

    if has_data("Table 3"):
        rows = (
            [assets, f"{count:,}", width(funds(assets), count), published]
            for assets, widths in {5: (0.97, 0.29, 0.09), 10: (1.18, 0.42, 0.15)}.items()
            for count, published in zip((10_000, 100_000, 1_000_000), widths)
        )
        table(
            "Width of a weight's interval, in points",
            ["assets", "scenarios", "ours", "published"],
            rows,
        )


def table_four() -> None:
    def rows() -> Iterable[list[Any]]:
        for assets, count in ((assets, count) for assets in (5, 10) for count in (125, 250, 500)):
            samples = [funds(assets).sample(count, seed=seed) for seed in range(10)]
            # The paper's floor of 0.005 is out of reach in some samples.
            path, plain, _ = np.array(
                [times(each.returns, min(0.005, np.sort(each.mean)[-2])) for each in samples]
            ).T
            yield [
                assets,
                count,
                np.median(path),
                (path / plain).max(),
                path.max() / np.median(path),
            ]

    if has_data("Table 4"):
        header = [
            "assets",
            "scenarios",
            "median seconds",
            "largest ratio to monolithic",
            "slowest / median",
        ]
        table("central-path on normal samples of weekly ETF returns, 10 seeds", header, rows())


def long_histories() -> None:
    if has_data("Long histories"):
        returns = real_panels()["20 × 8,312"]
        rows = (
            [f"{count:,}", *times(returns[-count:], None)] for count in (1039, 2078, 4156, 8312)
        )
        table("central-path on 20 stocks", ["days", "seconds", "monolithic seconds", "steps"], rows)


PARTS = [table_three, table_four, long_histories]
