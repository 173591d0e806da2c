"""Is the present code as quick as an earlier commit's? The two take turns on each problem, in
processes of their own.

`python -m benchmarks.gate [COMMIT] [--only PATTERN]` compares with a commit, by default the last
release.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

import cvxport as cx
from benchmarks.cvar import cov1_t
from benchmarks.everyday import JOBS, MEASURES, SIZES, history, weights_for
from benchmarks.harness import ROOT, has_data, table
from benchmarks.ours import certified

RELEASE = "53c3030"
#: Each side has up to this many turns on a problem, and its best time counts.
MOST_TURNS = 12
#: No more turns are taken once a problem has used this many seconds.
SECONDS = 0.4

simulated = cache(cov1_t)


def least_risk(measure: str, size: tuple[int, int]) -> None:
    weights_for(simulated(*size), measure, "long only")


def frontier(measure: str, returns: Callable[[], np.ndarray]) -> None:
    scenarios = cx.Scenarios(returns())
    w = cp.Variable(len(scenarios.assets))
    curve = cx.frontier(
        cx.expected_return(w, scenarios),
        MEASURES[measure](w, scenarios),
        [cp.sum(w) == 1, w >= 0],
        20,
    )
    assert all(result.status == "optimal" for result in curve.results)


def resolves(measure: str, size: tuple[int, int]) -> None:
    """Ten forecasts, each a year's mean that moves on by a week."""
    returns, w, mean = history(*size), cp.Variable(size[0]), cp.Parameter(size[0])
    risk = MEASURES[measure](w, cx.Scenarios(returns)) * (5 if measure == "VARIANCE" else 0.1)
    problem = cp.Problem(cp.Maximize(mean @ w - risk), [cp.sum(w) == 1, w >= 0])
    for week in range(10):
        mean.value = returns[5 * week :][:250].mean(axis=0)
        certified(problem)


def problems() -> dict[tuple[str, str], Callable[[], Any]]:
    """By family and name."""
    found: dict[tuple[str, str], Callable[[], Any]] = {}
    for size, measure, job in product(SIZES, MEASURES, JOBS):
        found["everyday", f"{size} {measure} {job}"] = lambda *, on=(size, measure, job): (
            weights_for(history(*on[0]), *on[1:])
        )
    for size, measure in product(
        [(50, 50_000), (100, 300_000)], ["CVAR", "EVAR", "MEAN_ABSOLUTE_DEVIATION"]
    ):
        found["tall", f"{size} {measure}"] = partial(least_risk, measure, size)
    found["frontiers", "(50, 50000) CVAR"] = partial(
        frontier, "CVAR", partial(simulated, 50, 50_000)
    )
    for size, measure in product(
        [(20, 250), (100, 1000), (431, 756)], ["VARIANCE", "CVAR", "EVAR", "CDAR"]
    ):
        found["frontiers", f"{size} {measure}"] = partial(
            frontier, measure, partial(history, *size)
        )
        found["re-solves", f"{size} {measure}"] = partial(resolves, measure, size)
    return found


def serve() -> None:
    """Read a problem's number, solve it, and write the seconds. They are NaN if it was not proven."""
    jobs = list(problems().values())
    for line in sys.stdin:
        started = time.perf_counter()
        try:
            jobs[int(line)]()
            print(time.perf_counter() - started, flush=True)
        except (cx.CvxportError, RuntimeError, AssertionError):
            print(np.nan, flush=True)


@contextmanager
def timer(folder: Path) -> Iterator[Callable[[int], float]]:
    """Yields a function from a problem's number to the seconds that the cvxport in this folder
    takes.
    """
    script = f"import sys; sys.path.insert(0, {str(folder)!r}); import cvxport; sys.path.pop(0)\n"
    script += "from benchmarks.gate import serve; serve()"
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=ROOT, stdin=pipe, stdout=pipe, text=True
    ) as worker:

        def seconds(number: int) -> float:
            print(number, file=worker.stdin, flush=True)
            return float(worker.stdout.readline())

        yield seconds


def compare(commit: str = RELEASE, only: str = "") -> None:
    if not has_data("The gate"):
        return
    times = {}
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", commit, "cvxport"], cwd=ROOT, check=True, stdout=subprocess.PIPE
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        with timer(Path(folder)) as before, timer(ROOT) as now:
            for number, key in enumerate(problems()):
                if re.search(only, " ".join(key)):
                    turns = []
                    while len(turns) < 2 or (len(turns) < MOST_TURNS and np.sum(turns) < SECONDS):
                        turns.append((before(number), now(number)))
                    times[key] = np.min(turns, axis=0)
    rows = ([*key, 1e3 * old, 1e3 * new, new / old] for key, (old, new) in times.items())
    table(f"Against {commit}", ["family", "problem", "ms before", "ms now", "ratio"], rows)
    families: dict[str, list[float]] = {}
    for (family, _), (old, new) in times.items():
        families.setdefault(family, []).append(new / old)
    rows = (
        [name, len(each), np.exp(np.log(each).mean()), np.max(each)]
        for name, each in families.items()
    )
    table("Time now over time before", ["family", "problems", "geometric mean", "worst"], rows)


PARTS = [compare]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gate", description=__doc__)
    parser.add_argument("commit", nargs="?", default=RELEASE)
    parser.add_argument("--only", default="", help="a regular expression for the problems' names")
    compare(**vars(parser.parse_args()))
