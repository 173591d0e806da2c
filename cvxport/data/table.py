"""Sums and selections over the rows of a tall matrix, in blocks, so that no copy of it is ever
made.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import daxpy

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.errors import UnsupportedProblemError

BLOCK_ENTRIES = 1 << 19
CACHED_ENTRIES = 1 << 16  # A copy of this size is still in the processor's cache when it is used.
SAMPLE_ROWS = 512
NEEDS_MEMORY = (
    "it needs all the scenarios in memory, and these are memory-mapped or a Dask array; "
    "if they are small enough, load them with Scenarios(numpy.array(returns))"
)


class Table:
    """An N × n matrix of any real type, with all sums in float64. One *pass* is the cost of
    ``times``.

    ``start`` is the number of its first row, if it is one block of a larger table.
    """

    def __init__(self, values: Array, in_memory: bool = True, start: int = 0) -> None:
        self.values, self.in_memory, self.start = values, in_memory, start
        self.count, self.width = values.shape

    def blocks(self) -> Blocks:
        """A table for each block of rows."""
        return Blocks([self])

    def split(self, vector: Array | None) -> Blocks:
        """A vector with an entry per row, divided like the rows."""
        return Blocks([vector])

    def require_memory(self) -> None:
        if not self.in_memory:
            raise UnsupportedProblemError(f"this method does not fit: {NEEDS_MEMORY}")

    def times(self, x: Array) -> Array:
        if self.values.dtype == float:
            return self.values @ x
        product = np.empty(self.count)
        for part, rows in self.pieces(cached=True):
            np.dot(rows, x, out=product[part])
        return product

    def rows(self, index: Array | slice) -> Array:
        if isinstance(index, slice) or not self.values.flags.c_contiguous:
            return self.values[index].astype(float, copy=False)
        return self.values.take(index, axis=0).astype(float, copy=False)

    def sample(self) -> Array:
        """A few hundred evenly spaced rows, for judging magnitudes."""
        return self.rows(slice(None, None, max(1, self.count // SAMPLE_ROWS)))

    def combine(self, weights: Array, index: Array | None = None) -> Array:
        """Σⱼ weightsⱼ rowⱼ, over all rows or over those in ``index``."""
        if index is None and self.values.dtype == float:
            return np.ascontiguousarray(weights) @ self.values
        # Reading in order beats picking out this many.
        if index is not None and len(index) > self.count // 4:
            dense = np.zeros(self.count)
            dense[index] = weights
            return self.combine(dense)
        parts = (
            np.ascontiguousarray(weights[part]) @ rows
            for part, rows in self.pieces(index, cached=True)
        )
        return sum(parts, np.zeros(self.width))

    def scatter(self, weights: Array, centre: Array, index: Array | None = None) -> Array:
        """Σⱼ weightsⱼ (rowⱼ − centre)(rowⱼ − centre)ᵀ."""
        total = np.zeros((self.width, self.width))
        for part, rows in self.pieces(index):
            spread, roots = rows - centre, np.sqrt(weights[part])
            # One number takes half the time.
            spread *= roots[0] if (roots == roots[0]).all() else roots[:, None]
            total += spread.T @ spread
        return total

    def group_sums(
        self, weights: Array, groups: Array, count: int, index: Array | None = None
    ) -> Array:
        """``combine`` for each of ``count`` groups at once; ``groups`` numbers the group of each
        row.
        """
        total = np.zeros((count, self.width))
        for part, rows in self.pieces(index):
            columns = np.arange(len(rows) + 1)
            total += (
                sp.csc_array((weights[part], groups[part], columns), shape=(count, len(rows)))
                @ rows
            )
        return total

    def pieces(
        self, index: Array | None = None, cached: bool = False
    ) -> Iterator[tuple[slice, Array]]:
        """All rows, or those in ``index``, in runs, each with its place. ``cached`` runs are the
        shorter ones.
        """
        step = (
            max(CACHED_ENTRIES // self.width, 16)
            if cached
            else max(BLOCK_ENTRIES // self.width, 2 * self.width)
        )
        for start in range(0, self.count if index is None else len(index), step):
            part = slice(start, start + step)
            yield part, self.rows(part if index is None else index[part])


class ColumnTable(Table):
    """A table with a second copy by columns, so that a portfolio of a few assets costs only its
    share of a pass.
    """

    def __init__(self, values: Array) -> None:
        super().__init__(np.ascontiguousarray(values))
        self.columns = np.ascontiguousarray(values.T)

    def times(self, x: Array) -> Array:
        held = np.flatnonzero(x)
        if len(held) > self.width // 2:
            return x @ self.columns
        total = np.zeros(self.count)
        terms = [(self.columns[column], x[column]) for column in held]
        # Runs this short stay in the cache.
        for start in range(0, self.count, 8192):
            length = min(8192, self.count - start)
            for values, weight in terms:
                total = daxpy(values, total, n=length, a=weight, offx=start, offy=start)
        return total
