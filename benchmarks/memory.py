"""100 × 10,000,000 scenarios in a 4 GB file of float32: memory-mapped, and on two Dask workers."""

import os
import tempfile
import tracemalloc
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dask
import dask.array as da
import numpy as np
import psutil
from distributed import Client, LocalCluster

import cvxport as cx
from benchmarks.harness import table, timed
from benchmarks.ours import problem_for
from cvxport.data.examples import random_moments
from cvxport.data.table import Table

ASSETS, COUNT, CHUNK = 100, 10_000_000, 1_000_000


def write(path: Path) -> None:
    stored, moments = (
        np.lib.format.open_memmap(path, "w+", np.float32, (COUNT, ASSETS)),
        random_moments(ASSETS),
    )
    for start in range(0, COUNT, 250_000):
        stored[start : start + 250_000] = moments.sample(250_000, seed=start, dof=5).returns
    stored.flush()


def chunk(path: Path, start: int) -> np.ndarray:
    return np.load(path, mmap_mode="r")[start : start + CHUNK]


def from_file(path: Path, measure: str) -> list[Any]:
    read, rows = Counter(), Table.rows

    def counted(self: Table, index: Any) -> np.ndarray:
        values = rows(self, index)
        read["rows"] += len(values)
        return values

    tracemalloc.start()
    with patch.object(Table, "rows", counted):
        seconds, result = timed(
            lambda: cx.solve(problem_for(np.load(path, mmap_mode="r"), measure)[0])
        )
    heap = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    cost = f"{heap / 1e6:.0f} MB of heap, {read['rows'] / COUNT:.1f} passes"
    return [measure, "file", f"{result.value:.9g}", result.gap, result.iterations, seconds, cost]


def on_cluster(
    returns: Any, measure: str, where: str, progress: Callable[[cx.Step], Any] | None = None
) -> list[Any]:
    before = psutil.net_io_counters(pernic=True)["lo"].bytes_sent
    seconds, result = timed(lambda: cx.solve(problem_for(returns, measure)[0], progress=progress))
    moved = psutil.net_io_counters(pernic=True)["lo"].bytes_sent - before
    cost = f"{moved / result.iterations / 1e6:.1f} MB moved per iteration"
    return [measure, where, f"{result.value:.9g}", result.gap, result.iterations, seconds, cost]


def ten_million() -> None:
    def rows(path: Path) -> Iterable[list[Any]]:
        yield from (from_file(path, measure) for measure in ("cvar", "evar"))
        # Dask would count the mapped pages as a worker's own memory, and spill them.
        settings = {
            "host": "127.0.0.1",
            "dashboard_address": None,
            "memory_limit": 0,
            "silence_logs": 50,
        }
        # It would copy chunks to idle workers.
        dask.config.set({"distributed.scheduler.work-stealing": False})
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
            Client(cluster) as client,
        ):

            def kill(step: cx.Step) -> None:
                if step.iteration == 2:
                    with suppress(OSError):
                        client.run(os._exit, 1, workers=[min(client.nthreads())])

            chunks = [dask.delayed(chunk)(path, start) for start in range(0, COUNT, CHUNK)]
            returns = da.concatenate(
                [da.from_delayed(each, (CHUNK, ASSETS), np.float32) for each in chunks]
            ).persist()
            yield from (on_cluster(returns, measure, "two workers") for measure in ("cvar", "evar"))
            yield on_cluster(returns, "cvar", "one of them killed", kill)

    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "returns.npy")
        table(
            "100 × 10,000,000",
            ["measure", "where", "value", "gap", "iterations", "seconds", "cost"],
            rows(path),
        )


PARTS = [ten_million]
