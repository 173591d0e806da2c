"""Screening a series of programs that differ in their limits, as a frontier's do, in two passes for all of them.

The last solve's quadratic model forecasts the path of the optima. One pass finds the *pool* of scenarios that come near
the tail anywhere on that path, and each program is screened from the pool. The other pass is the judge's, for all the
points together. A scenario that the pool should have had shows as a gap, and that program is then solved alone.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cvxport.conic.hinged.program import Polyhedron
from cvxport.conic.hinged.rounded import Rounded
from cvxport.conic.program import Program
from cvxport.conic.solvers.dense import ACCURATE
from cvxport.conic.solvers.threads import one_pool
from cvxport.errors import LimitError, SolverError
from cvxport.measures.hinge.screen import Screenable
from cvxport.methods.convex.active_set import ActiveSet
from cvxport.methods.convex.screening.screened import Draft, Screening, screenables
from cvxport.methods.master import Master
from cvxport.methods.search import Search
from cvxport.methods.subproblem import bounded
from cvxport.methods.warm_start import MOST_MISSES, Screened, WarmStart
from cvxport.proof.measured import measure_together

#: A series pays from this many programs. Pools pay from the second figure, and from this many scenarios.
SHORTEST, SHORTEST_POOLED, POOLED_SCENARIOS = 4, 8, 10_000
#: The path is forecast at these shares of the series. Near a frontier's top it moves fastest, and turns most.
WAYPOINTS = np.array([0.0, 0.45, 0.68, 0.84, 0.95, 1.0])


class Task(NamedTuple):
    """One program of a series, and the search that it reports to."""

    program: Program
    search: Search


def can_screen_together(start: WarmStart, length: int) -> bool:
    """Whether enough solves are to come, and the last one shows that a single draft is likely to do for each."""
    return length >= SHORTEST and start.screened is not None and start.screened.was_easy and not start.misses


def screen_together(master: Master, tasks: Sequence[Task], start: WarmStart) -> None:
    """Offer each search one point with its bound, if screening finds one. The limits should move one way."""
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
        pools, drafts, misses = self._pools(), [], 0
        for task in self.tasks:
            task.search.method, misses = ActiveSet.name, misses + 1
            with task.search.running(), suppress(SolverError, LimitError):
                screening = self._screening(task, pools)
                if screening.forecast is not None and (draft := next(screening.drafts(), None)) is not None:
                    drafts.append((task.search, draft))
                    self.legacy, misses = screening.legacy or self.legacy, 0
            if misses == MOST_MISSES:
                break
        return drafts

    def _pools(self) -> list[Screenable]:
        """A stand-in for each measure, or none if they would not pay."""
        terms, count = self.master.terms, len(self.tasks)
        if count < SHORTEST_POOLED or sum(term.measure.cost_hints().pieces for term in terms) < POOLED_SCENARIOS:
            return []
        path = [self._screening(self.tasks[k]).y for k in np.unique(np.rint(WAYPOINTS * (count - 1)).astype(int))]
        arguments = (np.array([term.argument.at(y) for y in path]) for term in terms)
        return [measure.pooled(points) for measure, points in zip(screenables(self.master), arguments)]

    def _screening(self, task: Task, pools: Sequence[Screenable] = ()) -> Screening:
        self.master.turn_to(task.search, task.program)
        self.rounded.polyhedron = self.rounded.polyhedron.with_limits_of(task.program)
        screening = Screening(self.master, self.rounded, self.legacy.model.y, pools)
        screening.inherit(self.legacy)
        return screening
