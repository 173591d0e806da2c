"""``auto`` beside a hand-written model in HiGHS or SCIP, with the same time and the same gap."""

import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import cvxport as cx
from benchmarks.harness import has_data, table
from benchmarks.integers.jobs import JOBS, ByHand, Ours, problem_of, stocks, twenty

SECONDS, GAP = 10.0, 1e-4


class Finish(NamedTuple):
    seconds: float
    value: float  # Infinite without a portfolio.
    is_closed: bool
    solver: str

    def cells(self) -> list[Any]:
        value = f"{self.value:.6g}" if self.value < np.inf else "no portfolio"
        return [self.seconds if self.is_closed else "open", value, self.solver]


def ours(title: str) -> Finish:
    started = time.perf_counter()
    try:
        result = cx.solve(problem_of(title, Ours()), time_limit=SECONDS, progress=False)
    except cx.LimitError:
        return Finish(SECONDS, np.inf, False, "")
    return Finish(
        time.perf_counter() - started, result.value, result.status == "optimal", result.method
    )


def by_hand(title: str) -> Finish:
    started, problem = time.perf_counter(), problem_of(title, ByHand())
    solver = "HIGHS" if problem.is_lp() else "SCIP"
    options: dict[str, Any] = {"time_limit": SECONDS, "mip_rel_gap": GAP}
    if solver == "SCIP":
        options = {"scip_params": {"limits/time": SECONDS, "limits/gap": GAP}}
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver=solver, **options)
    except cp.SolverError:
        return Finish(SECONDS, np.inf, False, solver)
    seconds, is_closed = time.perf_counter() - started, problem.status == cp.OPTIMAL
    if solver == "SCIP":
        is_closed = problem.solver_stats.extra_stats["scip_status"] in ("optimal", "gaplimit")
    is_feasible = all(each.violation().max() < GAP for each in problem.constraints)
    return Finish(seconds, problem.objective.value if is_feasible else np.inf, is_closed, solver)


def everyday() -> None:
    pairs: list[tuple[Finish, Finish]] = []

    def rows() -> Iterator[list[Any]]:
        for title in JOBS:
            pairs.append((ours(title), by_hand(title)))
            yield [title, *pairs[-1][0].cells(), *pairs[-1][1].cells()]

    if not has_data("Everyday integer problems"):
        return
    _ = twenty(), stocks(1, 1), cx.solve  # Reading and importing are not timed.
    header = [
        "job",
        "seconds to close",
        "objective",
        "method",
        "by hand: seconds",
        "objective",
        "solver",
    ]
    table(f"Everyday integer problems, with {SECONDS:.0f} s each", header, rows())
    times = np.array(
        [[each.seconds if each.is_closed else SECONDS for each in pair] for pair in pairs]
    )
    medians = np.median(times, axis=0)
    print(f"\nWithout a portfolio: {sum(mine.value == np.inf for mine, _ in pairs)}.", end=" ")
    print(
        f"Worse by over {GAP:g}: {sum(a.value > b.value + GAP * abs(b.value) for a, b in pairs)}."
    )
    print(
        f"Median seconds, with an open job as {SECONDS:.0f}: {medians[0]:.3g} against"
        f" {medians[1]:.3g}.",
        end=" ",
    )
    print(f"Median of the ratios: {np.median(times[:, 1] / times[:, 0]):.3g}.")
