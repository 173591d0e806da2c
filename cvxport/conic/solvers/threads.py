"""Keeping the thread pools of two BLAS libraries from competing for the processor.

NumPy's and SciPy's wheels each bring their own OpenBLAS. After a call, a library's threads
busy-wait for more work, so alternating between the two can be ten times slower than using one
thread. During a solve, every BLAS but NumPy's is therefore limited to one thread.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController


class _Limit:
    """The count of running solves, and the pools' numbers of threads before the first of them.

    The pools belong to the whole process, so the first solve sets the limit and the last lifts it.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.solves = 0
        self.before: list[int] = []


_limit = _Limit()
if hasattr(os, "register_at_fork"):
    # A child needs a new lock, since a thread that held the old one does not exist there.
    os.register_at_fork(after_in_child=lambda: setattr(_limit, "lock", threading.Lock()))


@cache
def _other_pools() -> list[Any]:
    """The BLAS thread pools other than NumPy's; none if NumPy shares its BLAS with the rest."""
    pools = ThreadpoolController().select(user_api="blas").lib_controllers
    others = [
        pool for pool in pools if not {"numpy", "numpy.libs"} & set(Path(pool.filepath).parts[-3:])
    ]
    return others if len(others) < len(pools) else []


def _set_threads(pool: Any, count: int) -> None:
    if pool.num_threads == count:
        return
    pool.set_num_threads(count)
    # Newer versions of threadpoolctl let only one thread set OpenBLAS's limits, and ignore the
    # others until that thread gives up control.
    if hasattr(pool, "clear_controlling_thread"):
        pool.clear_controlling_thread()


@contextmanager
def one_pool() -> Iterator[None]:
    """Limit every BLAS but NumPy's to one thread, within this context."""
    with _limit.lock:
        if not _limit.solves:
            _limit.before = [pool.num_threads for pool in _other_pools()]
            for pool in _other_pools():
                _set_threads(pool, 1)
        _limit.solves += 1
    try:
        yield
    finally:
        with _limit.lock:
            _limit.solves -= 1
            if not _limit.solves:
                for pool, count in zip(_other_pools(), _limit.before):
                    _set_threads(pool, count)
