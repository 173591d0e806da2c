"""The variables of a program that only stand for the larger of two affine functions, as those of
trading costs do.
"""

from typing import NamedTuple

import numpy as np

from cvxport.conic.program import Program
from cvxport.data.checks import Array


class Kinks(NamedTuple):
    """Each of these ``columns`` has a cost, and a ``first`` and a ``second`` row of its own that
    hold it up.

    A floor beside two other rows is left out: an absolute value has one, and does not need it.
    """

    columns: Array
    first: Array
    second: Array

    @classmethod
    def none(cls) -> "Kinks":
        return cls(*[np.empty(0, dtype=int)] * 3)

    @classmethod
    def of(cls, program: Program) -> "Kinks":
        A, rows, width = program.A, program.entry_rows, program.width
        holds_up, is_general = (
            program.rows("nonnegative")[rows] & (A.data < 0),
            np.diff(A.indptr)[rows] > 1,
        )
        counts, general = (
            np.bincount(A.indices, minlength=width),
            np.bincount(A.indices, is_general, width),
        )
        is_kink = (
            (program.q > 0)
            & (np.diff(program.P.indptr) == 0)
            & (np.bincount(A.indices, ~holds_up, width) == 0)
        )
        is_kink &= (general == 2) | ((general == 1) & (counts == 2))
        is_shared = np.bincount(rows, is_kink[A.indices], len(program.b))[rows] > 1
        is_kink[A.indices[is_shared]] = False
        entries = np.flatnonzero(is_kink[A.indices])
        entries = entries[np.lexsort((~is_general[entries], A.indices[entries]))]
        starts = counts[is_kink].cumsum() - counts[is_kink]
        return cls(np.flatnonzero(is_kink), rows[entries[starts]], rows[entries[starts + 1]])
