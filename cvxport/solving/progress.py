"""A line, on the terminal or in a notebook, that shows how a long solve is going."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from cvxport.errors import InputError
from cvxport.proof.result import Step

#: Whether to show progress, or a function to call with each step. None shows it for long solves.
Progress = bool | Callable[[Step], Any] | None

#: Progress appears only after this many seconds, unless the user passed ``progress=True``.
QUIET_SECONDS = 1.0
#: The least time, in seconds, between two updates of the progress line in a notebook.
REFRESH_SECONDS = 0.2


@contextmanager
def observing(progress: Progress) -> Iterator[Callable[[Step], Any] | None]:
    """Yield the function to call after each iteration, if any."""
    if callable(progress):
        yield progress
        return
    if not isinstance(progress, bool | None):
        raise InputError(
            f"progress must be True, False, None or a function of one step, not {progress!r}"
        )
    delay = 0.0 if progress else QUIET_SECONDS
    if progress is False:
        yield None
    elif _is_in_jupyter():
        with _notebook_line(delay) as show:
            yield show
    elif progress or (sys.stderr is not None and sys.stderr.isatty()):
        with _live_line(delay) as show:
            yield show
    else:
        yield None


def _summary(step: Step) -> str:
    figures = {"value": (step.value, ".8g"), "bound": (step.bound, ".8g"), "gap": (step.gap, ".1e")}
    known = [
        f"{name} {figure:{style}}"
        for name, (figure, style) in figures.items()
        if figure is not None
    ]
    return "  ".join([step.method, f"iteration {step.iteration}", *known])


def _is_in_jupyter() -> bool:
    return "ipykernel" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextmanager
def _notebook_line(delay: float) -> Iterator[Callable[[Step], None]]:
    """One output that is rewritten in place, and emptied at the end. It needs no widgets."""
    from IPython.display import DisplayHandle

    handle = DisplayHandle()
    started = time.perf_counter()
    last_shown: float | None = None  # Seconds from the start to the latest update.

    def show(step: Step) -> None:
        nonlocal last_shown
        elapsed = time.perf_counter() - started
        due = delay if last_shown is None else last_shown + REFRESH_SECONDS
        if elapsed >= due:
            write = handle.display if last_shown is None else handle.update
            write({"text/plain": f"{elapsed:.0f} s  {_summary(step)}"}, raw=True)
            last_shown = elapsed

    try:
        yield show
    finally:
        if last_shown is not None:
            handle.update({"text/plain": ""}, raw=True)


@contextmanager
def _live_line(delay: float) -> Iterator[Callable[[Step], None]]:
    """One line on stderr that is rewritten in place; off a terminal, a new line for each step."""
    from rich.console import Console, Group
    from rich.live import Live

    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda step: print(_summary(step), file=sys.stderr)
        return
    started = time.perf_counter()
    latest = "solving"

    def show(step: Step) -> None:
        nonlocal latest
        latest = _summary(step)

    def render() -> Any:
        elapsed = time.perf_counter() - started
        return f"{elapsed:.0f} s  {latest}" if elapsed >= delay else Group()

    with Live(console=console, get_renderable=render, transient=True, redirect_stdout=False):
        yield show
