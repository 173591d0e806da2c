"""Screening a series of programs that differ in their limits, as a frontier's do, in two passes for all of them.

The last solve's quadratic model forecasts the path of the optima. One pass finds the *pool* of scenarios that come near
the tail anywhere on that path, and each program is screened from the pool. The other pass is the judge's, for all the
points together. A scenario that the pool should have had shows as a gap, and that program is then solved alone.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.threads import one_pool
from cvxport.data.checks import Array
from cvxport.errors import LimitError, SolverError
from cvxport.measures.hinge.screen import Screenable
from cvxport.methods.active_set import ActiveSet
from cvxport.methods.shared.master import Master
from cvxport.methods.shared.method import MOST_MISSES, WarmStart
from cvxport.methods.shared.screening import Legacy, Screening, screenables
from cvxport.methods.shared.search import Search
from cvxport.proof.measured import measure_together

#: A series pays from this many programs. Pools pay from the second figure, and from this many scenarios.
SHORTEST, SHORTEST_POOLED, POOLED_SCENARIOS = 4, 8, 10_000
#: The path is forecast at these shares of the series. Near a frontier's top it moves fastest, and turns most.
WAYPOINTS = np.array([0.0, 0.45, 0.68, 0.84, 0.95, 1.0])


@dataclass
class Task:
    """One program of a series, with the search that it reports to."""

    program: Program
    search: Search
    draft: Solution | None = None  # What the series found, whether or not the judge accepted it.


def can_start_series(start: WarmStart, length: int) -> bool:
    """Whether the last solve ended by screening, and enough are to come."""
    return length >= SHORTEST and isinstance(start.memory, Legacy) and not start.misses


def solve_series(master: Master, tasks: Sequence[Task], start: WarmStart) -> None:
    """Report to each task's search. The limits should move one way, in about even steps."""
    with one_pool():
        _draft(master, tasks, start.memory)
        drafts = [(task, task.draft) for task in tasks if task.draft is not None]
        measured = measure_together(tasks[0].search.problem, [master.compiled.point(draft.y) for _, draft in drafts])
        for task, draft in drafts:
            master.search, task.search.measured = task.search, measured
            with task.search.running(), suppress(SolverError):
                master.record(draft)


def _draft(master: Master, tasks: Sequence[Task], legacy: Legacy) -> None:
    """Give each task the first solution that screening comes to, with its bound but with no verdict on its point."""
    pools, misses = _pools(master, tasks, legacy), 0
    for task in tasks:
        task.search.method = ActiveSet.name
        with task.search.running(), suppress(SolverError, LimitError):
            if (screening := _screening(master, task, legacy, pools)).forecast is not None:
                task.draft = next(screening.solutions(), None)
                legacy = screening.legacy or legacy
        if (misses := misses + 1 if task.draft is None else 0) == MOST_MISSES:
            return


def _pools(master: Master, tasks: Sequence[Task], legacy: Legacy) -> list[Screenable]:
    """A stand-in for each measure, or none if they would not pay."""
    terms = master.terms
    if len(tasks) < SHORTEST_POOLED or sum(term.measure.cost_hints().pieces for term in terms) < POOLED_SCENARIOS:
        return []
    stops = np.unique(np.rint(WAYPOINTS * (len(tasks) - 1)).astype(int))
    path: list[Array] = [_screening(master, tasks[k], legacy).y for k in stops]
    arguments = (np.array([term.argument.at(y) for y in path]) for term in terms)
    return [measure.pooled(points) for measure, points in zip(screenables(master), arguments)]


def _screening(master: Master, task: Task, legacy: Legacy, pools: Sequence[Screenable] = ()) -> Screening:
    """At the optimum that the legacy foretells for this task."""
    master.program, master.search = task.program, task.search
    screening = Screening(master, legacy.model.y, pools)
    screening.inherit(legacy)
    return screening
