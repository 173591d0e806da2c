"""A line, on the terminal or in a notebook, that shows how a long solve is going."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from cvxport.errors import InputError
from cvxport.proof.result import Step

Progress = bool | Callable[[Step], Any] | None

#: Solves shorter than this show nothing, unless asked to.
QUIET_SECONDS = 1.0
#: A notebook's line is rewritten this often at most.
REFRESH_SECONDS = 0.2


@contextmanager
def observing(progress: Progress) -> Iterator[Callable[[Step], Any] | None]:
    """Yield the function to call after each iteration, if any."""
    if callable(progress):
        yield progress
    elif not isinstance(progress, bool | None):
        raise InputError(
            f"progress must be True, False, None or a function of one step, not {progress!r}"
        )
    elif progress is not False and _is_in_jupyter():
        with _notebook_line(0.0 if progress else QUIET_SECONDS) as show:
            yield show
    elif progress is False or not (progress or (sys.stderr is not None and sys.stderr.isatty())):
        yield None
    else:
        with _live_line(0.0 if progress else QUIET_SECONDS) as show:
            yield show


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

    handle, started, shown = DisplayHandle(), time.perf_counter(), list[float]()

    def show(step: Step) -> None:
        elapsed = time.perf_counter() - started
        if elapsed >= (shown[-1] + REFRESH_SECONDS if shown else delay):
            (handle.update if shown else handle.display)(
                {"text/plain": f"{elapsed:.0f} s  {_summary(step)}"}, raw=True
            )
            shown.append(elapsed)

    try:
        yield show
    finally:
        if shown:
            handle.update({"text/plain": ""}, raw=True)


@contextmanager
def _live_line(delay: float) -> Iterator[Callable[[Step], None]]:
    from rich.console import Console, Group
    from rich.live import Live

    console, started, latest = Console(stderr=True), time.perf_counter(), ["solving"]
    if not console.is_terminal:
        yield lambda step: print(_summary(step), file=sys.stderr)
        return

    def render() -> Any:
        elapsed = time.perf_counter() - started
        return f"{elapsed:.0f} s  {latest[0]}" if elapsed >= delay else Group()

    with Live(console=console, get_renderable=render, transient=True, redirect_stdout=False):
        yield lambda step: latest.__setitem__(0, _summary(step))
