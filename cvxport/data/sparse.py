"""Small operations on CSR matrices, without the overhead of SciPy's general ones."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.data.checks import Array


def padded(matrix: Any, width: int, height: int | None = None) -> Any:
    """The matrix in CSR form, with empty columns and rows added up to this size."""
    matrix = sp.csr_array(matrix)
    height = matrix.shape[0] if height is None else height
    starts = np.concatenate([matrix.indptr, np.full(height - matrix.shape[0], matrix.indptr[-1])])
    return sp.csr_array((matrix.data, matrix.indices, starts), shape=(height, width))


def selector(columns: Array, width: int, factor: Array | float = 1.0) -> Any:
    """The matrix that picks these entries out of a vector, times a factor."""
    entries = np.ones(len(columns)) * factor
    return sp.csr_array((entries, columns, np.arange(len(columns) + 1)), shape=(len(columns), width))


def row_numbers(matrix: Any) -> Array:
    """The row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def rescaled(matrix: Any, rows: Array | None, columns: Array) -> Any:
    """diag(rows) @ matrix @ diag(columns), for a CSR matrix."""
    entries = matrix.data * columns[matrix.indices]
    if rows is not None:
        entries *= np.repeat(rows, np.diff(matrix.indptr))
    return sp.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def largest_in_rows(matrix: Any) -> Array:
    largest = np.zeros(matrix.shape[0])
    filled = np.diff(matrix.indptr) > 0
    if filled.any():
        largest[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][filled])
    return largest
