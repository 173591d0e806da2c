"""The sizes of a variable's entries relative to one another.

Portfolio weights are all of one size, but numbers of shares are not. In ``prices @ shares`` the
terms are of one size, so the size of each entry is proportional to one over its price. A variable
that is tied to such a variable entry by entry, as in ``t >= shares``, gets the same proportions.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cvxport.conic.compile.scaling.layout import Layout
from cvxport.conic.program import Program
from cvxport.data.checks import Array
from cvxport.data.sparse import run_starts

#: If the estimated sizes of a variable's entries are all within this factor of one another, they
#: get the same unit. The estimates are not accurate enough to act on a smaller spread.
MIN_SIZE_SPREAD = 30.0
#: A coefficient below this fraction of the largest in its constraint is ignored as rounding error.
#: An example is a riskless asset's computed deviation from its mean.
NEGLIGIBLE_COEFFICIENT = 1e-13
#: To limit the time taken, a variable's entries are sized from at most this many constraints, those
#: in which it has most coefficients.
MAX_CONSTRAINTS = 6
#: To limit the time taken, only this many variables, the longest, get a size for each entry.
MAX_VARIABLES = 40


class _Coefficients(NamedTuple):
    """The nonzero coefficients of one CVXPY variable, in the order of their rows."""

    row: Array
    #: Which entry of the variable each coefficient multiplies.
    entry: Array
    #: The absolute value of each coefficient.
    size: Array
    #: Whether the coefficient's row also contains other entries of the same variable.
    is_summed: Array


def entry_shapes(program: Program, layout: Layout) -> Array:
    """A relative size for each column. Only ratios within one CVXPY variable are meaningful."""
    rows, columns, sizes, constraint_of_row = _all_coefficients(program, layout)
    variables = layout.variable_of_column[columns]
    lengths = np.bincount(layout.variable_of_column)
    starts = lengths.cumsum() - lengths
    lengths[layout.variable_of_column[layout.booleans]] = 0

    # Collect the coefficients of each continuous variable that has several entries.
    pending = {}
    for variable in (-lengths).argsort(kind="stable")[:MAX_VARIABLES].tolist():
        if lengths[variable] > 1:
            own = variables == variable
            row = rows[own]
            is_repeat = row[1:] == row[:-1]
            is_summed = np.zeros(len(row), dtype=bool)
            is_summed[1:] = is_repeat
            is_summed[:-1] |= is_repeat
            entry = columns[own] - starts[variable]
            pending[variable] = _Coefficients(row, entry, sizes[own], is_summed)

    shapes = np.ones(program.width)
    row_sizes = np.zeros(len(constraint_of_row))  # Counting only the variables sized so far.
    while pending:
        variable = _first_tied(pending, row_sizes)
        if variable is not None:
            # Size each entry so that its term matches the rest of its row.
            found = pending.pop(variable)
            used = ~found.is_summed & (row_sizes[found.row] > 0)
            weights = found.size[used] / row_sizes[found.row[used]]
        else:
            # Take the variable that is most often summed, and give the terms of its sums one size.
            variable = max(pending, key=lambda each: np.count_nonzero(pending[each].is_summed))
            found = pending.pop(variable)
            used = found.is_summed
            weights = found.size[used]
        length = lengths[variable]
        shape = _shape(constraint_of_row[found.row[used]], found.entry[used], weights, length)
        shapes[starts[variable] : starts[variable] + length] = shape
        if pending:
            row_sizes += np.bincount(found.row, found.size * shape[found.entry], len(row_sizes))
    return shapes


def _all_coefficients(program: Program, layout: Layout) -> tuple[Array, Array, Array, Array]:
    """The row, column and absolute value of each coefficient, and the constraint of each row.

    A risk measure sums over the entries of its argument, so each counts as one more row of A.
    """
    A = program.A
    rows = program.entry_rows
    columns = A.indices
    sizes = np.abs(A.data)
    constraints = layout.constraint_of_row
    arguments = [link.argument.matrix for link in layout.links]
    if arguments:
        new_rows = [np.full(each.nnz, A.shape[0] + k) for k, each in enumerate(arguments)]
        rows = np.concatenate([rows, *new_rows])
        columns = np.concatenate([columns, *(each.indices for each in arguments)])
        sizes = np.concatenate([sizes, *(np.abs(each.data) for each in arguments)])
        new_constraints = constraints.max(initial=-1) + 1 + np.arange(len(arguments))
        constraints = np.concatenate([constraints, new_constraints])
    return rows, columns, sizes, constraints


def _first_tied(pending: dict[int, _Coefficients], row_sizes: Array) -> int | None:
    """The first variable that has a single entry in some row whose size is already known."""
    for variable, coefficients in pending.items():
        if row_sizes[coefficients.row[~coefficients.is_summed]].any():
            return variable
    return None


def _shape(constraint: Array, entry: Array, weight: Array, length: int) -> Array:
    """The relative sizes of a variable's entries, as one over their weights in the constraints.

    The three arrays describe one coefficient at each position. Where the constraints disagree about
    an entry, the largest weight is used.
    """
    # A constraint's profile is the total weight that it gives each entry.
    runs = pairwise([*run_starts(constraint).tolist(), len(constraint)])
    profiles: list[Array] = []
    for start, end in sorted(runs, key=lambda run: run[1] - run[0], reverse=True)[:MAX_CONSTRAINTS]:
        profile = np.bincount(entry[start:end], weight[start:end], length)
        profile[profile <= NEGLIGIBLE_COEFFICIENT * profile.max()] = 0.0
        profiles.append(profile)

    # Each constraint has an arbitrary scale, so divide its profile by a typical ratio to the others
    # before combining them. The upper quartile is used, as a few tiny weights do not affect it.
    combined, *others = sorted(profiles, key=np.count_nonzero, reverse=True) or [np.zeros(length)]
    for profile in others:
        in_both = (profile > 0) & (combined > 0)
        if in_both.any():
            ratios = np.sort(profile[in_both] / combined[in_both])
            combined = np.maximum(combined, profile / ratios[3 * len(ratios) // 4])
        elif not combined.any():
            combined = profile

    known = combined[combined > 0]
    if not known.size or known.max() < MIN_SIZE_SPREAD * known.min():
        return np.ones(length)
    geometric_mean = np.exp(np.log(known).mean())
    return geometric_mean / np.where(combined > 0, combined, geometric_mean)
