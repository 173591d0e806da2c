"""The range that each variable has at every feasible point, from the linear rows, by interval arithmetic."""

import numpy as np

from cvxport.conic.program import Program
from cvxport.data.checks import Array

MOST_ROUNDS = 8
#: Each limit is widened by this share of the terms that it came from, which covers the rounding in their sum.
WIDENING = 1e-13


def implied_ranges(program: Program, low: Array, high: Array, ceiling: float = np.inf) -> tuple[Array, Array]:
    """Narrow ``low`` and ``high``, for the points whose objective is at most ``ceiling``. If they cross there is none.

    In a row a @ y ≤ b, each term is at most b less the least that the other terms can be.
    """
    rows, columns, entries, b = _inequalities(program, ceiling)
    low, high, is_positive = low.copy(), high.copy(), entries > 0
    for _ in range(MOST_ROUNDS):
        ends, widths = np.count_nonzero(np.isfinite([low, high])), high - low
        least = entries * np.where(is_positive, low[columns], high[columns])
        endless = np.isinf(least)
        least[endless] = 0.0
        others_are_finite = np.bincount(rows, endless, len(b))[rows] == endless
        slack = b - np.bincount(rows, least, len(b)) + WIDENING * (np.abs(b) + np.bincount(rows, np.abs(least), len(b)))
        limits = (slack[rows] + least) / entries
        for side, narrow, is_side in ((high, np.minimum, is_positive), (low, np.maximum, ~is_positive)):
            narrow.at(side, columns[others_are_finite & is_side], limits[others_are_finite & is_side])
        has_narrowed = np.count_nonzero(np.isfinite([low, high])) > ends or (high - low < 0.9 * widths).any()
        if (low > high).any() or not has_narrowed:
            break
    return low, high


def _inequalities(program: Program, ceiling: float) -> tuple[Array, Array, Array, Array]:
    """The rows, columns and entries of a matrix M, and limits b, such that M y ≤ b.

    An equation is two inequalities. The objective's quadratic part is never negative, so its linear part is one.
    """
    A, height, row = program.A, len(program.b), program.entry_rows
    twice = program.rows("zero")[row] & (A.data != 0)
    once = twice | (program.rows("nonnegative")[row] & (A.data != 0))
    costly = np.flatnonzero(program.q) if ceiling < np.inf else row[:0]
    return (
        np.concatenate([row[once], row[twice] + height, np.full(len(costly), 2 * height)]),
        np.concatenate([A.indices[once], A.indices[twice], costly]),
        np.concatenate([A.data[once], -A.data[twice], program.q[costly]]),
        np.concatenate([program.b, -program.b, [ceiling - program.offset if costly.size else 0.0]]),
    )
