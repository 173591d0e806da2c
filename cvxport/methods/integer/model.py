"""A mixed-integer problem as a family of convex programs."""

from functools import cached_property

import cvxpy as cp
import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.data.checks import Array
from cvxport.methods.convex.variations import solve_convex
from cvxport.methods.integer.formulation.big_m import (
    ZERO_AMOUNT,
    BigM,
    on_off_atoms,
    switched_expressions,
)
from cvxport.methods.integer.formulation.perspective import with_perspective
from cvxport.methods.integer.formulation.tighten import with_tight_switches
from cvxport.methods.integer.posed import Posed
from cvxport.methods.search import Search

#: A limit this near a whole number is that number, but for rounding.
WHOLE = 1e-9
#: A relaxed integer within this of a whole number is whole, as far as a solver can tell.
INTEGRAL = 1e-6
#: A ratio of two costs this near a whole number is that number, but for rounding.
MULTIPLE = 1e-13


class IntegerModel(Posed):
    """``low`` and ``high`` are the ranges of the ``integers``. A *pattern* gives each of them a
    value.
    """

    def __init__(self, problem: cp.Problem, search: Search, perspective: bool = False) -> None:
        atoms = on_off_atoms(problem)
        super().__init__(problem, search, switched_expressions(atoms), quadratic=perspective)
        self.perspective = perspective and bool(atoms)
        self.big_m = BigM(atoms, self.master.watched, self.master.program)
        self.integers = self.master.program.integers
        self.low, self.high = (side[self.integers] for side in self.master.program.box)
        self.low, self.high = np.ceil(self.low - WHOLE), np.floor(self.high + WHOLE)
        self._leads = ~np.isin(self.integers, self.big_m.followers)
        self._tried: dict[bytes, Solution] = {}
        #: The program with tight big-M rows.
        self.linked = with_tight_switches(self.big_m.linked(self.master.program))

    @cached_property
    def envelope(self) -> Program:
        """The program whose relaxation is the convex envelope."""
        return (
            with_perspective(self.linked, self.big_m, self.search.seconds_left)
            if self.perspective
            else self.linked
        )

    def relax(self, low: Array, high: Array, rough: bool = False) -> Solution:
        """The convex relaxation, with the integer variables in these ranges."""
        return solve_convex(
            self.master, self.big_m.in_ranges(self.envelope, low, high), self.cutoff, rough
        )

    @cached_property
    def coarseness(self) -> Array:
        """How much one unit of each integer weighs in the constraints and the quadratic, such as a
        share's price.
        """
        return (abs(self.linked.A).sum(axis=0) + np.sqrt(self.linked.P.diagonal()))[self.integers]

    def raised(self, bound: float) -> float:
        """A bound rounded up to a value that the objective can take, if that is a count."""
        step, offset = self._objective_step, self.master.program.offset
        if not (step and np.isfinite(bound)):
            return bound
        steps = (bound - offset) / step
        return max(bound, offset + step * np.ceil(steps - INTEGRAL * (1 + abs(steps))))

    @cached_property
    def _objective_step(self) -> float:
        """The cost of which all others are whole multiples, if only integers have any; otherwise 0."""
        program = self.master.program
        costs = np.abs(program.q[self.integers])
        if (
            program.P.nnz
            or not costs.any()
            or np.count_nonzero(costs) < np.count_nonzero(program.q)
        ):
            return 0.0
        multiples = costs / (step := costs[costs > 0].min())
        return float(step) if np.abs(multiples - np.round(multiples)).max() < MULTIPLE else 0.0

    def fractional(self, values: Array) -> Array:
        """Which of the integers still need a decision, when they have these values."""
        return np.flatnonzero((np.abs(values - np.round(values)) > INTEGRAL) & self._leads)

    def rounded_up(self, y: Array) -> Array | None:
        """The pattern of y with every fraction rounded up, if that costs nothing and breaks no
        linear constraint.
        """
        program, values = self.linked, y[self.integers]
        pattern, raised = np.ceil(values - INTEGRAL), y[: program.width].copy()
        if program.q[self.integers] @ (pattern - values) > WHOLE or (pattern > 1).any():
            return None
        raised[self.integers] = pattern
        excess = program.A @ raised - program.b
        is_broken = (
            np.where(program.rows("zero"), np.abs(excess), excess * program.rows("nonnegative"))
            > INTEGRAL
        )
        return None if is_broken.any() else pattern

    def pattern_of(self, y: Array, low: Array, high: Array) -> Array:
        """y rounded. With loose limits a switch can be nearly 0 while its amount is not, so it goes
        by the amounts.
        """
        big_m, y = self.big_m, y.copy()
        y[big_m.followers] = 0.0
        y[big_m.switch[big_m.sizes(y) > ZERO_AMOUNT]] = 1.0
        return np.clip(np.round(y[self.integers]), low, high)

    def try_pattern(self, values: Array) -> Solution:
        """Fix the integers at these values, rounded, pay the true fees, solve for the rest, and
        offer the point.
        """
        pattern = np.clip(np.round(values), self.low, self.high) + 0.0
        if pattern.tobytes() not in self._tried:
            solution = solve_convex(
                self.master, self.big_m.in_ranges(self.master.program, pattern, pattern)
            )
            if solution.has_point and not self.master.offer(solution.y):
                solution = Solution("failed", bound=solution.bound)
            self._tried[pattern.tobytes()] = solution
        return self._tried[pattern.tobytes()]
