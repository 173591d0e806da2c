"""The sweep over many seeds, its table and its command line. The suite of sequences uses them too."""

import argparse
import contextlib
import sys
import time
from collections import Counter
from collections.abc import Callable

from benchmarks.harness import table
from benchmarks.trees.isolation import AbortError, Worker
from benchmarks.trees.rulings import Ruling

#: It takes a seed, and whether plain CVXPY may be run on the same problem.
Examiner = Callable[[int, bool], Ruling]


def isolated_ruling(worker: Worker, examiner: Examiner, seed: int) -> Ruling:
    """Plain CVXPY can abort too. So an abort counts against the library only if it happens again
    without that.
    """
    with contextlib.suppress(AbortError):
        return worker.call(examiner, seed, True)
    try:
        return worker.call(examiner, seed, False)
    except AbortError as error:
        return Ruling("raw error", str(error))


def sweep(
    name: str, examiner: Examiner, seeds: range, show: Callable[[int], object] | None = None
) -> bool:
    """Print each seed that is not proven, and the totals. True if there was no false claim and no
    raw error.
    """
    started = time.perf_counter()
    counts = Counter()
    with Worker() as worker:
        for seed in seeds:
            ruling = isolated_ruling(worker, examiner, seed)
            counts[ruling.outcome] += 1
            if ruling.outcome != "proven":
                print(f"seed {seed}: {ruling}", flush=True)
                if show:
                    print(f"{show(seed)}\n", flush=True)
    table(
        f"{len(seeds):,} {name}, in {time.perf_counter() - started:.0f} s",
        [name, "proven", "unproven", "false claims", "raw errors"],
        [[len(seeds), counts["proven"], counts["unproven"], counts["false"], counts["raw error"]]],
    )
    if seeds:
        print(f"\nauto proves {counts['proven'] / len(seeds):.2%}.")
    return not counts["false"] and not counts["raw error"]


def main(name: str, description: str, examiner: Examiner, draw: Callable[[int], object]) -> None:
    parser = argparse.ArgumentParser(prog=f"python -m benchmarks.{name}", description=description)
    parser.add_argument("start", type=int, help="the first seed")
    parser.add_argument("stop", type=int, help="one past the last seed")
    parser.add_argument(
        "--show", action="store_true", help="print in full each case that is not proven"
    )
    given = parser.parse_args()
    passed = sweep(name, examiner, range(given.start, given.stop), draw if given.show else None)
    sys.exit(not passed)
