"""Runs one contender in a process of its own, so that its time and memory are its alone."""

import importlib
import json
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np

#: A contender is repeated while it has used less than this many seconds, and its best time counts.
REPEAT_SECONDS = 4.0


def peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux ru_maxrss starts from the parent's peak.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main(contender: str, folder: str) -> None:
    warnings.simplefilter("ignore")
    module, name = contender.split(":")
    function = getattr(importlib.import_module(f"benchmarks.{module}"), name)
    settings = json.loads(Path(folder, "settings.json").read_text())
    returns = np.load(Path(folder, "returns.npy"))
    # Imports.
    function(np.random.default_rng(0).normal(0, 0.01, (200, 4)), risk=settings.get("risk", "cvar"))
    Path(folder, "started").touch()
    before, times = peak_bytes(), []
    while sum(times) < REPEAT_SECONDS and len(times) < 15:
        started = time.perf_counter()
        weights = function(returns, **settings)
        times.append(time.perf_counter() - started)
        Path(folder, "finished").touch()
    outcome = {
        "seconds": min(times),
        "bytes": peak_bytes() - before,
        "weights": np.ravel(weights).tolist(),
    }
    Path(folder, "outcome.json").write_text(json.dumps(outcome))


if __name__ == "__main__":
    main(*sys.argv[1:])
