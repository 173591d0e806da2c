"""Letting Ctrl-C stop a solver that is running outside Python."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def deferred_interrupt() -> Iterator[Callable[..., bool]]:
    """Yield a callback that tells whether Ctrl-C was pressed, and raise KeyboardInterrupt on leaving if so.

    An exception cannot pass through a solver's C or Rust code, so the solver is asked to stop instead.
    """
    pressed: list[int] = []
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield lambda *_: bool(pressed)
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt
