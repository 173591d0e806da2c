"""Screening programs that differ in their limits, as a frontier's levels do, before any of them is
judged.

The judge can then evaluate all their points in one pass over the scenarios. A level that is left
with a gap is solved again alone.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from cvxport.conic.hinged.program import Polyhedron
from cvxport.conic.hinged.rounded import Rounded
from cvxport.conic.program import Program
from cvxport.conic.solvers.dense import ACCURATE
from cvxport.conic.solvers.threads import one_pool
from cvxport.errors import LimitError, SolverError
from cvxport.methods.convex.active_set import ActiveSet
from cvxport.methods.convex.screening.screened import Draft, Screening
from cvxport.methods.master import Master
from cvxport.methods.search import Search
from cvxport.methods.subproblem import bounded
from cvxport.methods.warm_start import MOST_MISSES, Screened, WarmStart
from cvxport.proof.measured import measure_together

#: Judging together pays from this many programs.
SHORTEST = 4


class Task(NamedTuple):
    """One program of a series, and the search that it reports to."""

    program: Program
    search: Search


def can_screen_together(start: WarmStart, length: int) -> bool:
    """Whether enough solves are to come, and the last one shows that a single draft is likely to do
    for each.
    """
    return (
        length >= SHORTEST
        and start.screened is not None
        and start.screened.was_easy
        and not start.misses
    )


def screen_together(master: Master, tasks: Sequence[Task], start: WarmStart) -> None:
    """Offer each search one point with its bound, if screening finds one. The limits should move
    one way.
    """
    assert start.screened is not None
    with one_pool():  # Of threads.
        drafts = _Levels(master, tasks, start.screened).drafts()
        points = [master.compiled.point(draft.solution.y) for _, draft in drafts]
        measured = measure_together(tasks[0].search.problem, points)
        for search, draft in drafts:
            master.turn_to(search)
            search.measured = measured
            with search.running(), suppress(SolverError):
                master.record(bounded(*draft, ACCURATE))


class _Levels:
    """Each task starts where the model that the last one left puts its optimum."""

    def __init__(self, master: Master, tasks: Sequence[Task], legacy: Screened) -> None:
        self.master, self.tasks, self.legacy = master, tasks, legacy
        self.rounded = Rounded(Polyhedron.of(tasks[0].program))

    def drafts(self) -> list[tuple[Search, Draft]]:
        drafts, misses = [], 0
        for task in self.tasks:
            task.search.method, misses = ActiveSet.name, misses + 1
            with task.search.running(), suppress(SolverError, LimitError):
                screening = self._screening(task)
                if (
                    screening.forecast is not None
                    and (draft := next(screening.drafts(), None)) is not None
                ):
                    drafts.append((task.search, draft))
                    self.legacy, misses = screening.legacy or self.legacy, 0
            if misses == MOST_MISSES:
                break
        return drafts

    def _screening(self, task: Task) -> Screening:
        self.master.turn_to(task.search, task.program)
        self.rounded.polyhedron = self.rounded.polyhedron.with_limits_of(task.program)
        screening = Screening(self.master, self.rounded, self.legacy.model.y)
        screening.inherit(self.legacy)
        return screening
