"""Independent tasks, run here or on the user's executor, with a bar that counts them."""

import pickle
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, redirect_stderr
from typing import Any

from cvxport.errors import InputError

#: Each task may carry a copy of the data, so no more than this many are handed over at once.
MOST_PENDING = 128
#: The bar is drawn again at most this often.
REFRESH_SECONDS = 0.1


def check_executor(executor: Any, *functions: Any) -> None:
    """Refuse now what would fail obscurely in a worker."""
    if not isinstance(executor, Executor | None):
        raise InputError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor() or"
            f" Dask's client.get_executor(), not {executor!r}"
        )
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(functions)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                "a process pool can run only what it can pickle, such as a function at the top of"
                f" a module: {error}"
            ) from None


def in_order(
    tasks: Iterable[Callable[[], Any]], executor: Executor | None
) -> Generator[Any, None, None]:
    """What each task returns, in the order given. Closing the generator cancels the tasks that have
    not begun.
    """
    if executor is None:
        yield from (task() for task in tasks)
        return
    pending: deque[Future[Any]] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(task))
            if len(pending) == MOST_PENDING:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def no_progress(steps: int) -> None:
    """Stands in for a bar that is not shown."""


@contextmanager
def progress_bar(progress: bool | None, title: str, total: int) -> Iterator[Callable[[int], Any]]:
    """Yield the function that moves the bar by so many steps. By default only a terminal shows it."""
    if not isinstance(progress, bool | None):
        raise InputError(f"progress must be True, False or None, not {progress!r}")
    if progress is False or not (progress or (sys.stderr is not None and sys.stderr.isatty())):
        yield no_progress
        return

    from rich.console import Console
    from rich.file_proxy import FileProxy
    from rich.progress import MofNCompleteColumn, Progress

    class AboveTheBar(FileProxy):
        def isatty(self) -> bool:
            return False  # Or each solve would draw a line of its own over the bar.

    console = Console(file=sys.stderr)
    bar = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=not progress,
        auto_refresh=False,  # A thread that draws could hold a lock just as a process pool forks.
        redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
    )
    task, drawn = bar.add_task(title, total=total), time.perf_counter()

    def advance(steps: int) -> None:
        nonlocal drawn
        bar.advance(task, steps)
        if time.perf_counter() - drawn > REFRESH_SECONDS:
            bar.refresh()
            drawn = time.perf_counter()

    with bar, redirect_stderr(AboveTheBar(console, console.file)):
        yield advance
