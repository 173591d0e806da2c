"""A line on the terminal that shows how a long solve is going."""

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


@contextmanager
def observing(progress: Progress) -> Iterator[Callable[[Step], Any] | None]:
    """Yield the function to call after each iteration, if any."""
    if callable(progress):
        yield progress
    elif not isinstance(progress, bool | None):
        raise InputError(f"progress must be True, False, None or a function of one step, not {progress!r}")
    elif progress is False or not (progress or (sys.stderr is not None and sys.stderr.isatty())):
        yield None
    else:
        with _live_line(0.0 if progress else QUIET_SECONDS) as show:
            yield show


def _summary(step: Step) -> str:
    figures = {"value": (step.value, ".8g"), "bound": (step.bound, ".8g"), "gap": (step.gap, ".1e")}
    known = [f"{name} {figure:{style}}" for name, (figure, style) in figures.items() if figure is not None]
    return "  ".join([step.method, f"iteration {step.iteration}", *known])


@contextmanager
def _live_line(delay: float) -> Iterator[Callable[[Step], None]]:
    from rich.console import Console, Group
    from rich.live import Live

    console, started, latest = Console(stderr=True), time.perf_counter(), ["solving"]
    if not (console.is_terminal or console.is_jupyter):
        yield lambda step: print(_summary(step), file=sys.stderr)
        return

    def render() -> Any:
        elapsed = time.perf_counter() - started
        return f"{elapsed:.0f} s  {latest[0]}" if elapsed >= delay else Group()

    with Live(console=console, get_renderable=render, transient=True, redirect_stdout=False):
        yield lambda step: latest.__setitem__(0, _summary(step))
