"""Solving a frontier's points one after another, in one compiled master.

Each point minimises the risk subject to reward ≥ level. The level is compiled as a variable, which
two extra rows then fix, so that only their right-hand sides change from one point to the next.
"""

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

#: A level of reward that the library chose is lowered by each of these fractions of the reward's
#: scale in turn, until there is a solution. The frontier's ends come from solves, whose errors can
#: make them slightly infeasible, and the highest reward may have only one feasible point.
LEVEL_RELAXATIONS = (1e-10, 1e-8, 1e-6)
#: A warm start is extrapolated by at most this many times the step between the last two solutions.
MAX_EXTRAPOLATION = 2


class Sweep:
    """The solves of one frontier, each started from the solutions and cuts of the ones before.

    The ``limits`` are the gap tolerance, and the time limit in seconds for each level.
    """

    def __init__(
        self,
        reward: cp.Expression,
        risk: cp.Expression,
        constraints: list[cp.Constraint],
        limits: tuple[float | None, float | None],
    ) -> None:
        self.reward = reward
        self.constraints = constraints
        self.tolerance, self.time_limit = limits
        self.level = cp.Variable(name="level")
        self.problem = cp.Problem(cp.Minimize(risk), [*constraints, reward >= self.level])
        check_problem(self.problem)
        self.history: list[tuple[float, Array]] = []  # Each level so far, and its scaled solution.
        self.top_point: dict[int, Array] = {}  # The point of most reward, which meets every level.
        self.series: Series | None = None  # None if each level must be compiled on its own.
        if has_integers(self.problem):
            return
        series = Series(Search(self.problem), [self.level])
        if not series.is_usable:
            return
        self.series = series
        # In the scaled program, the level is level_unit times one variable.
        (level_map,) = series.master.watched
        self.level_unit = float(level_map.matrix.data[0])
        self.with_free_level = series.master.program
        zero = np.zeros(1)
        self.with_fixed_level = self.with_free_level.boxed(level_map.matrix.indices, zero, zero)

    def most_reward(self) -> float:
        """The highest feasible reward, whose point is kept in ``top_point``."""
        problem = cp.Problem(cp.Maximize(self.reward), self.constraints)
        try:
            top = solve(problem, time_limit=self.time_limit)
        except UnboundedError:
            raise UnboundedError(
                "the reward has no upper limit, so the frontier has no end; pass the levels as"
                " points"
            ) from None
        self.top_point = point_of(top) | {self.level.id: np.array(top.value)}
        return top.value

    def solve_at(self, levels: Array) -> list[Result]:
        """Solve at exactly these levels, from the lowest up. The results are in the given order."""
        order = levels.argsort()
        results = [self.solve(level) for level in levels[order]]
        return [results[k] for k in order.argsort()]

    def solve_near(self, levels: Array, scale: float) -> list[Result]:
        """Solve at or just below each of these levels, which rise to the highest feasible reward.

        ``scale`` is the size of the reward, to which the relaxations of a level are relative.
        """
        top = len(levels) - 1
        return [self._solve_near(level, scale, k == top) for k, level in enumerate(levels)]

    def _solve_near(self, level: float, scale: float, is_top: bool) -> Result:
        """Solve just below this level, and lower it further while no portfolio is found.

        Without a time limit, the top level is also lowered while its result is not proven optimal.
        """
        unproven = []
        for relaxation in LEVEL_RELAXATIONS:
            try:
                result = self.solve(level - relaxation * scale)
            except (InfeasibleError, SolverError) as error:
                failure = error
                continue
            if result.status == "optimal":
                return result
            unproven.append(result)
            if not is_top or self.time_limit is not None:
                break
        if not unproven:
            message = f"no portfolio was found for the frontier's reward of {level:.6g}"
            raise SolverError(message) from failure
        return unproven[0]

    def solve(self, level: float | None) -> Result:
        """The least risk with at least this reward, or with any if it is None."""
        problem = self.problem
        if level is not None:
            problem = cp.Problem(problem.objective, [*self.constraints, self.reward >= level])
        search = Search(problem, self.tolerance, self.time_limit)

        # With integers a feasible point can be hard to find, so start from the one of most reward.
        if has_integers(problem) and all(each.id in self.top_point for each in problem.variables()):
            search.offer(self.top_point)

        # Solve in the compiled master, from a warm start.
        series = self.series
        if series is not None:
            series.start.y = self._extrapolated(level, series.start.y)
            # After a failure here, the cold solve below either succeeds or reports the cause.
            with suppress(SolverError, InfeasibleError, LimitError):
                series.solve(search, self._program_at(level))
        search.tidy()

        # If that proved nothing, solve from a cold start.
        result = search.result() if search.proven else solve_search(search, "auto")
        if series is not None and series.start.y is not None:
            reached = float(result[self.reward]) if level is None else level
            self.history.append((reached, series.start.y))
        return result

    def _program_at(self, level: float | None) -> Program:
        """The master's program with the level fixed at this value, or left free if it is None."""
        if level is None:
            return self.with_free_level
        # The last two rows are the upper and the lower bound on the level's variable.
        program = self.with_fixed_level
        scaled_level = level / self.level_unit
        return program.with_limits(np.concatenate([program.b[:-2], [scaled_level, -scaled_level]]))

    def _extrapolated(self, level: float | None, latest: Array | None) -> Array | None:
        """A warm start on the line through the last two solutions; with fewer, ``latest``."""
        if level is None or len(self.history) < 2:
            return latest
        earlier_level, earlier_y = self.history[-2]
        last_level, last_y = self.history[-1]
        spacing = last_level - earlier_level or np.inf  # Two equal levels give no direction.
        steps_ahead = np.clip((level - last_level) / spacing, 0, MAX_EXTRAPOLATION)
        return last_y + (last_y - earlier_y) * steps_ahead
