"""Sums and selections over the rows of a tall matrix, in blocks, so that no copy of it is ever made."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import daxpy

from cvxport.data.checks import Array

BLOCK_ENTRIES = 1 << 19
SAMPLE_ROWS = 512


class Table:
    """An N × n matrix. One *pass* is the cost of ``times``."""

    def __init__(self, values: Array) -> None:
        self.values = values
        self.count, self.width = values.shape

    def times(self, x: Array) -> Array:
        return self.values @ x

    def rows(self, index: Array | slice) -> Array:
        if isinstance(index, slice) or not self.values.flags.c_contiguous:
            return self.values[index]
        return self.values.take(index, axis=0)

    def sample(self) -> Array:
        """A few hundred evenly spaced rows, for judging magnitudes."""
        return self.rows(slice(None, None, max(1, self.count // SAMPLE_ROWS)))

    def combine(self, weights: Array, index: Array | None = None) -> Array:
        """Σⱼ weightsⱼ rowⱼ, over all rows or over those in ``index``."""
        if index is None:
            return weights @ self.values
        if len(index) > self.count // 4:  # Reading everything in order beats picking out this many.
            dense = np.zeros(self.count)
            dense[index] = weights
            return self.combine(dense)
        return sum((weights[part] @ rows for part, rows in self._blocks(index)), np.zeros(self.width))

    def scatter(self, weights: Array, centre: Array, index: Array | None = None) -> Array:
        """Σⱼ weightsⱼ (rowⱼ − centre)(rowⱼ − centre)ᵀ."""
        total = np.zeros((self.width, self.width))
        for part, rows in self._blocks(index):
            spread = rows - centre
            spread *= np.sqrt(weights[part])[:, None]
            total += spread.T @ spread
        return total

    def group_sums(self, weights: Array, groups: Array, count: int, index: Array | None = None) -> Array:
        """``combine`` for each of ``count`` groups at once; ``groups`` numbers the group of each row."""
        total = np.zeros((count, self.width))
        for part, rows in self._blocks(index):
            columns = np.arange(len(rows) + 1)
            total += sp.csc_array((weights[part], groups[part], columns), shape=(count, len(rows))) @ rows
        return total

    def _blocks(self, index: Array | None) -> Iterator[tuple[slice, Array]]:
        step = max(BLOCK_ENTRIES // self.width, 2 * self.width)
        for start in range(0, self.count if index is None else len(index), step):
            part = slice(start, start + step)
            yield part, self.rows(part if index is None else index[part])


class ColumnTable(Table):
    """A table with a second copy by columns, so that a portfolio of a few assets costs only its share of a pass."""

    def __init__(self, values: Array) -> None:
        super().__init__(np.ascontiguousarray(values))
        self.columns = np.ascontiguousarray(values.T)

    def times(self, x: Array) -> Array:
        held = np.flatnonzero(x)
        if len(held) > self.width // 2:
            return x @ self.columns
        total = np.zeros(self.count)
        for column in held:
            total = daxpy(self.columns[column], total, a=x[column])
        return total
