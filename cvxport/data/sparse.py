"""Small operations on sparse matrices, without the overhead of SciPy's general ones."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxport.data.checks import Array


def compressed(matrix: Any) -> Any:
    """The matrix in CSR form. SciPy is ten times slower on a dense one."""
    if not isinstance(matrix, np.ndarray) or matrix.ndim != 2:
        return matrix if isinstance(matrix, sp.csr_array) else sp.csr_array(matrix)
    height, width = matrix.shape
    kind = np.int32 if matrix.size < 2**31 else np.int64
    columns, starts = np.tile(np.arange(width, dtype=kind), height), np.arange(height + 1, dtype=kind) * width
    full = sp.csr_array((np.array(matrix, dtype=float, order="C").ravel(), columns, starts), shape=matrix.shape)
    full.eliminate_zeros()
    return full


def padded(matrix: Any, width: int, height: int | None = None) -> Any:
    """The matrix in CSR form, with empty columns and rows added up to this size."""
    matrix = compressed(matrix)
    height = matrix.shape[0] if height is None else height
    if matrix.shape == (height, width):
        return matrix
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


class Entries(NamedTuple):
    """A matrix as a list of entries, in any order. Those in the same place add up."""

    rows: Array
    columns: Array
    values: Array

    @classmethod
    def joined(cls, parts: Sequence["Entries"]) -> "Entries":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts)))

    def where(self, which: Array) -> "Entries":
        return Entries(self.rows[which], self.columns[which], self.values[which])

    def lowered(self, rows: int) -> "Entries":
        return Entries(self.rows + rows, self.columns, self.values)

    def times(self, factors: Array | float) -> "Entries":
        """Each row times its factor."""
        return Entries(self.rows, self.columns, self.values * (factors[self.rows] if np.ndim(factors) else factors))  # type: ignore[index]

    def taken(self, rows: Array, height: int) -> "Entries":
        """The matrix of these rows, out of ``height``. They may repeat."""
        lengths = np.bincount(self.rows, minlength=height)
        starts, counts = (lengths.cumsum() - lengths)[rows], lengths[rows]
        places = np.arange(counts.sum()) + (starts - (counts.cumsum() - counts)).repeat(counts)
        chosen = self.rows.argsort(kind="stable")[places]
        return Entries(np.arange(len(rows)).repeat(counts), self.columns[chosen], self.values[chosen])

    def merged(self, width: int) -> "Entries":
        """With one entry in each place, no zeros, and the rows in order."""
        places = self.rows * width + self.columns
        order = places.argsort(kind="stable")
        places = places[order]
        is_first = np.ones(len(places), dtype=bool)
        is_first[1:] = places[1:] != places[:-1]
        firsts = is_first.nonzero()[0]
        totals = self.values[order] if is_first.all() else np.add.reduceat(self.values[order], firsts)
        kept = totals != 0
        chosen = order[firsts[kept]]
        return Entries(self.rows[chosen], self.columns[chosen], totals[kept])

    def to_csr(self, height: int, width: int) -> Any:
        """The rows must be in order. The entries stay as they are, and ``data`` can be overwritten."""
        starts = np.searchsorted(self.rows, np.arange(height + 1))
        return sp.csr_array((self.values, self.columns, starts), shape=(height, width))


def pairs_within(groups: Array) -> tuple[Array, Array]:
    """The positions of every two entries that are in the same group. The groups should be small."""
    order = groups.argsort(kind="stable")
    ordered, firsts, seconds = groups[order], [order[:0]], [order[:0]]
    for lag in range(1, len(groups)):
        same = (ordered[lag:] == ordered[:-lag]).nonzero()[0]
        if not same.size:
            break
        firsts.append(order[same])
        seconds.append(order[same + lag])
    return np.concatenate(firsts), np.concatenate(seconds)
