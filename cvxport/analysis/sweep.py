"""Solving a frontier's levels one after another, in one compiled master."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import has_integers
from cvxport.conic.program import Program
from cvxport.data.checks import Array
from cvxport.errors import InfeasibleError, LimitError, SolverError, UnboundedError
from cvxport.methods.convex.levels import Task, can_screen_together, screen_together
from cvxport.methods.convex.screening.screened import can_screen
from cvxport.methods.search import Search
from cvxport.methods.subproblem import solve_program
from cvxport.proof.result import Result, point_of
from cvxport.solving.series import Series
from cvxport.solving.solve import check_problem, solve, solve_search

#: The ends of a frontier come from solves, whose errors can put them just out of reach, and the top
#: may be a single point. So a level that we chose is lowered by the first of these shares of the
#: reward that gives an answer.
RETREATS = (1e-10, 1e-8, 1e-6)
#: The most reward is taken from the master if its bound agrees to this share, as the simplex method
#: makes it.
EXACT = 1e-12


class Sweep:
    """Each level starts from where the last levels point, and with their cuts.

    The ``limits`` are the tolerance and each level's seconds.
    """

    def __init__(
        self,
        reward: cp.Expression,
        risk: cp.Expression,
        constraints: list[cp.Constraint],
        limits: tuple[float | None, float | None],
    ) -> None:
        self.reward, self.constraints, self.limits, self.level = (
            reward,
            constraints,
            limits,
            cp.Variable(name="level"),
        )
        self.posed = cp.Problem(cp.Minimize(risk), [*constraints, reward >= self.level])
        check_problem(self.posed)
        self.trail: list[tuple[float, Array]] = []
        self.fallback: dict[int, Array] = {}  # A point that meets every level.
        self.series: Series | None = None
        if (
            not has_integers(self.posed)
            and (series := Series(Search(self.posed), [self.level])).is_usable
        ):
            self.series = series
            ((matrix, _),), zero = series.master.watched, np.zeros(1)
            self.free, self.unit = series.master.program, float(matrix.data[0])
            self.pinned = self.free.boxed(matrix.indices, zero, zero)

    def most_reward(self) -> float:
        if (most := self._most_in_master()) is not None:
            return most
        try:
            top = solve(
                cp.Problem(cp.Maximize(self.reward), self.constraints), time_limit=self.limits[1]
            )
        except UnboundedError:
            raise UnboundedError(
                "the reward has no upper limit, so the frontier has no end; pass the levels as"
                " points"
            ) from None
        self.fallback = point_of(top) | {self.level.id: np.array(top.value)}
        return top.value

    def _most_in_master(self) -> float | None:
        """None unless the master is a small linear program with all of the problem's limits. It
        saves compiling.
        """
        master = None if self.series is None else self.series.master
        _, time_limit = self.limits
        if (
            master is None
            or not (can_screen(master) and self.free.is_linear)
            or master.compiled.eased.is_changed
        ):
            return None
        (level,) = master.watched
        program = self.free.with_costs(-level.matrix.toarray()[0] / self.unit, 0.0)
        top = solve_program(program, time_limit or np.inf, solvers=1)
        is_exact = (
            top.has_point
            and abs(top.bound - program.objective(top.y)) <= EXACT * abs(top.bound) < np.inf
        )
        return float(level.at(top.y)[0]) if is_exact else None

    def solve_free(self) -> Result:
        """With no limit on the reward."""
        return self._solve(None, self._search(None))

    def solve_at(self, levels: Array) -> list[Result]:
        """They are solved from the lowest up, and returned in their own order."""
        rising = levels[order := levels.argsort()]
        results = list(map(self._solve, rising, self._searches(rising)))
        return [results[k] for k in order.argsort()]

    def solve_near(self, levels: Array, scale: float) -> list[Result]:
        """For levels of our own choice that rise to the top. The ``scale`` is the reward's."""
        searches = enumerate(self._searches(levels - RETREATS[0] * scale))
        return [
            self._solve_near(levels[k], search, scale, is_top=k == len(levels) - 1)
            for k, search in searches
        ]

    def _searches(self, levels: Array) -> Iterator[Search]:
        """One for each level. Once screening has proven one with ease, the rest come with a series'
        answers.
        """
        for k, level in enumerate(levels):
            if self.series is not None and can_screen_together(self.series.start, len(levels) - k):
                tasks = deque(Task(self._at(each), self._search(each)) for each in levels[k:])
                screen_together(self.series.master, tasks, self.series.start)
                while tasks:  # A finished search may hold a copy of the scenarios, so none is kept.
                    yield tasks.popleft().search
                return
            yield self._search(level)

    def _solve_near(self, level: float, first: Search, scale: float, is_top: bool) -> Result:
        """Solve at this level, or as little below it as it takes. Only the top is tried again for
        want of a proof.
        """
        results, (_, time_limit) = [], self.limits
        for share in RETREATS:
            lowered = level - share * scale
            try:
                results.append(
                    result := self._solve(
                        lowered, first if share == RETREATS[0] else self._search(lowered)
                    )
                )
            except (InfeasibleError, SolverError) as error:
                failure = error
                continue
            if result.status == "optimal":
                return result
            if not is_top or time_limit is not None:
                break
        if not results:
            raise SolverError(
                f"no portfolio was found for the frontier's reward of {level:.6g}"
            ) from failure
        return results[0]

    def _solve(self, level: float | None, search: Search) -> Result:
        with search.running():
            if has_integers(self.posed) and all(
                each.id in self.fallback for each in search.problem.variables()
            ):
                search.offer(self.fallback)
            if self.series is not None:
                self._solve_in_series(self.series, level, search)
            search.tidy()
            result = search.result() if search.proven else solve_search(search, "auto")
        if self.series is not None and self.series.start.y is not None:
            self.trail.append(
                (float(result[self.reward]) if level is None else level, self.series.start.y)
            )
        return result

    def _solve_in_series(self, series: Series, level: float | None, search: Search) -> None:
        """A level that was screened together with others has a point already, and may have its
        proof.
        """
        series.start.y = (
            self._extrapolated(level, series.start.y) if search.rough is None else search.rough
        )
        if search.done:
            series.start.screened = None  # That forecast is from before those levels.
            return
        # The caller then solves afresh, and says why.
        with suppress(SolverError, InfeasibleError, LimitError):
            series.solve(search, self.free if level is None else self._at(level))

    def _search(self, level: float | None) -> Search:
        problem = self.posed
        if level is not None:
            problem = cp.Problem(problem.objective, [*self.constraints, self.reward >= level])
        return Search(problem, *self.limits)

    def _at(self, level: float) -> Program:
        """The last two rows are the level's cap and floor."""
        return self.pinned.with_limits(
            np.concatenate([self.pinned.b[:-2], [level / self.unit, -level / self.unit]])
        )

    def _extrapolated(self, level: float | None, latest: Array | None) -> Array | None:
        if level is None or len(self.trail) < 2:
            return latest
        (first, before), (second, last) = self.trail[-2:]
        return last + (last - before) * np.clip((level - second) / (second - first or np.inf), 0, 2)
