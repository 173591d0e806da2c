"""The exact optimum of a program with many hinges, from a point near it.

Only the hinges nearest their kinks are kept. Each of the others is replaced by the piece that it is
on, zero or linear, which gives a lower bound. Of those that end on their other piece, the
furthest across join the set for the next round.
"""

import numpy as np

from cvxport.conic.solvers.daqp import DenseProgram, DenseSolution
from cvxport.data.checks import Array
from cvxport.methods.convex.screening.hinges import Hinges, count_free, kth_least, working_set_size
from cvxport.methods.convex.screening.interior import solve_from_inside

#: The most working sets of hinges to solve, each larger than the last.
MAX_ROUNDS = 4
#: If a working set has no optimum, it is tried once more with this many times the hinges.
GROWTH = 3
#: Between the start and the optimum, the hinges' residuals are expected to change by this fraction
#: of the largest one in the working set. This sets the interior-point method's first barrier.
EXPECTED_CHANGE = 0.3
#: Hinges outside the working set that crossed their kinks are ignored if the error that they cause
#: in the objective is below this fraction of the tolerance.
NEGLIGIBLE_COST = 0.1


def exact_optimum(
    program: DenseProgram, hinges: Hinges, start: DenseSolution, tolerance: float
) -> tuple[DenseSolution, Array] | None:
    """The optimum and the hinges' multipliers; None if no working set had an optimum.

    If the rounds run out, it is the optimum of the last working set.
    """
    size = working_set_size(count_free(start.x, program.low, program.high))
    residuals = hinges.residuals(start.x)
    distances = np.abs(residuals)
    is_kept = _least(distances, size)
    best = None
    growth = 1
    for _ in range(MAX_ROUNDS):
        is_linear = (residuals > 0) & ~is_kept
        multipliers = hinges.weights * is_linear
        smaller = program._replace(costs=program.costs + multipliers @ hinges.rows)
        change = EXPECTED_CHANGE * kth_least(distances, growth * size)
        found = solve_from_inside(smaller, hinges.subset(is_kept), start, change, tolerance)
        if found is None:
            if growth > 1 or is_kept.all():
                break
            growth = GROWTH
            is_kept |= _least(distances, growth * size)
            continue
        optimum, multipliers[is_kept] = found
        best = optimum, multipliers

        after = hinges.residuals(optimum.x)
        has_crossed = ~is_kept & ((after > 0) != is_linear)
        value = program.costs @ optimum.x + hinges.weights @ np.maximum(after, 0.0)
        cost = hinges.weights[has_crossed] @ np.abs(after[has_crossed])
        if cost <= NEGLIGIBLE_COST * tolerance * abs(value):
            break
        is_kept |= has_crossed & _least(-np.abs(after) * has_crossed, size)  # The furthest across.
        is_kept |= _least(np.abs(after), size)  # The nearest to their kinks now.
    return best


def _least(values: Array, count: int) -> Array:
    """A mask of this many of the least values, however many of them tie."""
    mask = np.zeros(len(values), dtype=bool)
    mask[values.argpartition(min(count, len(values) - 1))[:count]] = True
    return mask
