"""Sifting: solve with most variables held on their bounds, and free those that would pay to leave.

Of hundreds of variables with a floor, often only a few dozen are above it, and much the same ones
in a similar program. The small program's multipliers price the rest. If none would pay to leave,
they are the whole program's multipliers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.fixed import FIXED, Fixed
from cvxport.conic.solvers.interior.newton_system import FEW
from cvxport.data.checks import Array

#: In scaled units, a variable this near a bound is on it but for an interior-point solver's error.
ON_BOUND = 1e-4
#: Of those on a bound, it frees this many of least reduced cost, and this many that best mend the
#: broken rows.
CHEAPEST, MOST_HELPFUL = 15, 8
#: A round frees up to this many of those that would pay, as well as the next cheapest.
MOST_ENTERING, MOST_ROUNDS = 30, 4
#: It is worth its upkeep if it holds this many of the variables with long columns, and this share
#: of them.
LEAST_HELD, LEAST_SHARE = 30, 0.4


class Prices(NamedTuple):
    """A solution, and what the multipliers of its rows add to each variable's cost. Simple bounds
    add nothing.
    """

    y: Array
    charges: Array

    @classmethod
    def of(cls, program: Program, solution: Solution) -> "Prices":
        z = solution.z.copy()
        z[program.bound_rows[0]] = 0.0
        return cls(solution.y, program.transposed @ z)

    def reduced_costs(self, program: Program) -> Array:
        return program.q + program.P @ self.y + self.charges


class Sieve:
    """Which of a program's variables to hold, going by the prices of a similar one.

    ``ways`` is 1 for a variable that is held on its floor, −1 for one on its cap, and 0 for the
    rest.
    """

    def __init__(self, program: Program, last: Prices, cheapest: int = CHEAPEST) -> None:
        (low, high), lengths = program.box, program.column_lengths
        self.program, self.long = program, np.count_nonzero(lengths > FEW)
        self.is_idle = (high - low <= FIXED) | ((lengths == 0) & (program.q == 0))
        y = last.y.clip(low, high)
        self.ways = np.where(y <= low + ON_BOUND, 1, np.where(y >= high - ON_BOUND, -1, 0))
        # A short column costs a solver next to nothing.
        self.ways[(lengths <= FEW) | self.is_idle] = 0
        self.values = np.where(self.ways > 0, low, np.where(self.ways < 0, high, y))
        self._free(last.reduced_costs(program), cheapest)
        self._free(_slope_of_violation(program, self.values), MOST_HELPFUL)

    @property
    def pays(self) -> bool:
        return bool(np.count_nonzero(self.ways) >= max(LEAST_HELD, LEAST_SHARE * self.long))

    def solve(self, solve: Callable[[Program], Solution]) -> Solution | None:
        """The whole program's solution, with no bound yet; None if a few small programs do not give
        it.

        ``solve`` must prove a bound on each of those, which shows that its multipliers are fit to
        price with.
        """
        for _ in range(MOST_ROUNDS):
            if not self.pays:
                break
            held = Fixed(self.program, (self.ways != 0) | self.is_idle, self.values)
            small = held.undo(solve(held.program))
            if not small.has_point or small.bound == -np.inf:
                break
            costs = Prices.of(self.program, small).reduced_costs(self.program)
            if not (paying := int(np.count_nonzero(self.ways * costs < 0))):
                return Solution(small.status, small.y, small.z)
            self._free(costs, min(paying, MOST_ENTERING) + CHEAPEST)
        return None

    def _free(self, slopes: Array, count: int) -> None:
        """Free the variables for which these slopes are least, on the way off their bounds."""
        held = np.flatnonzero(self.ways)
        self.ways[held[(self.ways * slopes)[held].argsort(kind="stable")[:count]]] = 0


def _slope_of_violation(program: Program, y: Array) -> Array:
    """The gradient of half the sum of squares by which y breaks the linear rows."""
    excess = program.A @ y - program.b
    return program.transposed @ (
        excess * (program.rows("zero") | (program.rows("nonnegative") & (excess > 0)))
    )
