"""Finding the variables that stand for the larger of two affine functions, as in a trading cost."""

from typing import NamedTuple

import numpy as np

from cvxport.conic.program import Program
from cvxport.data.checks import Array


class Kinks(NamedTuple):
    """The epigraph variables t of a program that equal max(f(y), g(y)) at the optimum.

    Each has a positive linear cost, and is bounded below by two rows that contain no other such
    variable. An absolute value has a third row, t ≥ 0, which the other two imply and is not listed.
    """

    #: The column of each variable t.
    columns: Array
    #: The row t ≥ f(y) of each.
    first: Array
    #: The row t ≥ g(y) of each. If one of the two rows is a simple bound on t, it is this one.
    second: Array

    @classmethod
    def none(cls) -> "Kinks":
        return cls(*[np.empty(0, dtype=int)] * 3)

    @classmethod
    def of(cls, program: Program) -> "Kinks":
        A, rows, width = program.A, program.entry_rows, program.width
        # For each entry of A: does it bound its variable below, and has its row other variables?
        bounds_below = program.rows("nonnegative")[rows] & (A.data < 0)
        is_general = np.diff(A.indptr)[rows] > 1

        counts = np.bincount(A.indices, minlength=width)
        general_counts = np.bincount(A.indices, is_general, width)
        has_linear_cost = (program.q > 0) & (np.diff(program.P.indptr) == 0)
        is_only_bounded_below = np.bincount(A.indices, ~bounds_below, width) == 0
        has_two_pieces = (general_counts == 2) | ((general_counts == 1) & (counts == 2))
        is_kink = has_linear_cost & is_only_bounded_below & has_two_pieces
        in_row_with_another = np.bincount(rows, is_kink[A.indices], len(program.b))[rows] > 1
        is_kink[A.indices[in_row_with_another]] = False

        # Sort the entries by variable, with each variable's simple bounds last.
        entries = np.flatnonzero(is_kink[A.indices])
        entries = entries[np.lexsort((~is_general[entries], A.indices[entries]))]
        starts = counts[is_kink].cumsum() - counts[is_kink]
        return cls(np.flatnonzero(is_kink), rows[entries[starts]], rows[entries[starts + 1]])
