"""Calls in another process, so that an abort or a hang ends one call and not the caller."""

import multiprocessing
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, Self

#: Seconds. A call that takes longer is taken to hang.
PATIENCE = 180.0


class AbortError(Exception):
    """The process died or hung during a call."""


class Worker:
    """One process that serves many calls, and is replaced when it dies. Use it in a ``with``
    statement.
    """

    def __init__(self, patience: float = PATIENCE) -> None:
        self.patience = patience
        self.process = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stop()

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The function's answer. The function, its arguments and the answer must all be fit to
        pickle.
        """
        if self.process is None:
            self._start()
        self.pipe.send((function, arguments))
        if not self.pipe.poll(self.patience):
            self._stop()
            raise AbortError(f"there was no answer in {self.patience:g} s")
        try:
            answer, failure = self.pipe.recv()
        except (EOFError, ConnectionError):
            self.process.join()
            code = self.process.exitcode
            self._stop()
            raise AbortError(f"the process aborted with exit code {code}") from None
        if failure:
            raise RuntimeError(f"{function.__name__}{arguments} failed in the worker:\n{failure}")
        return answer

    def _start(self) -> None:
        # A fork would inherit the locks of the solvers' threads.
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,), daemon=True)
        self.process.start()
        far_end.close()

    def _stop(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.join()
            self.pipe.close()
            self.process = None


def _serve(pipe: Connection) -> None:
    while True:
        try:
            function, arguments = pipe.recv()
        except EOFError:  # The caller has gone.
            return
        try:
            pipe.send((function(*arguments), ""))
        except Exception:
            pipe.send((None, traceback.format_exc()))
