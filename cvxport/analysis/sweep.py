"""Solving a frontier's levels one after another, in one compiled master."""

from contextlib import suppress

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import has_integers
from cvxport.conic.program import Program
from cvxport.data.checks import Array
from cvxport.errors import InfeasibleError, LimitError, SolverError, UnboundedError
from cvxport.methods.search import Search
from cvxport.proof.result import Result, point_of
from cvxport.solving.series import Series
from cvxport.solving.solve import check_problem, solve, solve_search

#: The ends of a frontier come from solves, whose errors can put them just out of reach, and the top
#: may be a single point. So a level that we chose is lowered by the first of these shares of the
#: reward that gives an answer.
RETREATS = (1e-10, 1e-8, 1e-6)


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

    def solve_at(self, levels: Array) -> list[Result]:
        """They are solved from the lowest up, and returned in their own order."""
        order = levels.argsort()
        results = [self.solve(level) for level in levels[order]]
        return [results[k] for k in order.argsort()]

    def solve_near(self, levels: Array, scale: float) -> list[Result]:
        """For levels of our own choice that rise to the top. The ``scale`` is the reward's."""
        top = len(levels) - 1
        return [self._solve_near(level, scale, k == top) for k, level in enumerate(levels)]

    def _solve_near(self, level: float, scale: float, is_top: bool) -> Result:
        """Solve at this level, or as little below it as it takes.

        Only the top is tried again for want of a proof.
        """
        _, time_limit = self.limits
        results = []
        for retreat in RETREATS:
            try:
                result = self.solve(level - retreat * scale)
            except (InfeasibleError, SolverError) as error:
                failure = error
                continue
            if result.status == "optimal":
                return result
            results.append(result)
            if not is_top or time_limit is not None:
                break
        if not results:
            raise SolverError(
                f"no portfolio was found for the frontier's reward of {level:.6g}"
            ) from failure
        return results[0]

    def solve(self, level: float | None) -> Result:
        """The least risk with at least this reward, or with any if it is None."""
        problem = self.posed
        if level is not None:
            problem = cp.Problem(problem.objective, [*self.constraints, self.reward >= level])
        search = Search(problem, *self.limits)
        if has_integers(problem) and all(each.id in self.fallback for each in problem.variables()):
            search.offer(self.fallback)
        series = self.series
        if series is not None:
            series.start.y = self._extrapolated(level, series.start.y)
            # After a failure the level is solved from a cold start, which also says why.
            with suppress(SolverError, InfeasibleError, LimitError):
                series.solve(search, self.free if level is None else self._at(level))
        search.tidy()
        result = search.result() if search.proven else solve_search(search, "auto")
        if series is not None and series.start.y is not None:
            reached = float(result[self.reward]) if level is None else level
            self.trail.append((reached, series.start.y))
        return result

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
