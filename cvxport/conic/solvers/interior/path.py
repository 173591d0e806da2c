"""The loop of a path-following method: Newton steps, shortened by Armijo's rule."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from cvxport.data.checks import Array

Iterate = TypeVar("Iterate", bound=tuple[Array, ...])

#: A step goes at most this fraction of the way to where a slack or a multiplier would be zero.
TO_BOUNDARY = 0.99
#: Armijo's test allows the residual's norm this much more, in scaled units, for rounding error.
RESIDUAL_ROUNDING_ERROR = 1e-13


class Path(ABC, Generic[Iterate]):
    """Equations F(point) = 0, with a barrier parameter that the caller lowers between steps."""

    #: Armijo's rule accepts a step of length α if ‖F‖ falls by the fraction ``sufficient`` · α.
    sufficient: float
    #: The factor by which a rejected step is shortened.
    shrink: float
    #: A step of at most this length is taken even if Armijo's rule rejects it.
    shortest: float

    @abstractmethod
    def newton_direction(self, point: Iterate) -> tuple[Iterate, float]:
        """Newton's direction, and the longest step along it that stays in the interior."""

    @abstractmethod
    def residual(self, point: Iterate) -> float:
        """‖F‖, or infinity at a point that is not allowed."""


def follow(path: Path[Iterate], point: Iterate) -> Iterator[tuple[Iterate, float]]:
    """Yield each new point and the length of the step to it, until no step can be taken."""
    while True:
        # If there is no optimum the iterates diverge and overflow, which is not worth a warning.
        with np.errstate(all="ignore"):
            try:
                direction, length = path.newton_direction(point)
            except np.linalg.LinAlgError:
                return
            before = path.residual(point)
            while True:
                moved = (part + length * change for part, change in zip(point, direction))
                trial = point._make(moved)  # type: ignore[attr-defined]
                after = path.residual(trial)
                allowed = (1 - path.sufficient * length) * before + RESIDUAL_ROUNDING_ERROR
                if after <= allowed or not length > path.shortest:
                    break
                length *= path.shrink
        if not np.isfinite(after):
            return
        point = trial
        yield point, length


def step_to_boundary(positive: Array, change: Array) -> float:
    """The longest step, up to 1, that keeps these entries positive."""
    return 1 / max(1.0, np.max(-change / positive, initial=0) / TO_BOUNDARY)
