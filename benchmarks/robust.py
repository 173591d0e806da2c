"""Worst-case variance over a box of correlations, beside general semidefinite solvers."""

import tracemalloc
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxport as cx
from benchmarks.harness import DATA, has_data, table, timed

#: Each general solver is asked for about the accuracy that we are.
SOLVERS = {
    "SCS": {"eps_abs": 1e-5, "eps_rel": 1e-5},
    "CLARABEL": {"tol_gap_abs": 1e-5, "tol_gap_rel": 1e-5, "tol_feas": 1e-5},
}


def correlation_box(assets: int) -> tuple[Any, np.ndarray, np.ndarray]:
    """±0.2 around the correlations of the last 500 days, shrunk 10%; long-short weights; and the
    mean, in percent.
    """
    returns = (
        100
        * pd.read_csv(DATA / "panels/sp500_431_returns.csv.gz", index_col=0).to_numpy()[
            -500:, :assets
        ]
    )
    correlation, outer = (
        0.9 * np.corrcoef(returns.T),
        np.outer(returns.std(axis=0), returns.std(axis=0)),
    )
    limits = [
        np.where(np.eye(assets), 1, (correlation + change).clip(-1, 1)) * outer
        for change in (-0.2, 0.2)
    ]
    return (
        cx.CovarianceBox(*limits),
        np.random.default_rng(0).normal(size=assets) / np.sqrt(assets),
        returns.mean(axis=0),
    )


def analysis() -> None:
    def rows() -> Iterable[list[Any]]:
        box, w, _ = correlation_box(100)
        ours, worst = timed(lambda: cx.worst_covariance(w, box, tolerance=1e-4), 3)
        yield [100, "projection", ours, f"{worst.bound:.6f}", worst.gap, 1.0]
        member = cp.Variable((100, 100), PSD=True)
        limits = [
            cp.upper_tri(member - box.lower) >= 0,
            cp.upper_tri(member - box.upper) <= 0,
            cp.diag(member) == box.upper.diagonal(),
        ]
        for solver, options in SOLVERS.items():
            seconds, value = timed(
                lambda: cp.Problem(cp.Maximize(w @ member @ w), limits).solve(solver, **options)  # noqa: B023
            )
            yield [100, solver, seconds, f"{value:.6f}", "", seconds / ours]
        box, w, _ = correlation_box(431)
        tracemalloc.start()
        seconds, worst = timed(lambda: cx.worst_covariance(w, box, tolerance=1e-3))
        yield [
            431,
            f"projection, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB",
            seconds,
            f"{worst.bound:.6f}",
            worst.gap,
            "",
        ]
        tracemalloc.stop()

    if has_data("Worst-case analysis"):
        table(
            "The worst variance of one portfolio",
            ["assets", "method", "seconds", "variance", "gap", "time / ours"],
            rows(),
        )


def design_problem(assets: int) -> cp.Problem:
    box, _, mean = correlation_box(assets)
    w = cp.Variable(assets)
    return cp.Problem(
        cp.Minimize(cx.worst_case_variance(w, box)), [cp.sum(w) == 1, w >= -0.1, mean @ w >= 0.3]
    )


def design() -> None:
    def rows() -> Iterable[list[Any]]:
        ours, result = timed(lambda: cx.solve(design_problem(100), tolerance=1e-4), 2)
        yield [f"auto ({result.method})", ours, f"{result.value:.6f}", result.gap, 1.0]
        for solver, options in SOLVERS.items():
            problem = design_problem(100)
            seconds = timed(lambda: problem.solve(solver, **options))[0]  # noqa: B023
            yield [f"one SDP, {solver}", seconds, f"{problem.value:.6f}", "", seconds / ours]

    if has_data("Worst-case design"):
        title = "Least worst-case variance, 100 assets, shorting to 10%, return ≥ 0.3% a day"
        table(title, ["method", "seconds", "variance", "gap", "time / ours"], rows())


PARTS = [analysis, design]
