"""CVaR: against other libraries, against the size of the data, and method against method."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

import cvxport as cx
from benchmarks.harness import DATA, has_data, one_pass, race, run, table, timed
from benchmarks.ours import certified, problem_for
from cvxport.data.examples import five_indices, random_moments

#: Assets and scenarios, around the sizes at which ``auto`` changes its method.
CROSSOVER_SIZES = [
    (5, 200), (5, 2000), (20, 250), (20, 1000), (20, 4000), (50, 250), (50, 750), (100, 500), (100, 2000), (300, 1000),
]  # fmt: skip


def cov1_t(assets: int, count: int) -> np.ndarray:
    return random_moments(assets).sample(count, seed=0, dof=5).returns


def by_sorting(returns: np.ndarray, weights: np.ndarray) -> float:
    losses, tail = np.sort(-returns @ weights)[::-1], 0.05 * len(returns)
    return float(np.clip(tail - np.arange(len(losses)), 0, 1) @ losses / tail)


def scorer(returns: np.ndarray) -> Callable[[np.ndarray], str]:
    return lambda weights: f"CVaR {by_sorting(returns, weights):.8f}, sum {weights.sum():.6f}"


def peers() -> None:
    returns = cov1_t(50, 50_000)
    others = ["skfolio", "riskfolio", "pyportfolioopt", "cvxpy_by_hand", "cvqp"]
    contenders = ["ours:cvxport", *(f"peers:{name}" for name in others)]
    race("Minimum CVaR, Cov1-t 50 × 50,000", contenders, returns, scorer(returns), risk="cvar")


def million() -> None:
    returns = five_indices().sample(1_000_000, seed=0).returns
    title = "Minimum CVaR with return ≥ 0.005, five indices × 1,000,000"
    race(
        title,
        ["ours:cvxport", "peers:fortitudo"],
        returns,
        scorer(returns),
        risk="cvar",
        floor=0.005,
    )


def limit() -> None:
    returns = cov1_t(50, 50_000)
    most = 1.2 * by_sorting(returns, np.full(50, 1 / 50))

    def score(weights: np.ndarray) -> str:
        return (
            f"return {returns.mean(axis=0) @ weights:.6e}, CVaR / limit"
            f" {by_sorting(returns, weights) / most:.6f}"
        )

    title = "Maximum return with CVaR ≤ 1.2 × that of equal weights, Cov1-t 50 × 50,000"
    race(title, ["ours:cvxport", "peers:cvxpy_by_hand"], returns, score, risk="cvar", limit=most)


def growth(risk: str = "cvar") -> None:
    def rows() -> Iterable[list[Any]]:
        for count in (75_000, 750_000):
            returns = cov1_t(100, count)
            seconds, megabytes, _, failure = run("ours:cvxport", returns, risk=risk)
            passes, share = seconds / one_pass(returns), 1e6 * megabytes / returns.nbytes
            yield [f"100 × {count:,}", failure or seconds, passes, share]

    table(f"Minimum {risk}, Cov1-t", ["size", "seconds", "passes", "extra memory / matrix"], rows())


def real_panels() -> dict[str, np.ndarray]:
    stocks = (
        pd.read_csv(DATA / "panels/sp500_20_prices.csv.gz", index_col=0).pct_change().to_numpy()[1:]
    )
    wide = pd.read_csv(DATA / "panels/sp500_431_returns.csv.gz", index_col=0).to_numpy()[:, :-1]
    return {"20 × 250": stocks[-250:], "20 × 8,312": stocks, "431 × 2,517": wide}


def panels() -> None:
    if has_data("Real panels"):
        for size, returns in real_panels().items():
            contenders = ["ours:cvxport", "peers:cvxpy_by_hand"]
            race(
                f"Minimum CVaR, S&P 500 stocks, {size}",
                contenders,
                returns,
                scorer(returns),
                risk="cvar",
            )


def crossovers() -> None:
    """The measurements behind the choices of ``auto``."""
    methods = ["monolithic", "dual-lp", "interior-point", "active-set", "auto"]

    def rows() -> Iterable[list[Any]]:
        for assets, count in CROSSOVER_SIZES:
            returns = random_moments(assets, "cov2").sample(count, seed=0, dof=5).returns
            most = by_sorting(returns, np.full(assets, 1 / assets))
            for shape, settings in {
                "objective": {},
                "limit": {"limit": most},
                "ridge": {"ridge": 0.01},
            }.items():
                problem, cells = problem_for(returns, **settings)[0], []
                for method in methods:
                    try:
                        cells.append(1e3 * timed(lambda: certified(problem, method), 2)[0])  # noqa: B023
                    except cx.UnsupportedProblemError:
                        cells.append("")
                yield [f"{assets} × {count:,}", shape, *cells]

    table("Milliseconds per solve, Cov2-t", ["size", "CVaR as", *methods], rows())


PARTS = [peers, million, limit, growth, panels, crossovers]
