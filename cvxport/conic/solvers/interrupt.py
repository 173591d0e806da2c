"""Letting Ctrl-C, or any exception from a signal handler, stop a solver that is running outside Python.

Handlers run in the main thread, between two lines of Python. Inside a solver that is never, or else it is in a
callback, where the solver would swallow the exception. So the solver gets a thread of its own.
"""

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from typing import Any, TypeVar

Answer = TypeVar("Answer")

#: A convex program with less than this many entries times rows or columns is solved before anybody can press a key.
BRIEF = 1e7
#: Seconds between looks for a signal that the system gave to another thread.
POLL = 0.05


def is_brief(matrix: Any) -> bool:
    return bool(matrix.nnz * min(matrix.shape) < BRIEF)


def interruptibly(solve: Callable[[], Answer], stop: Callable[[], Any]) -> Answer:
    """Call ``solve``, which must release the GIL. On an exception in this thread, ``stop`` it and raise that."""
    if threading.current_thread() is not threading.main_thread():
        return solve()
    with ThreadPoolExecutor(1, "cvxport") as pool:
        return interruptibly_in(pool, solve, stop)


def interruptibly_in(pool: Executor, solve: Callable[[], Answer], stop: Callable[[], Any]) -> Answer:
    """The same, in a thread of this pool."""
    running = None
    try:
        running = pool.submit(contextvars.copy_context().run, solve)
        while not wait([running], POLL).done:
            pass
    except BaseException:
        stop()
        while running is not None and not running.cancel() and not wait([running], POLL).done:
            stop()  # A solver that had not yet started did not hear.
        raise
    return running.result()
