"""Real histories beside skfolio: every measure that both have, by four jobs, at four sizes."""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxport as cx
from benchmarks.harness import DATA, PEER_PYTHON, ROOT, has_data, table

SIZES = [(20, 250), (100, 1000), (100, 2517), (431, 756)]
JOBS = ["long only", "long/short", "ratio", "parity"]
#: By skfolio's names.
MEASURES: dict[str, Callable[..., cp.Expression]] = {
    "VARIANCE": cx.variance,
    "STANDARD_DEVIATION": cx.volatility,
    "SEMI_VARIANCE": cx.semivariance,
    "SEMI_DEVIATION": cx.semideviation,
    "MEAN_ABSOLUTE_DEVIATION": cx.mad,
    "FIRST_LOWER_PARTIAL_MOMENT": cx.lsad,
    "CVAR": cx.cvar,
    "EVAR": cx.evar,
    "WORST_REALIZATION": cx.worst_loss,
    "MAX_DRAWDOWN": cx.max_summed_drawdown,
    "AVERAGE_DRAWDOWN": cx.average_summed_drawdown,
    "CDAR": cx.conditional_summed_drawdown,
    "EDAR": cx.entropic_summed_drawdown,
    "ULCER_INDEX": cx.summed_ulcer_index,
    "GINI_MEAN_DIFFERENCE": cx.gini_mean_difference,
}
#: Asked for the best ratio to a variance, skfolio finds the best ratio to its root.
ROOTS = {"VARIANCE": "STANDARD_DEVIATION", "SEMI_VARIANCE": "SEMI_DEVIATION"}
#: A cell is repeated while it has used less than this many seconds, as skfolio's is, and its best time counts.
REPEAT_SECONDS = 0.25
#: skfolio is stopped at this many times our time, or after a second if that is longer.
CAP = 30


class Cell(NamedTuple):
    size: tuple[int, int]
    measure: str
    job: str
    seconds: float
    ratio: float  # skfolio's time over ours.
    excess: float  # How far our objective is above skfolio's, as a share of it; NaN if skfolio has no answer.


@cache
def history(assets: int, days: int) -> np.ndarray:
    """The last days of the first stocks."""
    return np.ascontiguousarray(_panel()[-days:, :assets])


@cache
def _panel() -> np.ndarray:
    return pd.read_csv(DATA / "panels/sp500_431_returns.csv.gz", index_col=0).to_numpy()[:, :-1]


def weights_for(returns: np.ndarray, measure: str, job: str) -> np.ndarray:
    """Raises unless the answer is proven."""
    scenarios, w = cx.Scenarios(returns), cp.Variable(returns.shape[1])
    if job == "parity":
        return cx.risk_budget(lambda w: MEASURES[measure](w, scenarios), w.size).to_numpy()
    if job == "ratio":
        risk = MEASURES[ROOTS.get(measure, measure)](w, scenarios)
        result = cx.best_ratio(cx.expected_return(w, scenarios), risk, [cp.sum(w) == 1, w >= 0])
    elif job == "long only":
        result = cx.solve(cp.Problem(cp.Minimize(MEASURES[measure](w, scenarios)), [cp.sum(w) == 1, w >= 0]))
    else:
        limits = [cp.sum(w) == 1, w >= -0.1, w <= 0.1, cx.short_exposure(w) <= 0.3]
        result = cx.solve(cp.Problem(cp.Minimize(MEASURES[measure](w, scenarios) + 0.05 * cp.sum_squares(w)), limits))
    if result.status != "optimal":
        raise RuntimeError(f"not proven: {result}")
    return result[w]


def objective(returns: np.ndarray, measure: str, job: str, weights: np.ndarray) -> float:
    """Lower is better. Parity minimises the risk over the weights' geometric mean."""
    measure = ROOTS.get(measure, measure) if job in ("ratio", "parity") else measure
    weights = weights if job == "long/short" else weights.clip(0) / weights.clip(0).sum()
    risk = float(MEASURES[measure](weights, cx.Scenarios(returns)).value)
    if job == "parity":
        return risk / np.exp(np.log(weights).mean())
    return risk / (returns.mean(axis=0) @ weights) if job == "ratio" else risk + 0.05 * (job != "long only") * weights @ weights


def best_time(function: Callable[[], Any]) -> tuple[float, Any]:
    times: list[float] = []
    while sum(times) < REPEAT_SECONDS:
        started = time.perf_counter()
        answer = function()
        times.append(time.perf_counter() - started)
    return min(times), answer


@contextmanager
def skfolio() -> Iterator[Callable[..., dict[str, Any]]]:
    """Yields a function from a cap, returns, a measure and a job to skfolio's seconds and weights."""
    command, pipe = [PEER_PYTHON, "-m", "benchmarks.everyday_peer"], subprocess.PIPE
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, cwd=ROOT, stdin=pipe, stdout=pipe, text=True) as peer,
    ):

        def ask(cap: float, returns: np.ndarray, measure: str, job: str) -> dict[str, Any]:
            np.save(path := Path(folder, "returns.npy"), returns)
            print(json.dumps([cap, str(path), measure, job]), file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())

        yield ask
