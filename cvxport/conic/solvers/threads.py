"""Keeping the BLAS libraries' thread pools from fighting.

NumPy's and SciPy's wheels bring an OpenBLAS each. After a call its threads spin for a while,
waiting for more, so taking turns between the two can be ten times slower than using one thread.
During a solve only NumPy's has threads.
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
    """The pools are the process's, so the first solve to start sets the limit, and the last to end
    lifts it.
    """

    def __init__(self) -> None:
        self.lock, self.solves, self.before = threading.Lock(), 0, list[int]()


_limit = _Limit()
if hasattr(os, "register_at_fork"):  # The thread that held the lock does not exist in the child.
    os.register_at_fork(after_in_child=lambda: setattr(_limit, "lock", threading.Lock()))


@cache
def _other_pools() -> list[Any]:
    """The pools besides NumPy's. Where NumPy has none of its own, all share one, and there is no
    fight.
    """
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
    # others until it lets go.
    if hasattr(pool, "clear_controlling_thread"):
        pool.clear_controlling_thread()


@contextmanager
def one_pool() -> Iterator[None]:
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
