"""The state of one solve: the best point, the best bound, and the deadline."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.conic.compile import Compiled, Point
from cvxport.conic.multipliers import Certificate
from cvxport.conic.program import Solution
from cvxport.data.checks import Array
from cvxport.errors import InfeasibleError, LimitError, SolverError, UnboundedError
from cvxport.proof.points import Verdict, verify
from cvxport.proof.result import Result, Step

CONVEX_TOLERANCE = 1e-6
INTEGER_TOLERANCE = 1e-4


class Search:
    """Methods report points and bounds here. Inside, every problem is a minimisation."""

    def __init__(
        self,
        problem: cp.Problem,
        tolerance: float | None = None,
        time_limit: float | None = None,
        observer: Callable[[Step], Any] | None = None,
        parametric: bool = False,
    ) -> None:
        self.problem, self.observer = problem, observer
        default = INTEGER_TOLERANCE if problem.is_mixed_integer() else CONVEX_TOLERANCE
        self.tolerance = default if tolerance is None else tolerance
        # A loose gap is a fair trade for time. A broken constraint is not, so it has its own ceiling.
        self.feasibility = CONVEX_TOLERANCE
        self.sign = 1.0 if isinstance(problem.objective, cp.Minimize) else -1.0
        self.started = time.perf_counter()
        self.deadline = np.inf if time_limit is None else self.started + time_limit
        self.method = ""
        self.point: Point | None = None
        self.best = Verdict(np.inf, 0.0, np.inf)
        self.bound = -np.inf
        self.parametric, self.certificate = parametric, Certificate()  # Filled in only if parametric.
        self.trusted = False  # Whether a solver that gives no usable dual point has called the best point optimal.
        self.units: Mapping[int, float] = {}
        self.history: list[Step] = []
        self.counts: dict[str, int] = {}

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.perf_counter(), 0.0)

    @property
    def gap(self) -> float:
        if self.point is None or self.bound == -np.inf:
            return np.inf
        value, floor, _ = self.best
        distance = abs(value - self.bound)
        return distance / max(abs(value), abs(self.bound), floor) if floor or value else 0.0

    @property
    def proven(self) -> bool:
        return (self.gap <= self.tolerance or self.trusted) and self.best.violation <= self.tolerance

    @property
    def done(self) -> bool:
        """Whether to stop iterating. A point that only just passes is not yet a reason to."""
        return self.proven and self._is_clean(self.best)

    def check_time(self) -> None:
        if not self.seconds_left:
            raise LimitError(f"the time limit of {self.deadline - self.started:.3g} s was reached")

    @contextmanager
    def overtime(self) -> Iterator[None]:
        """Lift the deadline, for the one convex solve that turns the best pattern found into an exact point."""
        deadline, self.deadline = self.deadline, np.inf
        try:
            yield
        finally:
            self.deadline = deadline

    def require_point(self, solution: Solution) -> Solution:
        """The solution of a relaxation if it has a point; otherwise what that means for the problem."""
        if solution.status == "infeasible":
            raise InfeasibleError("the problem is infeasible")
        if solution.status == "unbounded":
            raise UnboundedError("the problem is unbounded")
        if not solution.has_point:
            self.check_time()
            if solution.status == "limit":
                raise LimitError("the time limit was reached")
            raise SolverError(f"the numerical solver failed ({solution.detail})")
        return solution

    @property
    def cutoff(self) -> float:
        """A lower bound this high would close the gap, with a little to spare."""
        value, floor, _ = self.best
        return value - 0.9 * self.tolerance * max(abs(value), floor) if self.point is not None else np.inf

    def record(self, compiled: Compiled, solution: Solution) -> None:
        """Count one iteration, with the point and the bound of a relaxation."""
        if solution.has_point:
            self.offer_scaled(compiled, solution.y)
        self.prove(compiled, solution)
        self.step()

    def offer_scaled(self, compiled: Compiled, y: Array) -> bool:
        point = compiled.point(y)
        feasible = self.offer(point, compiled.units())
        if self.parametric and self.point is point:
            self.certificate.y = compiled.unscaled(y)
        return feasible

    def prove(self, compiled: Compiled, solution: Solution) -> None:
        """Take the bound of a relaxation of the compiled program."""
        bound = solution.bound * compiled.scaling.objective
        if self.parametric and bound > self.bound and solution.z.size:
            self.certificate.stuffed, self.certificate.z = compiled.stuffed, compiled.unscaled_dual(solution.z)
        self.raise_bound(bound)
        self.counts |= solution.counts

    def offer(self, point: Point, units: Mapping[int, float]) -> bool:
        """Verify a point, and keep it if it is feasible and the best so far. Tell whether it is feasible."""
        verdict, self.units = verify(self.problem, point, units), units
        return self.consider(point, verdict._replace(objective=self.sign * verdict.objective))

    def adopt(self, point: Point, units: Mapping[int, float], loss: float) -> bool:
        """Replace the best point by a feasible one whose objective is at most this share worse. Tell if it was."""
        verdict = verify(self.problem, point, units)
        verdict = verdict._replace(objective=self.sign * verdict.objective)
        reference = self.bound if self.point is None else self.best.objective
        if not (
            verdict.violation <= self.feasibility
            and verdict.objective - reference <= loss * max(abs(reference), verdict.floor) < np.inf
        ):
            return False
        self.point, self.best = point, verdict
        return True

    def consider(self, point: Point, verdict: Verdict) -> bool:
        if verdict.violation > self.feasibility:
            return False
        if self.point is None or self._beats(verdict, self.best):
            self.point, self.best = point, verdict
        return True

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def step(self) -> None:
        """Count one iteration."""
        value = None if self.point is None else self.sign * self.best.objective
        seconds = time.perf_counter() - self.started
        gap = None if self.gap == np.inf else self.gap
        self.history.append(Step(len(self.history) + 1, seconds, value, self._stated_bound(), gap, self.method))
        if self.observer is not None:
            self.observer(self.history[-1])

    def result(self) -> Result:
        assert self.point is not None
        variables = tuple(self.problem.variables())
        return Result(
            status="optimal" if self.proven else "feasible",
            value=self.sign * self.best.objective,
            bound=self._stated_bound(),
            gap=None if self.gap == np.inf else self.gap,
            violation=self.best.violation,
            method=self.method,
            iterations=len(self.history),
            seconds=time.perf_counter() - self.started,
            history=tuple(self.history),
            counts=dict(self.counts),
            _variables=variables,
            _point={variable.id: self.point[variable.id] for variable in variables},
            _allowance=self.tolerance * max(abs(self.best.objective), self.best.floor),
        )

    def _is_clean(self, verdict: Verdict) -> bool:
        return verdict.violation <= min(self.feasibility, self.tolerance) / 100

    def _beats(self, new: Verdict, old: Verdict) -> bool:
        """A point that leans on the tolerance gains by it, so it yields to a clean one that is nearly as good."""
        margin = 1e3 * max(abs(old.objective), old.floor)
        handicaps = [0.0 if self._is_clean(each) else margin * each.violation for each in (new, old)]
        return new.objective + handicaps[0] < old.objective + handicaps[1]

    def _stated_bound(self) -> float | None:
        if self.bound == -np.inf:
            return None
        # Rounding can carry the bound just past the value. As far on the other side is a bound all the more.
        crossed = self.bound > self.best.objective and self.gap <= self.tolerance
        return self.sign * (2 * self.best.objective - self.bound if crossed else self.bound)
