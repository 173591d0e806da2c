"""Letting Ctrl-C, or any exception from a signal handler, stop a solver that is running outside
Python.

Handlers run in the main thread, between two lines of Python. Inside a solver that is never, or else
it is in a callback, where the solver would swallow the exception. So the solver gets a thread of
its own.
"""

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

Answer = TypeVar("Answer")

#: A convex program with less than this many entries times rows or columns is solved before anybody
#: can press a key.
BRIEF = 1e7
#: Seconds between looks for a signal that the system gave to another thread.
POLL = 0.05


class DaemonPool(Executor):
    """A pool that serves for as long as any thread runs. ``ThreadPoolExecutor`` stops when the main
    thread ends.
    """

    def __init__(self, most_threads: int, name: str) -> None:
        self._name = name
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = SimpleQueue()
        self._idle = threading.Semaphore(0)
        self._unstarted = threading.Semaphore(most_threads)

    def submit(
        self, function: Callable[..., Answer], /, *arguments: Any, **keywords: Any
    ) -> Future[Answer]:
        if not self._idle.acquire(blocking=False) and self._unstarted.acquire(blocking=False):
            threading.Thread(target=self._serve, name=self._name, daemon=True).start()
        future: Future[Answer] = Future()
        self._jobs.put((future, partial(function, *arguments, **keywords)))
        return future

    def _serve(self) -> None:
        while True:
            _fulfil(*self._jobs.get())
            self._idle.release()


def _fulfil(future: Future[Answer], job: Callable[[], Answer]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(job())
        except BaseException as error:
            future.set_exception(error)


def is_brief(matrix: Any) -> bool:
    return bool(matrix.nnz * min(matrix.shape) < BRIEF)


def interruptibly(solve: Callable[[], Answer], stop: Callable[[], Any]) -> Answer:
    """Call ``solve``, which must release the GIL. On an exception in this thread, ``stop`` it and
    raise that.
    """
    main = threading.main_thread()
    # In an atexit handler no pool takes work.
    if threading.current_thread() is not main or not main.is_alive():
        return solve()
    with ThreadPoolExecutor(1, "cvxport") as pool:
        return interruptibly_in(pool, solve, stop)


def interruptibly_in(
    pool: Executor, solve: Callable[[], Answer], stop: Callable[[], Any]
) -> Answer:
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
