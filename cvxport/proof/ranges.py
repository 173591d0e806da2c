"""The range that each variable has at every feasible point, from the linear rows, by interval arithmetic."""

import numpy as np

from cvxport.conic.program import Program
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths

MOST_ROUNDS = 8
#: Each limit is widened by this share of the terms that it came from, which covers the rounding in their sum.
WIDENING = 1e-13


def implied_ranges(program: Program, low: Array, high: Array, ceiling: float = np.inf) -> tuple[Array, Array]:
    """Narrow ``low`` and ``high``, for the points whose objective is at most ``ceiling``. If they cross there is none.

    In a row a @ y ≤ b, each term is at most b less the least that the other terms can be.
    """
    rows, columns, entries, b = _inequalities(program, ceiling)
    low, high, is_positive = np.maximum(low, _floors(program)), high.copy(), entries > 0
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


def _floors(program: Program) -> Array:
    """Lower limits that only a pair of rows implies: t ≥ x and t ≥ −x add up to t ≥ 0, as for an absolute value."""
    A, floors = program.A, np.full(program.width, -np.inf)
    # Rows that differ only in their signs have one key. Any two rows may be added, so a wrong pair does no harm.
    keys = np.bincount(program.entry_rows, np.abs(A.data) * np.sqrt(2.0 + A.indices), len(program.b))
    rows = (program.rows("nonnegative") & (row_lengths(A) > 1)).nonzero()[0]
    rows = rows[np.argsort(keys[rows], kind="stable")]
    is_twin = keys[rows[:-1]] == keys[rows[1:]]
    if is_twin.any():
        first, second = rows[:-1][is_twin], rows[1:][is_twin]
        sums, limits = A[first] + A[second], program.b[first] + program.b[second]  # Terms that cancel are dropped.
        lone = np.flatnonzero(np.diff(sums.indptr) == 1)
        columns, entries = sums.indices[sums.indptr[lone]], sums.data[sums.indptr[lone]]
        least = (limits[lone] / entries)[entries < 0]
        np.maximum.at(floors, columns[entries < 0], least - WIDENING * np.abs(least))
    return floors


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
