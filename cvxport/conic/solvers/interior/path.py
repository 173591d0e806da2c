"""The loop of a path-following method: a Newton step on the path's equations, shortened by Armijo's
rule.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from cvxport.data.checks import Array

Iterate = TypeVar("Iterate", bound=tuple[Array, ...])

#: A step goes at most this share of the way to where a slack or a multiplier would be zero.
TO_BOUNDARY = 0.99
#: A residual may rise by this much, which is rounding error, and still count as having fallen.
ROUNDING = 1e-13


class Path(ABC, Generic[Iterate]):
    """Equations F(point) = 0, with a barrier parameter that the caller lowers between steps."""

    #: Armijo's rule: the share of the promised fall that is asked for, how a step shrinks, and how
    #: short it may get.
    sufficient: float
    shrink: float
    shortest: float

    @abstractmethod
    def newton_direction(self, point: Iterate) -> tuple[Iterate, float]:
        """The direction, and the longest step along it that stays inside."""

    @abstractmethod
    def residual(self, point: Iterate) -> float:
        """‖F‖, or infinity at a point that is not allowed."""


def follow(path: Path[Iterate], point: Iterate) -> Iterator[tuple[Iterate, float]]:
    """Each new point, and the length of the step to it. It ends when no step can be taken."""
    while True:
        # Where there is no optimum the path runs off, and overflow is how it ends.
        with np.errstate(all="ignore"):
            try:
                direction, length = path.newton_direction(point)
            except np.linalg.LinAlgError:
                return
            before = path.residual(point)
            while True:
                trial = point._make(here + length * way for here, way in zip(point, direction))  # type: ignore[attr-defined]
                after = path.residual(trial)
                if (
                    after <= (1 - path.sufficient * length) * before + ROUNDING
                    or not length > path.shortest
                ):
                    break
                length *= path.shrink
        if not np.isfinite(after):
            return
        yield (point := trial), length


def step_to_boundary(positive: Array, change: Array) -> float:
    """The longest step, up to 1, that keeps these entries positive."""
    return 1 / max(1.0, np.max(-change / positive, initial=0) / TO_BOUNDARY)
