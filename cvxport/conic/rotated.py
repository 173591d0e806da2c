"""Rotated second-order cones, u·v ≥ ‖z‖², which CVXPY writes as ‖(u − v, 2z)‖ ≤ u + v."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Program
from cvxport.data.checks import Array


def rotated_heads(program: Program) -> Array:
    """The first row of each such cone. It is known by its first two rows, which differ only in
    their signs.
    """
    heads = [
        rows[:, 0] for run, rows in program.runs() if run.kind == "second-order" and run.size >= 3
    ]
    if not heads:
        return np.empty(0, dtype=int)
    first, A = np.concatenate(heads), program.A
    # The entries of other rows are not needed.
    span = slice(A.indptr[first[0]], A.indptr[first[-1] + 2])
    fingerprints = np.bincount(
        program.entry_rows[span], np.abs(A.data[span]) * (1.0 + A.indices[span]), A.shape[0]
    )
    own = fingerprints[first]
    return first[(own == fingerprints[first + 1]) & (own > 0)]


def mixing(height: int, heads: Array, factor: float) -> Any:
    """The matrix that replaces each head and the row after it by ``factor`` times their sum and
    difference.
    """
    lengths = np.ones(height, dtype=int)
    lengths[heads] = lengths[heads + 1] = 2
    starts = np.append(0, lengths.cumsum())
    columns, values = np.arange(height).repeat(lengths), np.ones(starts[-1])
    blocks = starts[heads, None] + np.arange(4)
    columns[blocks] = heads[:, None] + [0, 1, 0, 1]
    values[blocks] = [factor, factor, factor, -factor]
    return sp.csr_array((values, columns, starts), shape=(height, height))
