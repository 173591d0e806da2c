"""Racing contenders on one problem, and what the suites share."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

ROOT = Path(__file__).parent.parent
PEER_PYTHON = ROOT / ".venv-peers" / "bin" / "python"
DATA = Path(os.environ.get("CVXPORT_DATA", ROOT.parent / "shared" / "data"))


class Outcome(NamedTuple):
    seconds: float
    megabytes: float = np.nan
    weights: Any = None
    failure: str = ""


def has_data(what: str) -> bool:
    if not DATA.is_dir():
        print(f"\n{what}: skipped, as the reference data is absent; set CVXPORT_DATA")
    return DATA.is_dir()


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, a row at a time."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(
            f"| {' | '.join(f'{cell:.3g}' if isinstance(cell, float) else str(cell) for cell in row)} |",
            flush=True,
        )


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The best time of a few calls, and the last answer."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = function()
        times.append(time.perf_counter() - started)
    return min(times), answer


def one_pass(returns: np.ndarray) -> float:
    weights = np.ones(returns.shape[1])
    return timed(lambda: returns @ weights, 9)[0]


def run(contender: str, returns: np.ndarray, cap: float = 120, **settings: Any) -> Outcome:
    """Run ``module:function`` from this folder. Those in ``peers`` run in the peers' environment."""
    python = PEER_PYTHON if contender.startswith("peers:") else Path(sys.executable)
    if not python.exists():
        return Outcome(np.nan, failure="not installed; run make bench")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "returns.npy", returns)
        (folder / "settings.json").write_text(json.dumps(settings))
        with open(folder / "log", "w") as log:
            command = [python, "-m", "benchmarks.worker", contender, folder]
            process = subprocess.Popen(command, cwd=ROOT, stdout=log, stderr=log)
        while process.poll() is None and not (folder / "started").exists():
            time.sleep(0.2)
        try:
            process.wait(cap)
        except subprocess.TimeoutExpired:
            # The cap is on the first run, and not on its repeats.
            if not (folder / "finished").exists():
                process.kill()
                process.wait()
                return Outcome(cap, failure=f"not finished in {cap:.0f} s")
            process.wait()
        if process.returncode:
            return Outcome(
                np.nan, failure=("failed\n" + (folder / "log").read_text()).splitlines()[-1][:70]
            )
        outcome = json.loads((folder / "outcome.json").read_text())
    return Outcome(
        outcome["seconds"], outcome["bytes"] / 1e6, np.array(outcome["weights"], dtype=float)
    )


def race(
    title: str,
    contenders: Sequence[str],
    returns: np.ndarray,
    score: Callable[[np.ndarray], str],
    cap: float = 120,
    **settings: Any,
) -> None:
    """Time each contender, with ratios to the first. ``score`` recomputes the objective from the
    weights.
    """

    def rows() -> Iterable[Sequence[Any]]:
        ours = None
        for contender in contenders:
            seconds, megabytes, weights, failure = run(contender, returns, cap, **settings)
            ours = ours or seconds
            ratio = "" if np.isnan(seconds) else f"{'> ' * bool(failure)}{seconds / ours:,.1f}"
            cells = ("", "", failure) if failure else (seconds, f"{megabytes:.0f}", score(weights))
            yield contender.split(":")[1], *cells, ratio

    table(title, ["contender", "seconds", "extra MB", "recomputed", "time / ours"], rows())
