"""A relaxation that drops very loose limits and lowers huge penalties, which both spoil accuracy.

A lower bound on the relaxation is a lower bound on the original. Its solution solves the original
too, if it satisfies the dropped limits and leaves the penalised variables on their lower bounds.
"""

from dataclasses import replace

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.reduction import Reduction
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths

#: The row aᵀy ≤ b is dropped as loose if b is over this many times |a|ᵀ(expected sizes of y).
LOOSE_LIMIT_RATIO = 1e4
#: A term of the objective counts as a huge penalty if its expected size is over this many times
#: that of all the smaller terms together.
HUGE_PENALTY_RATIO = 1e3
#: A huge penalty is lowered to this many times the size of the objective's smaller terms together.
LOWERED_PENALTY_RATIO = 1e2
#: The total by which the penalised variables' lower bounds are relaxed, as a fraction of their
#: expected sizes. The solver then meets each penalised limit with a small margin, so that its own
#: error does not violate the limit and incur the original, huge penalty.
LOWER_BOUND_RELAXATION = 1e-11
#: A penalised variable that exceeds its lower bound by this fraction of its expected size shows a
#: real violation of its soft limit. A smaller excess may be the solver's error.
ACTIVE_PENALTY_TOLERANCE = 1e-6


class RelaxedLimits(Reduction):
    """The program with only the rows ``kept``, and with lower costs on the ``penalised`` columns.

    ``units`` is the expected size of each variable. The flags say whether to drop loose ``limits``,
    to lower huge ``penalties``, and to relax the lower bounds of the penalised variables.
    """

    def __init__(
        self, original: Program, units: Array, limits: bool, penalties: bool, relax_bounds: bool
    ) -> None:
        self.original = self.program = original
        self.units = units
        self.kept = np.ones(len(original.b), dtype=bool)
        self.penalised = np.empty(0, dtype=int)
        if limits:
            self._drop_loose_limits()
        if penalties:
            self._lower_penalties(LOWER_BOUND_RELAXATION if relax_bounds else 0.0)

    @property
    def is_changed(self) -> bool:
        return self.program is not self.original

    def is_misleading(self, y: Array) -> bool:
        """Whether y violates a limit that was dropped, or incurs a penalty that was lowered."""
        if not self.is_changed:
            return False
        excess = (y - self.original.box[0])[self.penalised] / self.units[self.penalised]
        if (excess > ACTIVE_PENALTY_TOLERANCE).any():
            return True
        return bool((self.original.A @ y > self.original.b)[~self.kept].any())

    def undo(self, solution: Solution) -> Solution:
        """Add the reduction in each penalty to the multiplier of its variable's lower bound."""
        original = self.original
        z = np.zeros(len(self.kept))
        z[self.kept] = solution.z
        if self.penalised.size:
            tightest = original.tightest_bounds
            rows, columns, coefficients = (each[tightest] for each in original.bound_rows)
            z[rows] += ((self.program.q - original.q)[columns] / coefficients).clip(0)
        return replace(solution, z=z)

    def _drop_loose_limits(self) -> None:
        program = self.program
        is_limit = program.rows("nonnegative") & (program.b > 0)
        if not is_limit.any():
            return
        terms = np.abs(program.A.data) * self.units[program.A.indices]
        row_sizes = np.bincount(program.entry_rows, terms, len(self.kept))
        self.kept = ~(is_limit & (program.b > LOOSE_LIMIT_RATIO * row_sizes))
        if not self.kept.all():
            self.program = program.keeping(self.kept)

    def _lower_penalties(self, relaxation: float) -> None:
        program = self.program
        costs = np.abs(program.q) * self.units
        order = (-costs).argsort()
        low = program.box[0]
        # A penalty is a positive linear cost on a continuous variable that is bounded below.
        is_candidate = (program.q > 0) & np.isfinite(low) & (row_lengths(program.P) == 0)
        is_candidate[program.integers] = False
        if not is_candidate[order[:1]].any():
            return

        # Find the last of the leading candidates whose cost dwarfs all the terms after it.
        quadratic = float(self.units @ (abs(program.P) @ self.units)) if program.P.nnz else 0.0
        smaller = quadratic + np.concatenate([costs[order][::-1].cumsum()[::-1][1:], [0.0]])
        is_leading = np.logical_and.accumulate(is_candidate[order])
        is_huge = is_leading & (costs[order] > HUGE_PENALTY_RATIO * smaller) & (smaller > 0)
        if not is_huge.any():
            return
        count = np.flatnonzero(is_huge)[-1] + 1
        self.penalised = columns = order[:count]

        # Lower those costs, keeping the objective's value when the variables are on their bounds.
        q = program.q.copy()
        q[columns] = LOWERED_PENALTY_RATIO * smaller[count - 1] / self.units[columns]
        offset = program.offset + float((program.q - q)[columns] @ low[columns])

        # Relax the penalised variables' lower bounds.
        rows, bounded, coefficients = program.bound_rows
        relaxed = np.isin(bounded, columns) & (coefficients < 0)
        b = program.b.copy()
        b[rows[relaxed]] -= (
            coefficients[relaxed] * relaxation / count * self.units[bounded[relaxed]]
        )
        self.program = replace(program, q=q, b=b, offset=offset)
