"""Factor books with trading costs, against the faster of Clarabel and PIQP in plain CVXPY.

We get each mandate in one of its spellings, and the peers always get it with a variable for the
factors, which suits them best. Times are processor seconds, with compiling and our proof included.
On the next day the peers are charged for their solver alone, as if parameters cost them nothing.
"""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import cvxport as cx
from benchmarks.harness import table
from benchmarks.mandates import SPELLINGS, Book, Mandate

#: The numbers of assets, and how many mandates of each size are drawn.
SIZES = {300: 12, 1000: 12, 3000: 12, 10_000: 6}
#: We count as worse if a peer's value is better by this fraction.
WORSE = 1e-5


class Race(NamedTuple):
    ours: float
    peer: float
    is_proven: bool
    is_worse: bool


def timed(action: Callable[[], Any]) -> tuple[float, Any]:
    started = time.process_time()
    answer = action()
    return time.process_time() - started, answer


@np.errstate(invalid="ignore")  # CVXPY multiplies infinite bounds by zero.
def peer_solve(mandate: Mandate, solver: str, is_compiled: bool) -> tuple[float, float]:
    """The seconds, and the value, which is NaN if the solver fails."""
    problem = Book(mandate, "helpers").problem
    compiling, (data, chain, inverse) = timed(
        partial(problem.get_problem_data, solver, solver_opts={})
    )
    solving, answer = timed(partial(chain.solve_via_data, problem, data))
    solution = chain.invert(answer, inverse)
    is_solved = solution.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return solving + (0.0 if is_compiled else compiling), solution.opt_val if is_solved else np.nan


def race(ours: Book, is_compiled: bool) -> Race:
    """A peer that fails does not count, unless all do."""
    solvers = ["CLARABEL"]
    if "PIQP" in cp.installed_solvers() and Book(ours.mandate, "helpers").problem.is_qp():
        solvers.append("PIQP")
    seconds, result = timed(partial(cx.solve, ours.problem))
    runs = [peer_solve(ours.mandate, name, is_compiled) for name in solvers]
    finished = [run for run in runs if np.isfinite(run[1])] or runs
    value = result.value / ours.wealth
    is_worse = any(theirs > value + WORSE * abs(value) for _, theirs in finished)
    return Race(seconds, min(finished)[0], result.status == "optimal", is_worse)


def two_days(n: int, seed: int) -> tuple[Race, Race]:
    """A first solve, and a solve with parameters after a day's returns and news."""
    mandate, spelling = Mandate.draw(n, seed), SPELLINGS[seed % len(SPELLINGS)]
    first = race(Book(mandate, spelling), is_compiled=False)

    book = Book(mandate, spelling, parameters=True)
    cx.solve(book.problem)
    random = np.random.default_rng(seed)
    news = 0.015 * np.sqrt(mandate.specific) * random.standard_normal(n)
    mandate.alpha = 0.95 * mandate.alpha + news
    mandate.held = book.w.value / book.wealth * random.lognormal(0, 0.01, n)
    book.alpha.value, book.held.value = mandate.alpha, mandate.held * book.wealth
    return first, race(book, is_compiled=True)


def geometric_mean(numbers: Any) -> float:
    return float(np.exp(np.log(numbers).mean()))


def summary(races: tuple[Race, ...]) -> list[Any]:
    ours, peer, is_proven, is_worse = map(np.array, zip(*races))
    times = geometric_mean(ours), geometric_mean(peer), geometric_mean(peer / ours)
    return [f"{is_proven.sum()} of {len(races)}", is_worse.sum(), *times, (peer / ours).min()]


def speed() -> None:
    two_days(300, 0)  # So that nothing is imported while the clock runs.

    def rows() -> Iterator[list[Any]]:
        for n, count in SIZES.items():
            first, second = zip(*(two_days(n, n + number) for number in range(count)))
            yield [n, "first", *summary(first)]
            yield [n, "next day", *summary(second)]

    header = ["assets", "solve", "proven", "worse", "ours", "peer", "peer / ours", "least ratio"]
    table("Factor books: geometric means of seconds", header, rows())


def growth() -> None:
    def cost(n: int, seed: int) -> tuple[float, float]:
        books = [Book(Mandate.draw(n, seed), SPELLINGS[seed % len(SPELLINGS)]) for _ in range(2)]
        seconds = timed(partial(cx.solve, books[0].problem))[0]
        tracemalloc.start()
        cx.solve(books[1].problem)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return seconds, peak

    cost(300, 0)
    ratios = np.array([np.divide(cost(10_000, seed), cost(1000, seed)) for seed in range(12)])
    rows = [
        [name, geometric_mean(each), each.max()] for name, each in zip(["time", "memory"], ratios.T)
    ]
    table("From 1,000 assets to 10,000", ["what", "geometric mean", "greatest"], rows)


PARTS = [speed, growth]
