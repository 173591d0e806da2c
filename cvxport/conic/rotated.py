"""Rotated second-order cones, u·v ≥ ‖z‖², which CVXPY writes as ‖(u − v, 2z)‖ ≤ u + v."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Program
from cvxport.data.checks import Array

#: A cone's first multiplier is raised by this fraction, so that rounding leaves it in the cone.
DUAL_CONE_MARGIN = 2e-15


def rotated_heads(program: Program) -> Array:
    """The first row of each rotated cone.

    The first two rows of such a cone are u + v and u − v, so they are recognised by having
    coefficients of the same absolute values.
    """
    first_rows = [
        rows[:, 0] for run, rows in program.runs() if run.kind == "second-order" and run.size >= 3
    ]
    if not first_rows:
        return np.empty(0, dtype=int)
    first = np.concatenate(first_rows)
    A = program.A
    # Rows are compared by the checksum Σⱼ (j + 1)|Aᵢⱼ|, computed only over the span of the cones.
    span = slice(A.indptr[first[0]], A.indptr[first[-1] + 2])
    terms = np.abs(A.data[span]) * (1.0 + A.indices[span])
    checksums = np.bincount(program.entry_rows[span], terms, A.shape[0])
    return first[(checksums[first] == checksums[first + 1]) & (checksums[first] > 0)]


def mixing(row_count: int, heads: Array, factor: float) -> Any:
    """The matrix that maps each pair of rows (a, b) to ``factor`` · (a + b, a − b).

    Row a is one of ``heads``, and b is the next. All other rows are unchanged. With a factor of ½,
    it maps the rows (u + v, u − v) of a rotated cone to (u, v), and a factor of 1 maps them back.
    """
    lengths = np.ones(row_count, dtype=int)
    lengths[heads] = lengths[heads + 1] = 2
    starts = np.append(0, lengths.cumsum())
    columns = np.arange(row_count).repeat(lengths)
    values = np.ones(starts[-1])
    # The identity matrix, with a 2 × 2 block at each head.
    blocks = starts[heads, None] + np.arange(4)
    columns[blocks] = heads[:, None] + [0, 1, 0, 1]
    values[blocks] = [factor, factor, factor, -factor]
    return sp.csr_array((values, columns, starts), shape=(row_count, row_count))
