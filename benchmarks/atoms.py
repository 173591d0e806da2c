"""Growth, utility, moments, and the spectral, relativistic and worst-case tails, beside
Riskfolio-Lib and skfolio.
"""

import json
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.special import softmax

import cvxport as cx
from benchmarks.cvar import cov1_t
from benchmarks.everyday import history
from benchmarks.harness import PEER_PYTHON, ROOT, has_data, table, timed

ASSETS, DAYS, RADIUS, REPEATS = 100, 2517, 0.001, 3
#: A peer is stopped at this many times our time, and Kelly by hand at the second, and on a small
#: problem at the third.
CAP, KELLY_CAP, SMALL_CAP = 12, 120, 500


class Entry(NamedTuple):
    risk: Callable[[Any, np.ndarray], cp.Expression]
    peer: str = ""  # The model in atoms_peer.py, and its setting.
    setting: Callable[[int], Any] = lambda days: None


def spectrum(days: int) -> list[float]:
    return softmax(np.linspace(0, 10, days)).tolist()


def mean_and_wasserstein(w: Any, returns: np.ndarray) -> cp.Expression:
    """skfolio takes the worst case of the mean loss plus CVaR, which charges for the radius once
    more.
    """
    return cx.wasserstein_cvar(w, returns, RADIUS * 1.05) - cx.expected_return(w, returns)


KELLY = Entry(lambda w, returns: -cx.log_growth(w, returns), "Kelly")
ENTRIES = {
    "log_growth": KELLY,
    "entropic_risk": Entry(partial(cx.entropic_risk, risk_aversion=10)),
    "central_moment": Entry(partial(cx.central_moment, order=4), "EM"),
    "central_moment, root": Entry(partial(cx.central_moment, order=4, root=True), "EM"),
    "spectral_risk": Entry(
        lambda w, returns: cx.spectral_risk(w, returns, spectrum(len(returns))), "OWA", spectrum
    ),
    "tail_gini": Entry(cx.tail_gini, "TG"),
    "rlvar": Entry(cx.rlvar, "RLVaR"),
    "relativistic_summed_drawdown": Entry(cx.relativistic_summed_drawdown, "RLDaR"),
    "wasserstein_cvar": Entry(mean_and_wasserstein, "Wasserstein", lambda days: RADIUS),
    "worst_case_cvar": Entry(lambda w, returns: cx.worst_case_cvar(w, np.array_split(returns, 3))),
}


def least(entry: Entry, returns: np.ndarray, low: float = 0.0) -> cx.Result:
    w = cp.Variable(returns.shape[1])
    problem = cp.Problem(cp.Minimize(entry.risk(w, returns)), [cp.sum(w) == 1, w >= low])
    return cx.solve(problem, time_limit=15, progress=False)


def race(title: str, problems: list[tuple[str, Entry, np.ndarray, float]]) -> None:
    def row(name: str, entry: Entry, returns: np.ndarray, cap: float) -> list[Any]:
        seconds, result = timed(partial(least, entry, returns), REPEATS)
        if not entry.peer:
            return [name, result.status, result.method, seconds, "", ""]
        np.save(path := Path(folder, "returns.npy"), returns)
        print(
            json.dumps([cap * seconds, str(path), entry.peer, entry.setting(len(returns))]),
            file=peer.stdin,
            flush=True,
        )
        theirs, weights = json.loads(peer.stdout.readline())
        outcome: Any = "stopped" if theirs >= cap * seconds else "failed"
        if weights is not None:
            weights = np.clip(weights, 0, None)
            outcome = (
                float(entry.risk(weights / weights.sum(), returns).value) - result.value
            ) / abs(result.value)
        return [name, result.status, result.method, seconds, theirs / seconds, outcome]

    def rows() -> Iterator[list[Any]]:
        peer.stdout.readline()  # Its imports would slow our first solve.
        yield from (row(*problem) for problem in problems)

    command, pipe = [PEER_PYTHON, "-m", "benchmarks.atoms_peer"], subprocess.PIPE
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, cwd=ROOT, stdin=pipe, stdout=pipe, text=True) as peer,
    ):
        table(
            title,
            ["atom", "status", "method", "seconds", "peer's time over ours", "its risk above ours"],
            rows(),
        )


def peers() -> None:
    if has_data("Atoms"):
        problems = [(name, entry, history(ASSETS, DAYS), CAP) for name, entry in ENTRIES.items()]
        by_hand = (
            "Kelly by hand, 50 × 20,000",
            KELLY._replace(peer="Kelly by hand"),
            daily(50, 20_000),
            KELLY_CAP,
        )
        race(f"Long only, {ASSETS} × {DAYS:,}", [*problems, by_hand])


def agreement() -> None:
    """At a size that the peers finish, to show that the problems are the same."""
    if has_data("Atoms"):
        race(
            "Long only, 10 × 200",
            [(name, each, history(10, 200), SMALL_CAP) for name, each in ENTRIES.items()],
        )


def daily(assets: int, count: int) -> np.ndarray:
    """Cov1-t, with about the mean and the volatility of a stock's day."""
    shocks = cov1_t(assets, count)
    return 5e-4 + 0.02 * shocks / shocks.std()


def long_short() -> None:
    def rows() -> Iterator[list[Any]]:
        for name, entry in ENTRIES.items():
            seconds, result = timed(partial(least, entry, history(ASSETS, DAYS), -0.1))
            yield [name, result.status, result.method, seconds]

    if has_data("Atoms"):
        table(
            f"Weights of at least −0.1, {ASSETS} × {DAYS:,}",
            ["atom", "status", "method", "seconds"],
            rows(),
        )


PARTS = [peers, agreement, long_short]
