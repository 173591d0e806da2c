"""Every claim that ``auto`` makes about the small problems, checked against their enumeration."""

import os
import time
import zlib
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import cvxport as cx
from benchmarks.integers.small import Small, small

SECONDS, GAP = 2.0, 1e-4
#: A point may break a constraint by this, and the enumeration's solver misses the optimum by as
#: much.
ERROR = 1e-6


def verdict(one: Small, optimum: float, method: str = "auto", seconds: float = SECONDS) -> str:
    """Either "closed", or "open", or what was claimed falsely."""
    problem, w = one.build()
    try:
        result = cx.solve(problem, method, time_limit=seconds, progress=False)
    except cx.InfeasibleError:
        return "closed" if optimum == np.inf else "false: infeasible"
    except (cx.LimitError, cx.SolverError):
        return "open"
    value, allowed = (
        one.value(np.asarray(result[w]), 2 * ERROR),
        ERROR * max(abs(result.value), 0.1),
    )
    if not value <= result.value + allowed:
        return f"false: the point is worth {value}, not {result.value}"
    if result.bound is not None and result.bound > optimum + allowed:
        return f"false: the bound {result.bound} is above the optimum {optimum}"
    if result.status == "optimal" and value > optimum + GAP * abs(value) + allowed:
        return f"false: {value} is not the optimum, {optimum}"
    return "closed" if result.status == "optimal" else "open"


def _optimum(seed: int, one: Small) -> float:
    """Set CVXPORT_REFERENCES to a folder to keep the answers between runs."""
    if not (folder := os.environ.get("CVXPORT_REFERENCES")):
        return one.optimum()
    path = Path(
        folder, f"small-{seed}-{zlib.crc32(str(one).encode() + one.market.returns.tobytes())}.txt"
    )
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(repr(one.optimum()))
    return float(path.read_text())


def enumeration(seeds: Iterable[int] = range(500)) -> None:
    print(f"\nSmall problems against enumeration, with {SECONDS:.0f} s each\n")
    outcomes, times, infeasible = Counter[str](), [], 0
    for seed in seeds:
        optimum = _optimum(seed, one := small(seed))
        started = time.perf_counter()
        outcome = verdict(one, optimum)
        times.append(time.perf_counter() - started)
        outcomes[outcome.partition(":")[0]] += 1
        infeasible += optimum == np.inf
        if outcome != "closed":
            print(f"seed {seed}, {one}: {outcome}", flush=True)
    print(
        f"{len(times)} problems, {infeasible} of them infeasible: {outcomes['closed']} closed,",
        end=" ",
    )
    print(
        f"{outcomes['false']} false claims. Seconds: median {np.median(times):.2g}, most"
        f" {max(times):.2g}."
    )
