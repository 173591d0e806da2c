"""A table whose rows are a Dask array. Dask does all the scheduling, and recomputes what a lost worker held."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask
import numpy as np

from cvxport.data.blocks import Blocks, Work
from cvxport.data.checks import Array
from cvxport.data.table import Table
from cvxport.errors import InputError


class DaskBlocks(Blocks):
    """The items are Dask's delayed values."""

    def map(self, work: Work, *arguments: Any) -> Blocks:
        return DaskBlocks(dask.persist(*self.lazily(work, *arguments).items))

    def lazily(self, work: Work, *arguments: Any) -> Blocks:
        spread = {place: each for place, each in enumerate(arguments) if isinstance(each, Blocks)}
        # Inside a partial, the common arguments are hidden from Dask, which would search them for tasks.
        common = [None if place in spread else each for place, each in enumerate(arguments)]
        call = dask.delayed(partial(_call, work, common, list(spread)), name=None, pure=False)
        return DaskBlocks([call(*items) for items in zip(self.items, *(each.items for each in spread.values()))])

    def collect(self, work: Work, *arguments: Any) -> Sequence[Any]:
        return dask.compute(*self.lazily(work, *arguments).items)


class DaskTable(Table):
    """The rows are never persisted here: they are read afresh in each pass, unless the caller persisted them."""

    def __init__(self, values: Any) -> None:
        if np.isnan(values.shape).any():
            raise InputError("the Dask array's shape is unknown; call its compute_chunk_sizes() first")
        super().__init__(values, in_memory=False)
        whole_rows = values.rechunk({1: -1})
        heights = np.array(whole_rows.chunks[0])
        self.ends = np.cumsum(heights)[heights > 0]
        self.starts = self.ends - heights[heights > 0]
        self._chunks = DaskBlocks(list(whole_rows.to_delayed()[heights > 0, 0]))

    def blocks(self) -> Blocks:
        return self._chunks.lazily(_table, Blocks(self.starts.tolist()))

    def split(self, vector: Array | None) -> Blocks:
        if vector is None:
            return Blocks([None] * len(self.starts))
        if not vector.strides[0]:  # One number, repeated.
            return DaskBlocks([dask.delayed(np.broadcast_to)(vector[0], int(size)) for size in self.ends - self.starts])
        return DaskBlocks(dask.persist(*(dask.delayed(part.copy()) for part in np.split(vector, self.starts[1:]))))

    def times(self, x: Array) -> Array:
        return np.concatenate(self.blocks().collect(Table.times, x))

    def rows(self, index: Array | slice) -> Array:
        wanted = np.arange(*index.indices(self.count)) if isinstance(index, slice) else index
        unique, order = np.unique(wanted, return_inverse=True)
        return np.concatenate(self.blocks().collect(_rows, unique))[order]

    def combine(self, weights: Array, index: Array | None = None) -> Array:
        return self.blocks().sum(Table.combine, self._dense(weights, index))

    def scatter(self, weights: Array, centre: Array, index: Array | None = None) -> Array:
        return self.blocks().sum(Table.scatter, self._dense(weights, index), centre)

    def _dense(self, weights: Array, index: Array | None) -> Blocks:
        return self.split(weights if index is None else np.bincount(index, weights, self.count))


def _call(work: Work, common: list[Any], places: list[int], item: Any, *own: Any) -> Any:
    given = dict(zip(places, own))
    return work(item, *(given.get(place, each) for place, each in enumerate(common)))


def _table(rows: Any, start: int) -> Table:
    return Table(np.asarray(rows), start=start)


def _rows(table: Table, index: Array) -> Array:
    return table.rows(index[(table.start <= index) & (index < table.start + table.count)] - table.start)
