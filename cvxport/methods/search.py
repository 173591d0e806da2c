"""The state of one solve: the best point, the best bound, the clock and the present scaling.

The *incumbent* is the best feasible point so far. To *snap* a point is to move each entry that is
within a given distance of zero or of a bound exactly there, which removes a solver's noise.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.atoms.degenerate import without_degenerate_forms
from cvxport.atoms.expressions import has_integers
from cvxport.atoms.recognition import with_measures
from cvxport.conic.compile.compiled import SNAP, Compiled, Guess
from cvxport.conic.compile.matrices import Matrices, Point
from cvxport.conic.program import Solution
from cvxport.conic.reductions.condensed import Condense
from cvxport.data.checks import Array
from cvxport.errors import InfeasibleError, LimitError, SolverError
from cvxport.methods.checked import checked_matrices, checked_program
from cvxport.methods.point_repair import PointRepair
from cvxport.methods.trust import is_well_scaled, less_absolute_margin
from cvxport.proof.ledger import Ledger, bound_by_sign
from cvxport.proof.outliers.wild import check_wild_numbers, has_huge_constant
from cvxport.proof.points import Verdict, direction_of, verify
from cvxport.proof.result import Result, Step, report
from cvxport.proof.tolerances import CONVEX_TOLERANCE, FEASIBILITY, INTEGER_TOLERANCE
from cvxport.proof.translation.premises import reason_for_no_claim

#: If a solver's point does not close the gap, it is tried again with the entries that are within
#: each of these distances of zero or a bound, in scaled units, moved exactly there.
COARSE_SNAPS = (1e-9, 1e-7)
#: In a proven answer, entries within this distance of zero or a bound, in scaled units, are moved
#: exactly there. The first distance that keeps the answer proven is used.
TIDY_SNAPS = (1e-6, 1e-8)
#: Rounding a proven answer's entries to zero or a bound may worsen its objective by at most this
#: fraction of the gap tolerance.
MAX_TIDY_LOSS = 0.05
#: In scaled units, a bound this near zero suggests an optimum of exactly zero.
NEARLY_ZERO = 1e-9
#: With integers, stop projecting points onto the linear constraints once this many have stayed
#: infeasible. A tree search can offer thousands whose integer values admit no feasible point.
MAX_FAILED_REPAIRS = 20
#: A method aims for a gap of this fraction of the tolerance, which leaves a margin for rounding.
CUTOFF_FRACTION = 0.9


class BadGuess(SolverError):
    """A limit that was dropped as loose is violated, or a penalty that was lowered is incurred."""


class OutOfSteps(SolverError):
    """A method has reached its iteration limit. It is not retried, but another may follow."""


class Search(Ledger):
    """One solve of one problem, to which methods report their points and bounds.

    Each point is verified on the user's problem. A maximisation is negated, so that lower is
    always better and every bound is a lower bound.
    """

    #: Whether compiled programs must record how they depend on the parameters, for sensitivities.
    parametric = False
    #: Why no bound, infeasibility or unboundedness may be claimed, if there is such a reason.
    doubt: str | None = None
    #: The compiled program and the solution whose multipliers gave the best bound.
    dual: tuple[Compiled, Solution] | None = None
    #: The factor from the multipliers in ``dual`` to this problem's. It is 1 unless they come from
    #: minimising a root of the objective.
    dual_factor = 1.0
    #: The origin of the incumbent: the compiled program, its scaled point, and the user's point.
    primal: tuple[Compiled, Array, Point] | None = None
    #: How many points of an integer problem were still infeasible after their repair.
    _failed_repairs = 0

    def __init__(
        self,
        problem: cp.Problem,
        tolerance: float | None = None,
        time_limit: float | None = None,
        observer: Callable[[Step], Any] | None = None,
    ) -> None:
        default = INTEGER_TOLERANCE if has_integers(problem) else CONVEX_TOLERANCE
        super().__init__(default if tolerance is None else tolerance)
        self.problem = problem
        self.observer = observer
        self.sign = direction_of(problem)  # 1 to minimise, −1 to maximise.
        self.started = time.perf_counter()
        self.deadline = np.inf if time_limit is None else self.started + time_limit
        self.method = ""  # The name of the method that is running.
        self.guess = Guess(ease=True)  # How the next program is to be scaled.
        # The latest compiled program, and its latest point, feasible or not. A retry takes its
        # scaling from these.
        self.compiled: Compiled | None = None
        self.last_y: Array | None = None
        # The whole problem as it was last compiled. The next method or retry uses it again.
        self._cached: Compiled | None = None
        self.history: list[Step] = []
        self.counts: dict[str, int] = {}
        self.doubt = reason_for_no_claim(problem)
        self.raise_bound(bound_by_sign(problem))

    @cached_property
    def simplified(self) -> cp.Problem:
        """The problem with its degenerate terms rewritten, which is the one ``auto`` works on."""
        if self.parametric or self.doubt:
            return self.problem
        return without_degenerate_forms(self.problem)

    @cached_property
    def posed(self) -> cp.Problem:
        """The simplified problem, with measures written in plain CVXPY replaced by our atoms."""
        if self.parametric or has_integers(self.problem):
            return self.simplified
        return with_measures(self.simplified)

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.perf_counter(), 0.0)

    @property
    def done(self) -> bool:
        """Whether to stop: the gap is closed, and the violation is well within its tolerance."""
        return self.proven and self.is_clean(self.best)

    @property
    def cutoff(self) -> float:
        """A node whose bound is at least this is pruned. Such a bound would close the gap, with a
        little to spare, unless the objective only counts as zero beside large terms.
        """
        if self.point is None:
            return np.inf
        best = self.best
        target_gap = CUTOFF_FRACTION * self.tolerance
        cutoff = best.objective - target_gap * self.scale
        if not best.zero_scale:
            return cutoff
        # The objective counts as zero, so a negative bound must also pass a stricter test.
        return max(cutoff, min(best.objective, 0.0) - target_gap * best.strict_zero_scale)

    @property
    def can_prune_root(self) -> bool:
        """Whether a tree search would stop at once, and so has nothing to add."""
        if self.proven:
            return True
        return self.point is not None and self.bound >= self.cutoff and self.is_clean(self.best)

    @property
    def worth(self) -> float:
        """The least bound, in scaled units, for which repairing a dual point is worth the time.

        If 0 is already proven, as for an objective that cannot be negative, only more is useful.
        """
        return NEARLY_ZERO if self.bound == 0 else -np.inf

    def raise_bound(self, bound: float) -> None:
        if self.doubt is None:
            super().raise_bound(bound)

    def check_time(self) -> None:
        if not self.seconds_left:
            raise LimitError(f"the time limit of {self.deadline - self.started:.3g} s was reached")

    @contextmanager
    def without_deadline(self) -> Iterator[None]:
        """Suspend the time limit, for the last convex solve with the best integer values fixed."""
        deadline = self.deadline
        self.deadline = np.inf
        try:
            yield
        finally:
            self.deadline = deadline

    def compile(
        self,
        problem: cp.Problem,
        watched: Sequence[cp.Expression] = (),
        links: Sequence[tuple[int, int, Callable[[Array], float]]] = (),
        condense: Condense = False,
    ) -> Compiled:
        """Compile the problem, or one derived from it, scale it as ``guess`` says, and check it."""
        is_whole = problem is self.simplified and not watched
        compiled = self._cached if is_whole else None
        if compiled is None:
            matrices = Matrices(problem.objective, problem.constraints, watched, self.parametric)
            matrices = checked_matrices(matrices)
        else:
            matrices = compiled.matrices
        if compiled is None or not _is_up_to_date(compiled, self.guess):
            compiled = Compiled(matrices, self.guess, links, condense, self.parametric)
            compiled = checked_program(compiled)
        if is_whole:
            self._cached = compiled
        self.compiled = compiled
        self.last_y = None
        return self.compiled

    def require_point(self, solution: Solution) -> Solution:
        """A relaxation's solution if it has a point; otherwise raise the error that follows."""
        if solution.is_infeasible and self._may_believe(solution):
            raise InfeasibleError("the problem is infeasible")
        if not solution.has_point:
            self.check_time()
            if solution.status == "limit":
                raise LimitError("the time limit was reached")
            raise SolverError(f"the numerical solver failed ({solution.detail or solution.status})")
        return solution

    def record(self, compiled: Compiled, solution: Solution) -> None:
        """Count one iteration, with the point and the bound of a relaxation."""
        if solution.has_point:
            self.offer_scaled(compiled, solution.y)
        self.prove(compiled, solution)
        self.step()

    def offer_scaled(self, compiled: Compiled, y: Array, snap: float = SNAP) -> bool:
        """Offer a point of the compiled program. Return whether it, or its repair, is feasible."""
        self.compiled = compiled
        self.last_y = y
        point = compiled.point(y, snap=snap)
        is_feasible = self.offer_with_repair(point)
        if self.point is point:
            self.primal = (compiled, y, point)
        # If the bound is 0 and the objective is tiny, the gap is only the solver's noise. More
        # iterations would not remove that, but rounding the point's tiny entries to zero may.
        is_tiny = self.best.objective < COARSE_SNAPS[-1] * compiled.scaling.objective
        if snap == SNAP and is_tiny and self.bound == 0:
            self.offer_snapped()
        return is_feasible

    def tidy(self) -> None:
        """Snap the incumbent's entries to zero or a bound, if the answer stays proven."""
        if self.primal is None or self.primal[2] is not self.point or not self.proven:
            return
        compiled, y, before = self.primal
        for snap in TIDY_SNAPS:
            point = compiled.point(y, snap=snap)
            if _is_same(point, before):
                return
            incumbent = self.best
            self.best = verify(self.problem, point)
            allowed_loss = MAX_TIDY_LOSS * self.tolerance * self.scale
            if self.done and self.best.objective <= incumbent.objective + allowed_loss:
                self.point = point
                return
            self.best = incumbent

    def offer_snapped(self) -> None:
        """Offer the latest point again, snapped to zero and the bounds from further away."""
        for snap in COARSE_SNAPS:
            if self.compiled is None or self.last_y is None or self.done:
                return
            # Skip a point that equals the incumbent: verifying it costs a pass over the scenarios.
            if self.point is not None:
                snapped = self.compiled.point(self.last_y, snap=snap)
                if _is_same(snapped, self.point):
                    continue
            self.offer_scaled(self.compiled, self.last_y, snap)

    def offer(self, point: Point) -> bool:
        """Verify the point, and keep it if it is the best so far. Return whether it is feasible."""
        return self.consider(point, verify(self.problem, point))

    def offer_with_repair(self, point: Point) -> bool:
        """Offer a solver's point and, if needed, its repair. Return whether either is feasible."""
        return any([self.consider(each, verdict) for each, verdict in self.with_repair(point)])

    def with_repair(self, point: Point) -> Iterator[tuple[Point, Verdict]]:
        """Yield the point and then, if needed, its projection onto the linear constraints.

        Each comes with its verdict: its objective and violation on the user's problem.
        """
        verdict = verify(self.problem, point)
        yield point, verdict
        if self.is_clean(verdict) or self._failed_repairs >= MAX_FAILED_REPAIRS:
            return
        repaired = self._repair(point)
        if repaired is None:
            return
        verdict = verify(self.problem, repaired)
        if verdict.violation > FEASIBILITY and has_integers(self.problem):
            self._failed_repairs += 1
        yield repaired, verdict

    @cached_property
    def _repair(self) -> PointRepair:
        return PointRepair(self.simplified)

    def adopt(self, point: Point, loss: float) -> bool:
        """Make the point the incumbent if it is feasible and at most the fraction ``loss`` worse.

        With no incumbent it is compared with the bound. Returns whether the point was adopted.
        """
        verdict = verify(self.problem, point)
        reference = self.bound if self.point is None else self.best.objective
        allowed_loss = loss * max(abs(reference), verdict.zero_scale)
        is_near = verdict.objective - reference <= allowed_loss < np.inf
        if not (is_near and verdict.violation <= FEASIBILITY):
            return False
        self.point = point
        self.best = verdict
        return True

    def prove(self, compiled: Compiled, solution: Solution) -> None:
        """Record the bound of a relaxation of the compiled program.

        Raises BadGuess if the solution shows that a dropped limit or a lowered penalty matters.
        """
        bound = solution.bound * compiled.scaling.objective
        if solution.is_trusted:
            bound = less_absolute_margin(compiled, bound)
        if self._may_believe(solution):
            self.raise_bound(bound)
        self.counts |= solution.counts
        if not (solution.has_point and solution.bound > -np.inf):
            return

        # Keep the multipliers of the best valid bound, to report as the constraints' dual values.
        has_multipliers = len(solution.z) >= len(compiled.program.b)
        if has_multipliers and self._bound_of_dual < bound <= self.bound:
            self.dual = (compiled, solution)
            self.dual_factor = 1.0

        if solution.status != "optimal" or self.done:
            return
        if compiled.relaxed_limits.is_misleading(compiled.unscaled(solution.y)):
            self.compiled = compiled
            self.last_y = solution.y
            raise BadGuess("a limit that seemed loose binds, or a penalty is paid")

    @property
    def _bound_of_dual(self) -> float:
        """The bound, in the user's units, that the multipliers in ``dual`` prove."""
        if self.dual is None:
            return -np.inf
        compiled, solution = self.dual
        return solution.bound * compiled.scaling.objective

    def _may_believe(self, solution: Solution) -> bool:
        """Whether the solution's bound may be used. One from multipliers has been verified."""
        if not solution.is_trusted or self.compiled is None:
            return True
        return is_well_scaled(self.compiled, solution)

    def step(self) -> None:
        """Add one iteration to the history, and report it to the observer."""
        value = None if self.point is None else self.sign * self.best.objective
        # Adding 0.0 turns −0.0 into 0.0.
        bound = None if self.bound == -np.inf else self.sign * self.stated_bound + 0.0
        gap = None if self.gap == np.inf else self.gap
        seconds = time.perf_counter() - self.started
        self.history.append(Step(len(self.history) + 1, seconds, value, bound, gap, self.method))
        if self.observer is not None:
            self.observer(self.history[-1])

    def refuse_huge_numbers(self) -> None:
        """Raise InputError if a huge number, such as a missing-value code, swamps the data."""
        if not has_huge_constant(self.problem):
            return
        units: Point = {}
        if self.compiled is not None:
            units = self.compiled.point(np.ones(self.compiled.program.width), snap=0.0)
        check_wild_numbers(self.problem, self.point, units)

    def result(self) -> Result:
        self.refuse_huge_numbers()
        seconds = time.perf_counter() - self.started
        return report(self, self.problem, self.method, seconds, self.history, self.counts)


def _is_same(point: Point, other: Point) -> bool:
    return all(key in point and np.array_equal(point[key], value) for key, value in other.items())


def _is_up_to_date(compiled: Compiled, guess: Guess) -> bool:
    """Whether compiling its matrices under this guess would give the same program again.

    A quadratic objective may be condensed differently, so it is always compiled again.
    """
    has_units = guess.units is not None or compiled.guess.units is not None
    return not (has_units or compiled.matrices.program.P.nnz) and guess == compiled.guess
