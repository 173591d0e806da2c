"""Telling when an iteration has stopped making progress, so that another method can take over."""

import numpy as np

from cvxport.data.checks import Array

#: Errors below this are rounding error. They count as equal to it, so halving one is no progress.
SMALLEST_ERROR = 1e-13


class Stall:
    """A stopping test: no error has been halved in the last ``patience`` iterations.

    Each error is compared with the value that it had when it was last halved.
    """

    def __init__(self, patience: int) -> None:
        self.patience = patience
        self._steps_without_progress = 0
        self._reference: Array | float = np.inf

    def is_reached(self, *errors: float) -> bool:
        """Record one iteration's errors, and return whether the iteration has stalled."""
        sizes = np.maximum(errors, SMALLEST_ERROR)
        is_halved = sizes < self._reference / 2
        self._reference = np.where(is_halved, sizes, self._reference)
        self._steps_without_progress = 0 if is_halved.any() else self._steps_without_progress + 1
        return self._steps_without_progress >= self.patience
