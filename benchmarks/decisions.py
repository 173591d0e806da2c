"""Views and backtests against other libraries, and how often the statistics of sampling_error cover
the truth.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import NormalDist
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxport as cx
from benchmarks.harness import DATA, has_data, run, table
from benchmarks.ours import certified, problem_for
from benchmarks.stresses import STRESSES, conditions, prior_of
from cvxport.data.examples import five_indices, random_moments

#: CVaR at 95% of a normal loss is its mean plus this many standard deviations.
TAIL = NormalDist().pdf(NormalDist().inv_cdf(0.95)) / 0.05


def cvxport_pooling(returns: np.ndarray, views: int = 1, risk: str = "") -> np.ndarray:
    mean, volatility, edge = prior_of(returns)
    stated = [
        cx.mean_of(0) == mean[0] + STRESSES["mean"] * volatility[0],
        cx.probability_of(1, below=edge) >= STRESSES["tail"],
        cx.mean_of(2) - cx.mean_of(3) >= mean[2] - mean[3] + STRESSES["spread"] * volatility[2],
        cx.volatility_of(0) <= STRESSES["volatility"] * volatility[0],
    ]
    return cx.entropy_pooling(returns, stated[:views]).probabilities


def cvxport_walk(
    returns: np.ndarray, window: int = 150, every: int = 21, risk: str = "cvar"
) -> np.ndarray:
    def least_risk(history: pd.DataFrame, holdings: pd.Series) -> pd.Series:
        problem, w = problem_for(history, risk)
        return certified(problem)[w]

    def inverse_volatility(history: pd.DataFrame, holdings: pd.Series) -> pd.Series:
        return 1 / history.std() / (1 / history.std()).sum()

    policy = inverse_volatility if risk == "inverse" else least_risk
    return cx.backtest(
        policy, returns, window=window, every=every, progress=False
    ).returns.to_numpy()


def pooling() -> None:
    returns = five_indices().sample(1_000_000, seed=0, dof=5).returns

    def rows() -> Iterable[list[Any]]:
        for views in (1, 3, 4):
            ours = run("decisions:cvxport_pooling", returns, views=views)
            theirs = run("peers:fortitudo_pooling", returns, views=views)
            if ours.failure or theirs.failure:
                yield [views, ours.failure, theirs.failure, "", "", "", ""]
                continue
            misses = (largest_miss(returns, views, each.weights) for each in (ours, theirs))
            distance = np.abs(ours.weights - theirs.weights).sum()
            yield [
                views,
                ours.seconds,
                theirs.seconds,
                theirs.seconds / ours.seconds,
                *misses,
                distance,
            ]

    header = [
        "views",
        "cvxport",
        "fortitudo.tech",
        "ratio",
        "our largest miss",
        "theirs",
        "distance in 1-norm",
    ]
    table(
        "Seconds for entropy pooling, 5 × 1,000,000; misses are in standard deviations",
        header,
        rows(),
    )


def largest_miss(returns: np.ndarray, views: int, probabilities: np.ndarray) -> float:
    equal, at_most = conditions(returns, views)
    misses = [abs(row @ probabilities - target) / row.std() for row, target in equal]
    return max(misses + [(row @ probabilities - target) / row.std() for row, target in at_most])


def walk_forward() -> None:
    if not has_data("Walking forward"):
        return
    returns = pd.read_csv(DATA / "panels/sp500_431_returns.csv.gz", index_col=0).to_numpy()[:, :100]

    def row(name: str, risk: str) -> list[Any]:
        ours = run("decisions:cvxport_walk", returns, window=756, risk=risk)
        theirs = run("peers:skfolio_walk", returns, cap=600, window=756, risk=risk)
        if ours.failure or theirs.failure:
            return [name, ours.failure, theirs.failure, "", ""]
        difference = np.abs(ours.weights - theirs.weights).max()
        return [name, ours.seconds, theirs.seconds, theirs.seconds / ours.seconds, difference]

    # The first policy needs no solver, so it compares the windows and the accounts alone.
    rows = (row(*policy) for policy in (("inverse volatility", "inverse"), ("least CVaR", "cvar")))
    title = (
        "Seconds for 100 stocks and 2,517 days, deciding every 21 on the 756 before, with drift and"
        " no costs"
    )
    table(
        title,
        ["policy", "cvxport", "skfolio", "ratio", "largest difference in a day's return"],
        rows,
    )


def least_cvar(scenarios: cx.Scenarios) -> cp.Problem:
    w = cx.Weights(scenarios.assets)
    return cp.Problem(cp.Minimize(cx.cvar(w, scenarios)), [cp.sum(w) == 1])


def true_cvar(truth: cx.Moments, weights: np.ndarray) -> float:
    return float(TAIL * np.sqrt(weights @ truth.covariance @ weights) - truth.mean @ weights)


def true_optimum(truth: cx.Moments) -> np.ndarray:
    """Merton's frontier is the least-variance portfolio plus a multiple of one direction; CVaR
    picks the multiple.
    """
    safest = np.linalg.solve(truth.covariance, np.ones(len(truth.mean)))
    variance, safest = 1 / safest.sum(), safest / safest.sum()
    direction = np.linalg.solve(truth.covariance, truth.mean - truth.mean @ safest)
    return safest + direction * np.sqrt(variance / (TAIL**2 - truth.mean @ direction))


def over_seeds(trial: Callable[[int], Any], runs: int) -> np.ndarray:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    with ProcessPoolExecutor(cores) as pool:
        return np.array(list(pool.map(trial, range(runs))), dtype=float)


def gap_trial(count: int, seed: int) -> tuple[float, float | None]:
    truth = five_indices()
    sample = truth.sample(count, seed=seed)
    report = cx.sampling_error(
        least_cvar, sample, resamples=0, draw=truth, seed=seed, progress=False
    )
    best = true_cvar(truth, true_optimum(truth))
    return (true_cvar(truth, report.weights["weight"].to_numpy()) - best) / best, (
        report.gap_bound or 0
    ) / best


def gap() -> None:
    def rows() -> Iterable[list[Any]]:
        for count, runs in ((250, 300), (1000, 40), (4000, 40)):
            gaps, bounds = over_seeds(partial(gap_trial, count), runs).T
            yield [
                count,
                f"{(gaps <= bounds).sum()} of {runs}",
                f"{np.median(bounds):.2%}",
                f"{np.median(gaps):.2%}",
            ]

    header = ["scenarios", "covered", "median bound", "median true gap"]
    table(
        "The 95% bound on the gap, as a share of the optimum: least CVaR on five normal indices",
        header,
        rows(),
    )


def interval_trial(truth: cx.Moments, count: int, seed: int) -> tuple[bool, float]:
    """Whether the value's interval holds the truth, and the share of the weights' intervals that
    do.
    """
    report = cx.sampling_error(
        least_cvar, truth.sample(count, seed=seed), resamples=79, seed=seed, progress=False
    )
    best, (low, high) = true_optimum(truth), report.interval or (0, 0)
    holds_weight = (report.weights["low"] <= best) & (best <= report.weights["high"])
    return low <= true_cvar(truth, best) <= high, holds_weight.mean()


def intervals() -> None:
    def rows() -> Iterable[list[Any]]:
        for truth, count, runs in ((five_indices(), 500, 40), (random_moments(25), 250, 20)):
            values, weights = over_seeds(partial(interval_trial, truth, count), runs).T
            yield [
                f"{len(truth.assets)} × {count}",
                f"{values.sum():.0f} of {runs}",
                f"{weights.mean():.0%}",
            ]

    title = "How often a 95% interval holds the truth: least CVaR on normal returns, 79 resamples"
    table(title, ["size", "the value", "a weight"], rows())


PARTS = [pooling, walk_forward, gap, intervals]
