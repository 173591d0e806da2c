"""The state of one solve: its ledger, its clock, and the present guess of its units."""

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
from cvxport.proof.ledger import Ledger, bound_by_sign
from cvxport.proof.points import Verdict, direction_of, verify
from cvxport.proof.result import Result, Step, report
from cvxport.proof.tolerances import CONVEX_TOLERANCE, FEASIBILITY, INTEGER_TOLERANCE
from cvxport.proof.translation.premises import reason_for_no_claim
from cvxport.proof.wild import check_wild_numbers, has_huge_constant

#: A point that fails for a solver's noise near zero or a bound is tried again with this much of it
#: snapped away.
COARSE_SNAPS = (1e-9, 1e-7)
#: An answer is tidied by the first of these snaps that costs no more than this share of the
#: tolerance.
TIDY_SNAPS, TIDY_LOSS = (1e-6, 1e-8), 0.05
#: In scaled units, a bound this near zero suggests an optimum of exactly zero.
NEARLY_ZERO = 1e-9
#: Solvers' own tree searches count in 32 bits, and silently go wrong with integers that may be near
#: that.
HUGE_INTEGER = 1e8


class BadGuess(SolverError):
    """What was left out of the program for being loose, or lowered for being a penalty, turns out
    to matter.
    """


#: A tree search can offer thousands of points whose integers no repair can fit. After this many,
#: none is repaired.
MOST_VAIN_REPAIRS = 20


class OutOfSteps(SolverError):
    """A method has used the steps that it was allowed. Another method may go on, but it may not."""


class Search(Ledger):
    """Methods report points and bounds here. Inside, every problem is a minimisation."""

    #: Whether programs must keep how they depend on the parameters.
    parametric = False
    #: Why no bound, infeasibility or unboundedness may be claimed, if there is such a reason.
    doubt: str | None = None
    #: The program and the solution that gave the best bound; and the program and the point that
    #: gave the incumbent.
    dual: tuple[Compiled, Solution] | None = None
    # What the multipliers of that solution must be multiplied by to be this problem's.
    dual_factor = 1.0
    primal: tuple[Compiled, Array, Point] | None = None
    _vain_repairs = 0

    def __init__(
        self,
        problem: cp.Problem,
        tolerance: float | None = None,
        time_limit: float | None = None,
        observer: Callable[[Step], Any] | None = None,
    ) -> None:
        default = INTEGER_TOLERANCE if has_integers(problem) else CONVEX_TOLERANCE
        super().__init__(default if tolerance is None else tolerance)
        self.problem, self.observer, self.sign = problem, observer, direction_of(problem)
        self.started = time.perf_counter()
        self.deadline = np.inf if time_limit is None else self.started + time_limit
        self.method, self.guess = "", Guess(ease=True)
        # The last program, and the last point of it that was offered.
        self.compiled: Compiled | None = None
        self.rough: Array | None = None
        self._whole: Matrices | None = None  # Kept for another try in other units.
        self.history: list[Step] = []
        self.counts: dict[str, int] = {}
        self.doubt = reason_for_no_claim(problem)
        self.raise_bound(bound_by_sign(problem))

    @cached_property
    def simplified(self) -> cp.Problem:
        """The problem that ``auto`` plans for, and that its methods see."""
        return (
            self.problem
            if self.parametric or self.doubt
            else without_degenerate_forms(self.problem)
        )

    @cached_property
    def posed(self) -> cp.Problem:
        """The problem as the specialised methods see it, with any hand-written measures recognised."""
        return (
            self.simplified
            if self.parametric or has_integers(self.problem)
            else with_measures(self.simplified)
        )

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.perf_counter(), 0.0)

    @property
    def done(self) -> bool:
        """Whether to stop iterating. A point that only just passes is not yet a reason to."""
        return self.proven and self.is_clean(self.best)

    @property
    def cutoff(self) -> float:
        """A lower bound this high would close the gap, with a little to spare."""
        if self.point is None:
            return np.inf
        value, floor, _, depth = self.best
        cutoff = value - 0.9 * self.tolerance * self.scale
        return max(cutoff, min(value, 0.0) - 0.9 * self.tolerance * depth) if floor else cutoff

    @property
    def worth(self) -> float:
        """In scaled units, no bound below this is worth mending, because the signs already prove
        one of 0.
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
        """For the one convex solve that turns the best pattern found into an exact point."""
        deadline, self.deadline = self.deadline, np.inf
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
        """The problem, or one that a method made from it, as a program in the units of the present
        guess.
        """
        is_whole = problem is self.simplified and not watched
        if not is_whole or (matrices := self._whole) is None:
            matrices = checked_matrices(
                Matrices(problem.objective, problem.constraints, watched, self.parametric)
            )
            self._whole = matrices if is_whole else None
        self.compiled = checked_program(
            Compiled(matrices, self.guess, links, condense, self.parametric)
        )
        self.rough = None
        return self.compiled

    def require_point(self, solution: Solution) -> Solution:
        """The solution of a relaxation if it has a point; otherwise what that means for the
        problem.
        """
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
        """Offer a point of the compiled program. Tell whether it is feasible."""
        self.compiled, self.rough = compiled, y
        point = compiled.point(y, snap=snap)
        is_feasible = self.offer_rough(point)
        self.primal = (compiled, y, point) if self.point is point else self.primal
        # Against a bound of 0, a solver's noise is the whole gap, and more steps would not remove
        # it.
        if (
            snap == SNAP
            and self.bound == 0
            and self.best.objective < COARSE_SNAPS[-1] * compiled.scaling.objective
        ):
            self.offer_snapped()
        return is_feasible

    def tidy(self) -> None:
        """Put the entries that a solver left a hair away from zero or a bound exactly there, if the
        proof stands.
        """
        if self.primal is None or self.primal[2] is not self.point or not self.proven:
            return
        compiled, y, before = self.primal
        for snap in TIDY_SNAPS:
            point = compiled.point(y, snap=snap)
            if _is_same(point, before):
                return
            incumbent, verdict = self.best, verify(self.problem, point)
            self.best = verdict
            if (
                self.done
                and verdict.objective
                <= incumbent.objective + TIDY_LOSS * self.tolerance * self.scale
            ):
                self.point = point
                return
            self.best = incumbent

    def offer_snapped(self) -> None:
        """Offer the last point again, with more of a solver's noise taken away."""
        for snap in COARSE_SNAPS:
            if self.compiled is None or self.rough is None or self.done:
                return
            # Judging the incumbent again would cost a pass over the scenarios.
            if self.point is None or not _is_same(
                self.compiled.point(self.rough, snap=snap), self.point
            ):
                self.offer_scaled(self.compiled, self.rough, snap)

    def offer(self, point: Point) -> bool:
        return self.consider(point, verify(self.problem, point))

    def offer_rough(self, point: Point) -> bool:
        """Offer a solver's point, and also its repair if it leans on a tolerance. Tell whether
        either is feasible.
        """
        return any([self.consider(each, verdict) for each, verdict in self.with_repair(point)])

    def with_repair(self, point: Point) -> Iterator[tuple[Point, Verdict]]:
        """The point, and then its repair if it needs and has one, each with the judge's verdict."""
        verdict = verify(self.problem, point)
        yield point, verdict
        if self.is_clean(verdict) or self._vain_repairs >= MOST_VAIN_REPAIRS:
            return
        repaired = self._repair(point)
        if repaired is None:
            return
        verdict = verify(self.problem, repaired)
        if verdict.violation > FEASIBILITY and has_integers(self.problem):
            self._vain_repairs += 1
        yield repaired, verdict

    @cached_property
    def _repair(self) -> PointRepair:
        return PointRepair(self.simplified)

    def adopt(self, point: Point, loss: float) -> bool:
        """Replace the incumbent by a feasible point whose objective is at most this share worse.
        Tell if it was.
        """
        verdict = verify(self.problem, point)
        reference = self.bound if self.point is None else self.best.objective
        is_near = (
            verdict.objective - reference <= loss * max(abs(reference), verdict.zero_scale) < np.inf
        )
        if is_adopted := is_near and verdict.violation <= FEASIBILITY:
            self.point, self.best = point, verdict
        return bool(is_adopted)

    def prove(self, compiled: Compiled, solution: Solution) -> None:
        """Take the bound of a relaxation of the compiled program."""
        if self._may_believe(solution):
            self.raise_bound(solution.bound * compiled.scaling.objective)
        self.counts |= solution.counts
        if (
            solution.has_point
            and len(solution.z) >= len(compiled.program.b)
            and solution.bound > -np.inf
        ):
            best = (
                -np.inf
                if self.dual is None
                else self.dual[1].bound * self.dual[0].scaling.objective
            )
            if best < solution.bound * compiled.scaling.objective <= self.bound:
                self.dual, self.dual_factor = (compiled, solution), 1.0
        is_solved = solution.status == "optimal" and solution.has_point and solution.bound > -np.inf
        if (
            is_solved
            and not self.done
            and compiled.eased.is_misleading(compiled.unscaled(solution.y))
        ):
            self.compiled, self.rough = compiled, solution.y
            raise BadGuess("a limit that seemed loose binds, or a penalty is paid")

    def _may_believe(self, solution: Solution) -> bool:
        """A solver's own word is not taken where it is known to be unreliable: on huge integers, or
        in wrong units.
        """
        if not solution.is_trusted or self.compiled is None:
            return True
        is_huge = (self.compiled.sizes[self.compiled.program.integers] > HUGE_INTEGER).any()
        return not (is_huge or (solution.has_point and self.compiled.is_far_off(solution.y)))

    def step(self) -> None:
        """Count one iteration."""
        value = None if self.point is None else self.sign * self.best.objective
        bound = None if self.bound == -np.inf else self.sign * self.stated_bound + 0.0
        gap, seconds = None if self.gap == np.inf else self.gap, time.perf_counter() - self.started
        self.history.append(Step(len(self.history) + 1, seconds, value, bound, gap, self.method))
        if self.observer is not None:
            self.observer(self.history[-1])

    def refuse_wild_numbers(self) -> None:
        """Raise InputError if a wild number in the data makes the outcome of this search unsafe."""
        if has_huge_constant(self.problem):
            compiled = self.compiled
            units = (
                {}
                if compiled is None
                else compiled.point(np.ones(compiled.program.width), snap=0.0)
            )
            check_wild_numbers(self.problem, self.point, units)

    def result(self) -> Result:
        self.refuse_wild_numbers()
        return report(
            self,
            self.problem,
            self.method,
            time.perf_counter() - self.started,
            self.history,
            self.counts,
        )


def _is_same(point: Point, other: Point) -> bool:
    return all(key in point and np.array_equal(point[key], value) for key, value in other.items())
