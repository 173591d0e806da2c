"""The sweep over many seeds, and its table."""

import contextlib
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.harness import table
from benchmarks.rewritings.cases import Case, case, integer_case
from benchmarks.rewritings.examiner import Verdict, examine

#: Beside auto, each problem meets one named method: the first in its turn that fits. Those that
#: seldom fit come first. The numbers of turns share no factor with the rotations of measures.
TURNS = {
    "convex": [
        ["primal-dual", "analytic-center", "dual-lp", "monolithic"],
        ["analytic-center", "newton", "active-set", "monolithic"],
        ["primal-dual", "benders", "monolithic"],
        ["active-set", "newton", "monolithic"],
        ["primal-dual", "analytic-center", "potential-reduction", "monolithic"],
        ["dual-lp", "newton", "benders", "monolithic"],
        ["dense-qp", "interior-point", "monolithic"],
    ],
    "integer": [
        ["bilevel", "reweighting", "monolithic"],
        ["monolithic"],
        ["benders", "bilevel", "monolithic"],
    ],
}
#: Seconds. A named method that is stopped early must still be honest; auto is stopped only if it
#: hangs.
NAMED_LIMIT, AUTO_LIMIT = 0.25, 10.0
#: The multiple of plain CVXPY's time that counts as slow, and how often to time again before
#: believing it.
SLOW, REPEATS = 3.0, 2
#: Seconds beyond the slow multiple that noise does not explain, so that timing again would be a
#: waste.
NOISE = 0.5


def named_verdicts(one: Case, time_limit: float = NAMED_LIMIT) -> Iterator[tuple[str, Verdict]]:
    """The verdict on the named method whose turn it is."""
    turns = TURNS[one.kind]
    for name in turns[one.seed % len(turns)]:
        if (verdict := examine(one, name, time_limit)).outcome != "does not fit":
            yield name, verdict
            return


def plain_seconds(one: Case) -> float:
    """How long CVXPY takes with Clarabel, whether it is right, wrong or fails."""
    problem = one.build()
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
        started = time.perf_counter()
        problem.solve("CLARABEL")
    return time.perf_counter() - started


def time_ratios(one: Case, ours: Verdict) -> tuple[float, float]:
    """Our time over plain CVXPY's: to the verdict, and with any explanation of it."""
    plain = plain_seconds(one)
    for _ in range(REPEATS):
        if SLOW * plain < ours.seconds < SLOW * plain + NOISE:
            ours = min(ours, examine(one, "auto", AUTO_LIMIT), key=lambda verdict: verdict.seconds)
            plain = min(plain, plain_seconds(one))
    return ours.seconds / plain, (ours.seconds + ours.explaining) / plain


def print_times(label: str, ratios: Sequence[float]) -> None:
    slow = np.count_nonzero(np.array(ratios) > SLOW)
    share = f"{slow} of {len(ratios)} ({slow / len(ratios):.2%})"
    print(
        f"{label}: {share} take over {SLOW:g} times plain CVXPY; the median is"
        f" {np.median(ratios):.2f}."
    )


def sweep(
    kind: str,
    seeds: range,
    methods: Sequence[str] | None = None,
    timing: bool = True,
    time_limit: float = NAMED_LIMIT,
) -> bool:
    """Print each bad seed, each that auto is slow on or leaves unproven, and the totals. True if
    none was bad.
    """
    started, tallies, ratios, unsettled = (
        time.perf_counter(),
        defaultdict(Counter),
        defaultdict(list),
        [],
    )
    for seed in seeds:
        one = case(seed) if kind == "convex" else integer_case(seed)
        if not one.reference.settled:
            unsettled.append(seed)
        limits = {
            name: AUTO_LIMIT if name == "auto" else time_limit for name in methods or ["auto"]
        }
        verdicts = {name: examine(one, name, limit) for name, limit in limits.items()}
        if not methods:
            verdicts.update(named_verdicts(one, time_limit))
        for name, verdict in verdicts.items():
            if verdict.outcome != "does not fit":
                tallies[name].update(
                    {"problems": 1, verdict.outcome: 1, "warning": int(bool(verdict.warnings))}
                )
            if verdict.is_bad or (name == "auto" and verdict.outcome != "proven"):
                print(f"{one}\n    {name}: {verdict}", flush=True)
        if timing and kind == "convex" and "auto" in verdicts:
            ratio, explained = time_ratios(one, verdicts["auto"])
            ratios["all"].append(ratio)
            ratios[one.model.expected].append(ratio)
            if one.model.expected == "infeasible":
                ratios["infeasible, with the message read"].append(explained)
            if ratio > SLOW:
                print(f"{one}\n    auto: slow: {ratio:.1f} times plain CVXPY", flush=True)

    columns = ["problems", "proven", "unproven", "false", "raw error", "warning"]
    table(
        f"Rewritings of {len(seeds):,} {kind} problems, in {time.perf_counter() - started:.0f} s",
        ["method", "problems", "proven", "unproven", "false claims", "raw errors", "warnings"],
        ([name, *(tallies[name][column] for column in columns)] for name in sorted(tallies)),
    )
    if "auto" in tallies:
        print(f"\nauto proves {tallies['auto']['proven'] / len(seeds):.2%}.")
    for label, found in sorted(ratios.items()):
        print_times(label, found)
    if unsettled:
        print(f"The reference is feasible but may not be optimal for the seeds {unsettled}.")
    return not any(
        tally["false"] or tally["raw error"] or tally["warning"] for tally in tallies.values()
    )
