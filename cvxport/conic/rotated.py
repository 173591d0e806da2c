"""Rotated second-order cones, u·v ≥ ‖z‖², which CVXPY writes as ‖(u − v, 2z)‖ ≤ u + v."""

from typing import Any

import numpy as np

from cvxport.conic.program import Program
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries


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
    diagonal = np.ones(row_count)
    diagonal[heads] = factor
    diagonal[heads + 1] = -factor
    every = np.arange(row_count)
    rows = np.concatenate([every, heads, heads + 1])
    columns = np.concatenate([every, heads + 1, heads])
    values = np.concatenate([diagonal, np.full(2 * len(heads), factor)])
    return Entries(rows, columns, values).merged(row_count).to_csr(row_count, row_count)
