"""Telling when an iteration has stopped making progress, so that another method can take over."""

import numpy as np

from cvxport.data.checks import Array

#: An error below this is rounding, and halving it is no progress.
NOISE = 1e-13


class Stall:
    """It is reached when none of some errors has fallen to half its least value for ``patience``
    steps.
    """

    def __init__(self, patience: int) -> None:
        self.patience, self._waited = patience, 0
        self._least: Array | float = np.inf

    def is_reached(self, *errors: float) -> bool:
        sizes = np.maximum(errors, NOISE)
        halved = sizes < self._least / 2
        self._least, self._waited = (
            np.where(halved, sizes, self._least),
            0 if halved.any() else self._waited + 1,
        )
        return self._waited >= self.patience
