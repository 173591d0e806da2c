"""Sifting: solve over a working set of variables, with all the others fixed on their bounds.

Of hundreds of weights, often only a few dozen are off their bounds at the optimum, and much the
same ones in a similar program. The multipliers z of the restricted program give every variable its
reduced cost (q + Py + Aᵀz)ⱼ. A variable fixed on its lower bound enters the working set if that is
negative, and one on its upper bound if it is positive. If none enters, the solution is optimal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.fixed import FIXED, Fixed
from cvxport.conic.solvers.interior.newton_system import MAX_SPARSE_ENTRIES
from cvxport.data.checks import Array

#: A scaled variable within this distance of a bound counts as on it, since an interior-point
#: solver never reaches a bound exactly.
ON_BOUND = 1e-4
#: The number of fixed variables of least reduced cost that are added to the working set in advance,
#: as the likeliest to enter next.
EXTRA_BY_REDUCED_COST = 15
#: The number of fixed variables that are added to the first working set because they reduce the
#: constraints' violation fastest. They make it likelier that the restricted program is feasible.
EXTRA_FOR_FEASIBILITY = 8
#: The most variables that enter the working set in one round because of their reduced cost's sign.
MAX_ENTERING = 30
#: The most restricted programs that are solved before sifting gives up.
MAX_ROUNDS = 4
#: Sifting saves time only if it fixes at least this many variables.
MIN_FIXED = 30
#: Sifting saves time only if it fixes at least this fraction of the variables with long columns.
MIN_FIXED_FRACTION = 0.4


class LastSolution(NamedTuple):
    """What is kept of a solution to compute reduced costs in a similar program."""

    y: Array
    #: Aᵀz, with the multipliers of the simple bounds set to zero.
    row_gradient: Array

    @classmethod
    def of(cls, program: Program, solution: Solution) -> "LastSolution":
        z = solution.z.copy()
        z[program.bound_rows[0]] = 0.0
        return cls(solution.y, program.transposed @ z)

    def reduced_costs(self, program: Program) -> Array:
        return program.q + program.P @ self.y + self.row_gradient


class WorkingSet:
    """A program's working set of variables, first chosen from the solution of a similar program.

    ``sides`` is 1 for a variable that is fixed on its lower bound, −1 for one fixed on its upper
    bound, and 0 for the rest.
    """

    def __init__(
        self, program: Program, last: LastSolution, extra: int = EXTRA_BY_REDUCED_COST
    ) -> None:
        self.program = program
        low, high = program.box
        lengths = program.column_lengths
        self.long_column_count = np.count_nonzero(lengths > MAX_SPARSE_ENTRIES)
        # A variable that has equal bounds, or that appears nowhere, never needs to be solved for.
        self.is_always_fixed = (high - low <= FIXED) | ((lengths == 0) & (program.q == 0))

        y = last.y.clip(low, high)
        self.sides = np.where(y <= low + ON_BOUND, 1, np.where(y >= high - ON_BOUND, -1, 0))
        # A variable with few nonzeros adds little to a solver's work, so it stays in the set.
        self.sides[(lengths <= MAX_SPARSE_ENTRIES) | self.is_always_fixed] = 0
        self.values = np.where(self.sides > 0, low, np.where(self.sides < 0, high, y))
        self._free(last.reduced_costs(program), extra)
        self._free(_gradient_of_violation(program, self.values), EXTRA_FOR_FEASIBILITY)

    @property
    def is_worthwhile(self) -> bool:
        """Whether enough variables are fixed for sifting to be faster than one whole solve."""
        needed = max(MIN_FIXED, MIN_FIXED_FRACTION * self.long_column_count)
        return bool(np.count_nonzero(self.sides) >= needed)

    def solve(self, solve: Callable[[Program], Solution]) -> Solution | None:
        """The whole program's solution, without a bound; None if sifting gives up.

        ``solve`` must prove a bound on each restricted program. That shows its multipliers to be
        accurate enough for computing reduced costs.
        """
        for _ in range(MAX_ROUNDS):
            if not self.is_worthwhile:
                break
            # Solve the restricted program.
            restricted = Fixed(self.program, (self.sides != 0) | self.is_always_fixed, self.values)
            solution = restricted.undo(solve(restricted.program))
            if not solution.has_point or solution.bound == -np.inf:
                break
            # Add the variables that would lower the objective by leaving their bounds.
            costs = LastSolution.of(self.program, solution).reduced_costs(self.program)
            improving = int(np.count_nonzero(self.sides * costs < 0))
            if not improving:
                return Solution(solution.status, solution.y, solution.z)
            self._free(costs, min(improving, MAX_ENTERING) + EXTRA_BY_REDUCED_COST)
        return None

    def _free(self, gradient: Array, count: int) -> None:
        """Free the ``count`` fixed variables with the least slope on leaving their bounds."""
        fixed = np.flatnonzero(self.sides)
        inward_slopes = (self.sides * gradient)[fixed]
        self.sides[fixed[inward_slopes.argsort(kind="stable")[:count]]] = 0


def _gradient_of_violation(program: Program, y: Array) -> Array:
    """The gradient at y of half the sum of the squared violations of the linear rows."""
    residuals = program.A @ y - program.b
    is_violated = program.rows("zero") | (program.rows("nonnegative") & (residuals > 0))
    return program.transposed @ (residuals * is_violated)
