"""Solving the nodes of a tree: one convex relaxation after another, which differ only in the
integers' ranges.
"""

from typing import NamedTuple

import numpy as np

from cvxport.data.checks import Array
from cvxport.methods.integer.model import IntegerModel
from cvxport.proof.integer.boxes import BoxBound

#: How hard to try: an estimate with no proof, enough to branch on, or all the digits.
GLANCE, BRIEF, THOROUGH = 0, 1, 2


class Relaxation(NamedTuple):
    """Only ``bound`` is proven. ``value`` is the solver's word, and y is empty if it found no
    point.
    """

    bound: float
    value: float
    y: Array = np.empty(0)
    margins: BoxBound | None = None
    # Whether y solves the relaxation itself, and not just an outer approximation of it.
    is_exact: bool = True


class Nodes:
    """Solves each node afresh, as a cone program with the true measures. That fits anything, and is
    the slowest way.
    """

    #: Whether a node is cheap enough to solve on speculation.
    is_quick = False
    #: Whether solutions have all their digits, so that the best needs no polishing.
    is_accurate = True

    def __init__(self, model: IntegerModel) -> None:
        self.model, self.solves = model, 0

    def solve(self, low: Array, high: Array, effort: int = BRIEF) -> Relaxation:
        self.solves += 1
        return self.afresh(low, high)

    def afresh(self, low: Array, high: Array) -> Relaxation:
        solution = (
            self.model.try_pattern(low) if (low == high).all() else self.model.relax(low, high)
        )
        return Relaxation(
            solution.bound, solution.bound, solution.y if solution.has_point else np.empty(0)
        )

    def lower_ceiling(self, ceiling: float) -> None:
        """Take note that points with an objective above this no longer matter."""
