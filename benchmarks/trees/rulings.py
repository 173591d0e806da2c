"""What an examiner concludes about a seed, and the rulings that trees and sequences have in common."""

import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cvxport as cx
from benchmarks.rewritings.examiner import CONVEX_GAP, MARGIN, Outcome

#: From the best to the worst.
OUTCOMES: list[Outcome] = ["proven", "unproven", "raw error", "false"]
#: Seconds for one solve. Each needs well under one; this only stops a hang.
TIME_LIMIT = 10.0
#: How much of an error's message is kept.
MESSAGE_LENGTH = 140


class Ruling(NamedTuple):
    """A right claim of "optimal" or "infeasible" is proven. An honest answer short of one is
    unproven.
    """

    outcome: Outcome
    reason: str

    @property
    def is_bad(self) -> bool:
        return self.outcome in ("false", "raw error")

    def __str__(self) -> str:
        return f"{self.outcome}: {self.reason}"


def rule_on_error(error: Exception, is_feasible: bool, plain_solves: bool = True) -> Ruling:
    """The ruling on an error from a valid problem that is not unbounded."""
    name = type(error).__name__
    # Its message is not read, as that would take further solves.
    if isinstance(error, cx.InfeasibleError):
        return (
            Ruling("false", f"{name}, but there is a feasible point")
            if is_feasible
            else Ruling("proven", name)
        )
    said = f"{name}: {' '.join(str(error).split())[:MESSAGE_LENGTH]}"
    if not plain_solves:
        said += " (plain CVXPY fails too)"
    if isinstance(error, cx.UnboundedError):
        return Ruling("false", said)
    if isinstance(error, cx.SolverError | cx.LimitError):
        return Ruling("unproven", said)
    if isinstance(error, cx.CvxportError):  # The problem was refused.
        return Ruling("false" if plain_solves else "unproven", said)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return Ruling("raw error", f"{said} at {Path(place.filename).name}:{place.lineno}")


def rule_on_faults(result: cx.Result, faults: list[str]) -> Ruling:
    if faults:
        return Ruling("false", f"{result.status} by {result.method}, but " + ", and ".join(faults))
    proof = "no bound" if result.bound is None else f"gap {result.gap:.1e}"
    return Ruling(
        "proven" if result.status == "optimal" else "unproven",
        f"{result.status} by {result.method}, {proof}",
    )


def faults_of_gap(result: cx.Result, size: float) -> Iterator[str]:
    """An optimal result must come with a bound that is near its value. ``size`` is that of the
    objective's terms.
    """
    if result.status != "optimal":
        return
    if result.bound is None:
        yield "it has no bound"
    elif not abs(result.value - result.bound) <= MARGIN * CONVEX_GAP * size:
        yield f"its bound {result.bound:.9g} is far from its value {result.value:.9g}"
