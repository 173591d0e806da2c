"""The least risk at each level of reward."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxport.atoms.weights import assets_of
from cvxport.data.checks import Array, finite_array, whole_number
from cvxport.errors import InfeasibleError, InputError, LimitError, SolverError, UnboundedError
from cvxport.methods.active_set import ActiveSet
from cvxport.methods.benders import Benders
from cvxport.methods.cutting_planes import cutting_planes
from cvxport.methods.newton import Newton
from cvxport.methods.shared.master import Master
from cvxport.methods.shared.search import Search
from cvxport.proof.result import Result
from cvxport.solving.auto import plan
from cvxport.solving.solve import assign, check_limits, check_problem, settle, solve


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
    constraints, level = list(constraints), cp.Variable(name="level")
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
            most = solve(cp.Problem(cp.Maximize(reward), constraints), time_limit=time_limit).value
        except UnboundedError:
            raise UnboundedError(
                "the reward has no upper limit, so the frontier has no end; pass the levels as points"
            ) from None
        results.append(sweep.solve(posed, None))
        least = float(results[0][reward])
        # The very top may be a single point, which rounding could put out of reach.
        levels = np.linspace(least, most - 1e-10 * max(abs(most), most - least), count)[1:]
    results += [sweep.solve(cp.Problem(posed.objective, [*constraints, reward >= each]), each) for each in levels]
    assign(results[0])
    return Frontier(tuple(results), tuple(float(result[reward]) for result in results))


class _Sweep:
    """Solves each level in one compiled master, starting from where the last levels point, or with their cuts."""

    def __init__(
        self, posed: cp.Problem, level: cp.Variable, tolerance: float | None, time_limit: float | None
    ) -> None:
        self.limits, self.method = (tolerance, time_limit), plan(posed)[0]
        self.trail: list[tuple[float, Array]] = []
        self.cuts: Any = None
        self.master = None
        if isinstance(self.method, ActiveSet | Newton | Benders):
            self.master = Master(posed, Search(posed), [level])
            self.base, ((self.level, _),) = self.master.program, self.master.watched

    def solve(self, problem: cp.Problem, level: float | None) -> Result:
        search = Search(problem, *self.limits)
        if self.master is not None:
            search.method, self.master.search = self.method.name, search
            fixed = None if level is None else np.array([level]) / self.level.data
            self.master.program = self.base if fixed is None else self.base.boxed(self.level.indices, fixed, fixed)
            with suppress(SolverError, InfeasibleError, UnboundedError, LimitError):  # The plain way below will say.
                self._iterate(self.master, level)
        return search.result() if search.proven else settle(search, "auto")

    def _iterate(self, master: Master, level: float | None) -> None:
        if not isinstance(self.method, ActiveSet | Newton):
            self.cuts = cutting_planes(master, models=self.cuts)
            return
        near = self.trail[-1][1] if self.trail else None
        if level is not None and len(self.trail) > 1 and np.isfinite(self.trail[-2][0] - self.trail[-1][0]):
            (first, before), (second, last) = self.trail[-2:]
            near = last + (last - before) * np.clip((level - second) / (second - first or np.inf), 0, 2)
        self.trail.append((np.nan if level is None else level, self.method._iterate(master, near).y[: self.base.width]))
