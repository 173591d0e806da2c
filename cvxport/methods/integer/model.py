"""A mixed-integer problem as a family of convex programs."""

import cvxpy as cp
import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.data.checks import Array
from cvxport.methods.convex import solve_convex
from cvxport.methods.integer.big_m import BigM, on_off_atoms, switched_expressions
from cvxport.methods.integer.perspective import with_perspective
from cvxport.methods.integer.tighten import with_tight_switches
from cvxport.methods.shared.master import Master
from cvxport.methods.shared.search import Search

#: A limit this near a whole number is that number, but for rounding.
WHOLE = 1e-9


class IntegerModel:
    def __init__(self, problem: cp.Problem, search: Search, perspective: bool = False) -> None:
        atoms = on_off_atoms(problem)
        self.search, self.perspective = search, perspective and bool(atoms)
        self.master = Master(problem, search, switched_expressions(atoms), condense=self.perspective)
        self.big_m = BigM(atoms, self.master.watched, self.master.program)
        self.integers = self.master.program.integers
        self.low, self.high = (side[self.integers] for side in self.master.program.box)
        self.low, self.high = np.ceil(self.low - WHOLE), np.floor(self.high + WHOLE)
        self._tried: dict[bytes, Solution] = {}
        self._tightened = with_tight_switches(self.master.program)
        self.rebuild_envelope()

    def rebuild_envelope(self) -> None:
        """Make ``envelope``, the program whose relaxation is the convex envelope over the current limits."""
        linked = self.big_m.with_rows(self._tightened)
        self.envelope: Program = with_perspective(linked, self.big_m) if self.perspective else linked

    def relax(self, low: Array, high: Array, rough: bool = False) -> Solution:
        """The convex relaxation, with the integer variables in these ranges."""
        return solve_convex(self.master, self.big_m.in_ranges(self.envelope, low, high), self.master.cutoff, rough)

    def try_pattern(self, values: Array) -> Solution:
        """Fix the integers at these values, rounded, pay the true fees, solve for the rest, and offer the point."""
        pattern = np.clip(np.round(values), self.low, self.high) + 0.0
        if pattern.tobytes() not in self._tried:
            solution = solve_convex(self.master, self.big_m.in_ranges(self.master.program, pattern, pattern))
            if solution.has_point and not self.master.offer(solution.y):
                solution = Solution("failed", bound=solution.bound)
            self._tried[pattern.tobytes()] = solution
        return self._tried[pattern.tobytes()]
