"""The variables of a program that stand for a broken line in one other variable, as a short part or a trade does."""

from typing import NamedTuple

import numpy as np

from cvxport.conic.program import Program
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths


class Breaks(NamedTuple):
    """Each of the ``columns`` is at least two lines in its ``variable``, and lowering it never does harm.

    The arrays of pairs have the line that is higher to the left of the break first. A line comes from one of the
    ``rows``, in which the column has minus the ``entries``. Any other row that holds it up is taken to be implied.
    """

    columns: Array
    variables: Array
    rows: Array
    entries: Array
    slopes: Array
    intercepts: Array
    is_own: Array  # A mask of all the rows that hold them up.

    @property
    def places(self) -> Array:
        """Where the two lines cross."""
        return (self.intercepts[0] - self.intercepts[1]) / (self.slopes[1] - self.slopes[0])

    @classmethod
    def of(cls, program: Program, is_curved: Array) -> "Breaks":
        """Those whose variable ``is_curved``, and which are not so themselves."""
        A, width = program.A, program.width
        flat = np.flatnonzero(~is_curved[A.indices])
        rows, columns, entries = program.entry_rows[flat], A.indices[flat], A.data[flat]
        lengths, is_inequality = row_lengths(A)[rows], program.rows("nonnegative")[rows]
        others = np.where(lengths == 2, 2 * A.indptr[rows] + 1 - flat, flat)  # The row's other entry.
        is_line = (lengths == 2) & is_curved[A.indices[others]] & (entries < 0)
        is_floor = (lengths == 1) & (entries < 0)
        lines, floors = np.bincount(columns, is_line, width), np.bincount(columns, is_floor, width)
        misfits = np.bincount(columns, ~(is_inequality & (is_line | is_floor | (entries > 0))), width)
        fits = (program.q >= 0) & (misfits == 0) & ((lines == 2) | ((lines == 1) & (floors == 1)))

        chosen = np.flatnonzero(fits[columns] & (is_line | (is_floor & (lines[columns] == 1))))
        pairs = chosen[columns[chosen].argsort(kind="stable")].reshape(-1, 2).T
        slopes = np.where(is_line[pairs], A.data[others[pairs]] / -entries[pairs], 0.0)
        variables = np.where(is_line[pairs], A.indices[others[pairs]], -1)
        is_sound = (slopes[0] != slopes[1]) & ((variables[0] == variables[1]) | (variables.min(axis=0) < 0))
        fits[columns[pairs[0, ~is_sound]]] = False
        pairs = np.where(slopes[0] < slopes[1], pairs, pairs[::-1])[:, is_sound]

        is_own = np.zeros(len(program.b), dtype=bool)
        is_own[rows[fits[columns] & (entries < 0)]] = True
        slopes, intercepts = np.sort(slopes[:, is_sound], axis=0), program.b[rows[pairs]] / entries[pairs]
        variables = variables.max(axis=0)[is_sound]
        return cls(columns[pairs[0]], variables, rows[pairs], -entries[pairs], slopes, intercepts, is_own)
