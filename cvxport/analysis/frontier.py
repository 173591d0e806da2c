"""The least risk at each level of reward."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxport.atoms.expressions import has_integers, ids_in
from cvxport.atoms.weights import assets_of
from cvxport.conic.variables import reserve_ids
from cvxport.data.checks import Array, finite_array, whole_number
from cvxport.errors import InfeasibleError, InputError, LimitError, SolverError, UnboundedError
from cvxport.methods.shared.master import Master
from cvxport.methods.shared.method import MasterMethod, WarmStart, solve_master
from cvxport.methods.shared.search import Search
from cvxport.proof.result import Result, assign, point_of
from cvxport.solving.auto import plan
from cvxport.solving.solve import check_limits, check_problem, solve, solve_search

#: The very top may be a single point, which rounding could put out of reach. The last level is this share below it.
BELOW_THE_TOP = 1e-10


@dataclass(frozen=True, repr=False, eq=False)
class Frontier:
    """A ``Result`` for each point, from the least risk to the most reward. ``frontier[w]`` has a row for each."""

    results: tuple[Result, ...]
    rewards: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, expression: cp.Expression) -> pd.DataFrame:
        return pd.DataFrame([np.ravel(result[expression]) for result in self.results], columns=assets_of(expression))

    def to_frame(self) -> pd.DataFrame:
        rows = [
            (reward, each.value, each.bound, each.gap, each.status) for reward, each in zip(self.rewards, self.results)
        ]
        return pd.DataFrame(rows, columns=["reward", "risk", "bound", "gap", "status"])

    def __repr__(self) -> str:
        return self.to_frame().to_string()

    def _repr_html_(self) -> str:
        return self.to_frame().to_html()


def frontier(
    reward: cp.Expression,
    risk: cp.Expression,
    constraints: Iterable[cp.Constraint],
    points: int | Iterable[float] = 20,
    *,
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> Frontier:
    """Minimise a convex risk at several levels of a concave reward, such as ``expected_return``.

    ``points`` is how many levels to space evenly, or the levels themselves. ``time_limit`` is for each point.
    """
    check_limits(tolerance, time_limit)
    constraints = list(constraints)
    reserve_ids(ids_in(reward, risk, *constraints))
    level = cp.Variable(name="level")
    posed = cp.Problem(cp.Minimize(risk), [*constraints, reward >= level])
    check_problem(posed)
    sweep, results = _Sweep(posed, level, tolerance, time_limit), []
    if isinstance(points, Iterable):
        levels = finite_array(list(points), "points", ndim=1)
        if not levels.size:
            raise InputError("points is empty")
    else:
        count = whole_number(points, "points", 2)
        try:
            top = solve(cp.Problem(cp.Maximize(reward), constraints), time_limit=time_limit)
        except UnboundedError:
            raise UnboundedError(
                "the reward has no upper limit, so the frontier has no end; pass the levels as points"
            ) from None
        sweep.fallback = point_of(top) | {level.id: np.array(top.value)}
        results.append(sweep.solve(posed, None))
        least, most = float(results[0][reward]), top.value
        levels = np.linspace(least, most - BELOW_THE_TOP * max(abs(most), most - least), count)[1:]
    results += [sweep.solve(cp.Problem(posed.objective, [*constraints, reward >= each]), each) for each in levels]
    assign(results[0])
    return Frontier(tuple(results), tuple(float(result[reward]) for result in results))


class _Sweep:
    """Solves each level in one compiled master, starting from where the last levels point, and with their cuts."""

    def __init__(
        self, posed: cp.Problem, level: cp.Variable, tolerance: float | None, time_limit: float | None
    ) -> None:
        self.limits, self.start, self.master = (tolerance, time_limit), WarmStart(), None
        self.trail: list[tuple[float, Array]] = []
        self.fallback: dict[int, Array] = {}  # A point that meets every level.
        search = Search(posed)
        if isinstance(method := plan(search.posed)[0], MasterMethod):
            self.method, self.master = method, Master(search.posed, search, [level], method.condenses)
            self.base, ((self.level, _),) = self.master.program, self.master.watched

    def solve(self, problem: cp.Problem, level: float | None) -> Result:
        search = Search(problem, *self.limits)
        if has_integers(problem) and all(each.id in self.fallback for each in problem.variables()):
            search.offer(self.fallback)
        if self.master is not None:
            fixed = None if level is None else np.array([level]) / self.level.data
            self.master.program = self.base if fixed is None else self.base.boxed(self.level.indices, fixed, fixed)
            self.master.search, self.start.y = search, self._extrapolated(level)
            with suppress(SolverError, InfeasibleError, LimitError):  # The plain way below will say.
                search.method = self.method.name
                solve_master(self.method, self.master, self.start)
            if level is not None and self.start.y is not None:
                self.trail.append((level, self.start.y))
        search.tidy()
        return search.result() if search.proven else solve_search(search, "auto")

    def _extrapolated(self, level: float | None) -> Array | None:
        if level is None or len(self.trail) < 2:
            return self.start.y
        (first, before), (second, last) = self.trail[-2:]
        return last + (last - before) * np.clip((level - second) / (second - first or np.inf), 0, 2)
