"""Where HiGHS on the whole model overtakes ``branch-and-bound``: linear problems on a short
history.
"""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

import cvxport as cx
from benchmarks.harness import has_data, table
from benchmarks.integers.jobs import stocks

SECONDS = 5.0


def problems() -> Iterator[tuple[str, cp.Problem]]:
    for measure, assets, days, wealth in (
        (cx.cvar, 20, 250, 2e4),
        (cx.cvar, 50, 250, 1e5),
        (cx.cvar, 100, 500, 5e4),
        (cx.mad, 20, 100, 2e4),
        (cx.mad, 50, 250, 1e5),
    ):
        returns, shares = (
            cx.Scenarios(stocks(assets, days) / 100),
            cp.Variable(assets, integer=True),
        )
        w = cp.multiply(
            np.random.default_rng(0).lognormal(np.log(100), 0.8, assets) / wealth, shares
        )
        book = [shares >= 0, cp.sum(w) <= 1, cp.sum(w) >= 0.99]
        yield (
            f"{measure.__name__} in shares, {assets} × {days}",
            cp.Problem(cp.Minimize(measure(w, returns)), book),
        )
        if assets == 20:
            yield (
                f"{measure.__name__} from a target in shares, {assets} × {days}",
                cp.Problem(cp.Minimize(measure(w - 1 / assets, returns)), book),
            )
    for measure, assets, days, most in (
        (cx.cvar, 20, 60, 5),
        (cx.cvar, 50, 250, 8),
        (cx.mad, 30, 120, 6),
    ):
        returns, w = cx.Scenarios(stocks(assets, days) / 100), cp.Variable(assets)
        book = [cp.sum(w) == 1, w >= 0, cx.cardinality(w - 1 / assets, (-1, 1)) <= most]
        objective = cp.Minimize(measure(w, returns) + cx.linear_cost(w - 1 / assets, 0.001))
        yield (
            f"{measure.__name__} with {most} trades, {assets} × {days}",
            cp.Problem(objective, book),
        )


def crossover() -> None:
    methods = ("branch-and-bound", "monolithic", "auto")

    def rows() -> Iterator[list[Any]]:
        for title, problem in problems():
            results = [
                cx.solve(problem, method, time_limit=SECONDS, progress=False) for method in methods
            ]
            yield [
                title,
                *(
                    each.seconds if each.status == "optimal" else f"gap {each.gap:.2%}"
                    for each in results
                ),
            ]

    if has_data("The crossover"):
        table(f"Seconds to close, up to {SECONDS:.0f}", ["problem", *methods], rows())
