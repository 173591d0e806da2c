"""A table whose rows are a Dask array. Dask does all the scheduling, and recomputes what a lost
worker held.
"""

import uuid
from collections.abc import Sequence
from functools import partial
from itertools import compress
from typing import Any

import dask
import numpy as np
from dask.delayed import Delayed

from cvxport.data.blocks import Blocks, Work
from cvxport.data.checks import Array
from cvxport.data.table import Table
from cvxport.errors import InputError


class DaskBlocks(Blocks):
    """The items are Dask's delayed values; or, given ``build``, what that makes from the items of
    ``sources``.
    """

    def __init__(self, *sources: Sequence[Any], build: Work | None = None) -> None:
        self.items, self.sources, self.build = sources[0], sources, build

    def map(self, work: Work, *arguments: Any) -> Blocks:
        return DaskBlocks(dask.persist(*self._tasks(work, arguments)))

    def collect(self, work: Work, *arguments: Any) -> Sequence[Any]:
        return dask.compute(*self._tasks(work, arguments))

    def lazily(self, work: Work, *arguments: Any) -> "DaskBlocks":
        # A task of its own would hide the size of the rows behind it, and Dask would move them
        # between workers.
        spread = {
            place: each.items for place, each in enumerate(arguments) if isinstance(each, Blocks)
        }
        common = [None if place in spread else each for place, each in enumerate(arguments)]
        return DaskBlocks(
            *self.sources,
            *spread.values(),
            build=partial(_call, self.build, work, common, list(spread)),
        )

    def _tasks(self, work: Work, arguments: Sequence[Any]) -> list[Any]:
        results = self.lazily(work, *arguments)
        # Dask learns how long tasks take by the first word of their names.
        task, name = (
            dask.delayed(results.build, pure=False),
            f"{work.__name__.strip('_')}-{uuid.uuid4().hex}",
        )
        return [
            task(*items, dask_key_name=(name, k)) for k, items in enumerate(zip(*results.sources))
        ]


class DaskTable(Table):
    """The rows are never persisted here: they are read afresh in each pass, unless the caller
    persisted them.
    """

    def __init__(self, values: Any) -> None:
        if np.isnan(values.shape).any():
            raise InputError(
                "the Dask array's shape is unknown; call its compute_chunk_sizes() first"
            )
        super().__init__(values, in_memory=False)
        whole_rows = values.rechunk({1: -1})
        heights = np.array(whole_rows.chunks[0])
        self.ends = np.cumsum(heights)[heights > 0]
        self.starts = self.ends - heights[heights > 0]
        self._chunks = DaskBlocks(list(compress(_delayed_chunks(whole_rows), heights > 0)))

    def blocks(self) -> Blocks:
        return self._chunks.lazily(_table, Blocks(self.starts.tolist()))

    def split(self, vector: Array | None) -> Blocks:
        if vector is None:
            return Blocks([None] * len(self.starts))
        if not vector.strides[0]:  # One number, repeated.
            return DaskBlocks(
                [
                    dask.delayed(np.broadcast_to)(vector[0], int(size))
                    for size in self.ends - self.starts
                ]
            )
        return DaskBlocks(
            dask.persist(*(dask.delayed(part.copy()) for part in np.split(vector, self.starts[1:])))
        )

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


def _delayed_chunks(column: Any) -> list[Any]:
    """A delayed value for each chunk of an array that is one chunk wide."""
    if hasattr(column, "to_delayed"):
        return list(column.to_delayed()[:, 0])
    # Under Dask's query planning an array has no such method, but has the graph and the keys of any
    # collection.
    planned = column.optimize()
    graph = planned.__dask_graph__()
    return [Delayed(key, graph) for (key,) in planned.__dask_keys__()]


def _call(build: Work | None, work: Work, common: list[Any], places: list[int], *items: Any) -> Any:
    first = len(items) - len(places)
    own = dict(zip(places, items[first:]))
    return work(
        build(*items[:first]) if build else items[0],
        *(own.get(k, each) for k, each in enumerate(common)),
    )


def _table(rows: Any, start: int) -> Table:
    return Table(
        np.ma.filled(rows.astype(float), np.nan) if np.ma.is_masked(rows) else np.asarray(rows),
        start=start,
    )


def _rows(table: Table, index: Array) -> Array:
    return table.rows(
        index[(table.start <= index) & (index < table.start + table.count)] - table.start
    )
