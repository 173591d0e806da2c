"""The range that each variable has at every feasible point, from the linear rows, by interval
arithmetic.

This is the bound tightening of a linear programming presolve.
"""

import numpy as np

from cvxport.conic.program import Program
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths

#: The rows are gone through at most this many times.
MOST_ROUNDS = 8
#: Another round follows only if a limit became finite, or a range shrank to below this fraction of
#: its width.
PROGRESS = 0.9
#: Each limit is widened by this fraction of the terms that it came from, which covers the rounding
#: in their sum.
WIDENING = 1e-13


def implied_ranges(
    program: Program, low: Array, high: Array, ceiling: float = np.inf
) -> tuple[Array, Array]:
    """Tighten ``low`` and ``high``, for the feasible points whose objective is at most ``ceiling``.

    In a row Σ aⱼyⱼ ≤ b, each term aⱼyⱼ is at most b less the least that the other terms can be. If
    some ``low`` ends above its ``high``, there is no such point.
    """
    rows, columns, entries, b = _inequalities(program, ceiling)
    low = np.maximum(low, _floors_from_pairs(program))
    high = high.copy()
    is_positive = entries > 0
    for _ in range(MOST_ROUNDS):
        finite_before = np.count_nonzero(np.isfinite([low, high]))
        widths_before = high - low

        # The least value of each term. Those that are −∞ are counted, and left out of the sums.
        least = entries * np.where(is_positive, low[columns], high[columns])
        is_infinite = np.isinf(least)
        least[is_infinite] = 0.0
        others_are_finite = np.bincount(rows, is_infinite, len(b))[rows] == is_infinite
        row_sizes = np.abs(b) + np.bincount(rows, np.abs(least), len(b))
        slack = b - np.bincount(rows, least, len(b)) + WIDENING * row_sizes

        # A positive coefficient gives its variable an upper limit, and a negative one a lower
        # limit.
        limits = (slack[rows] + least) / entries
        is_upper = others_are_finite & is_positive
        is_lower = others_are_finite & ~is_positive
        np.minimum.at(high, columns[is_upper], limits[is_upper])
        np.maximum.at(low, columns[is_lower], limits[is_lower])

        has_new_limit = np.count_nonzero(np.isfinite([low, high])) > finite_before
        has_shrunk = (high - low < PROGRESS * widths_before).any()
        if (low > high).any() or not (has_new_limit or has_shrunk):
            break
    return low, high


def _floors_from_pairs(program: Program) -> Array:
    """Lower limits that only a pair of rows implies: t ≥ x and t ≥ −x add up to t ≥ 0, as for an
    absolute value.
    """
    A = program.A
    floors = np.full(program.width, -np.inf)

    # Rows that differ only in their signs have the same hash. Any two rows may be added, so a wrong
    # pair does no harm.
    hashes = np.bincount(
        program.entry_rows, np.abs(A.data) * np.sqrt(2.0 + A.indices), len(program.b)
    )
    rows = (program.rows("nonnegative") & (row_lengths(A) > 1)).nonzero()[0]
    rows = rows[np.argsort(hashes[rows], kind="stable")]
    is_pair = hashes[rows[:-1]] == hashes[rows[1:]]
    if not is_pair.any():
        return floors
    first = rows[:-1][is_pair]
    second = rows[1:][is_pair]

    # Where the sum of a pair has one variable left, with a negative coefficient, it is a lower
    # limit.
    sums = A[first] + A[second]  # SciPy drops the entries that cancel.
    limits = program.b[first] + program.b[second]
    singles = np.flatnonzero(np.diff(sums.indptr) == 1)
    columns = sums.indices[sums.indptr[singles]]
    entries = sums.data[sums.indptr[singles]]
    least = (limits[singles] / entries)[entries < 0]
    np.maximum.at(floors, columns[entries < 0], least - WIDENING * np.abs(least))
    return floors


def _inequalities(program: Program, ceiling: float) -> tuple[Array, Array, Array, Array]:
    """The rows, columns and entries of a matrix M, and limits b, such that M y ≤ b.

    With m rows in A, rows 0 to m − 1 of M are the linear rows of A, and rows m to 2m − 1 are its
    equations negated. Row 2m is qᵀy + offset ≤ ceiling, which holds because the objective's
    quadratic part is never negative.
    """
    A = program.A
    m = len(program.b)
    row = program.entry_rows
    in_equation = program.rows("zero")[row] & (A.data != 0)
    in_linear_row = in_equation | (program.rows("nonnegative")[row] & (A.data != 0))
    in_objective = np.flatnonzero(program.q) if ceiling < np.inf else row[:0]
    return (
        np.concatenate(
            [row[in_linear_row], row[in_equation] + m, np.full(len(in_objective), 2 * m)]
        ),
        np.concatenate([A.indices[in_linear_row], A.indices[in_equation], in_objective]),
        np.concatenate([A.data[in_linear_row], -A.data[in_equation], program.q[in_objective]]),
        np.concatenate(
            [program.b, -program.b, [ceiling - program.offset if in_objective.size else 0.0]]
        ),
    )
