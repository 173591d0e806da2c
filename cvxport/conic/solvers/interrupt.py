"""Letting Ctrl-C, or any exception from a signal handler, stop a solver in native code.

Python runs signal handlers only in the main thread, between two lines of Python. While that thread
is inside a solver, a handler either never runs, or runs in a callback where the solver swallows the
exception. So the solver runs in a thread of its own, and the main thread waits for it.
"""

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

Answer = TypeVar("Answer")

#: A convex program whose matrix has nonzeros × min(rows, columns) below this is solved too quickly
#: for Ctrl-C to matter, and does not need a thread.
INSTANT_WORK = 1e7
#: In seconds, how often the waiting thread wakes to handle a signal that another thread received.
POLL_SECONDS = 0.05


class DaemonPool(Executor):
    """A pool of daemon threads, which accepts jobs even after the main thread has ended.

    ``ThreadPoolExecutor`` refuses them from then on.
    """

    def __init__(self, max_threads: int, name: str) -> None:
        self._name = name
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = SimpleQueue()
        self._idle = threading.Semaphore(0)
        self._unstarted = threading.Semaphore(max_threads)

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


def solves_instantly(matrix: Any) -> bool:
    """Whether a convex program with this sparse matrix is too small to need interrupting."""
    return bool(matrix.nnz * min(matrix.shape) < INSTANT_WORK)


def interruptibly(solve: Callable[[], Answer], stop: Callable[[], Any]) -> Answer:
    """Run ``solve`` in another thread. If this one gets an exception, call ``stop`` and re-raise.

    ``solve`` must release the GIL.
    """
    main = threading.main_thread()
    # Only the main thread gets signals. In an atexit handler it has ended, and pools refuse jobs.
    if threading.current_thread() is not main or not main.is_alive():
        return solve()
    with ThreadPoolExecutor(1, "cvxport") as pool:
        return interruptibly_in(pool, solve, stop)


def interruptibly_in(
    pool: Executor, solve: Callable[[], Answer], stop: Callable[[], Any]
) -> Answer:
    """Like ``interruptibly``, with ``solve`` running in a thread of this pool."""
    running = None
    try:
        running = pool.submit(contextvars.copy_context().run, solve)
        while not wait([running], POLL_SECONDS).done:
            pass
    except BaseException:
        stop()
        # Repeat the request until the job ends: a solver that had not yet started missed it.
        while running is not None and not running.cancel():
            if wait([running], POLL_SECONDS).done:
                break
            stop()
        raise
    return running.result()
