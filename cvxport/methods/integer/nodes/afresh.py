"""The interface of the node solvers, and the general one, which solves each node from scratch.

The nodes of a tree are convex relaxations that differ only in the bounds on the integer variables.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cvxport.data.checks import Array
from cvxport.methods.integer.model import IntegerModel
from cvxport.proof.integer.boxes import BoxBound


class Effort(Enum):
    """How accurately to solve a node's relaxation."""

    #: Only estimate the objective, and prove no bound. This is for strong branching.
    ESTIMATE = auto()
    #: Prove a bound, with enough accuracy to prune the node or to branch on it.
    NORMAL = auto()
    #: Solve to the node solver's full accuracy. This is for the root and for candidate incumbents.
    FULL = auto()


class Relaxation(NamedTuple):
    """The result of solving a node's continuous relaxation, in scaled units."""

    #: A lower bound on the node's objective, proven from a dual point.
    bound: float
    #: The objective according to the numerical solver. It is not proven.
    value: float
    #: The solution. It is empty if the solver found none.
    y: Array = np.empty(0)
    #: The bound together with the integer variables' reduced costs, if the node solver has them.
    dual_bound: BoxBound | None = None
    #: Whether y is known to solve the relaxation itself, and not just an outer approximation of it.
    is_exact: bool = True


class Nodes:
    """The general node solver: each node is a new cone program with the true risk measures.

    It fits any problem, and is the slowest. The subclasses are faster on the problems they fit.
    """

    #: Whether a node is cheap enough to solve many extra ones, for strong branching and heuristics.
    is_fast = False
    #: Whether solutions have full accuracy, so that the final incumbent need not be solved again.
    is_accurate = True

    def __init__(self, model: IntegerModel) -> None:
        self.model = model
        self.solves = 0

    def solve(self, low: Array, high: Array, effort: Effort = Effort.NORMAL) -> Relaxation:
        """Solve the relaxation with the integer variables between low and high."""
        self.solves += 1
        return self.solve_from_scratch(low, high)

    def solve_from_scratch(self, low: Array, high: Array) -> Relaxation:
        """Solve as a cone program. With all integers fixed, the point may become the incumbent."""
        is_leaf = (low == high).all()
        solution = self.model.try_pattern(low) if is_leaf else self.model.relax(low, high)
        y = solution.y if solution.has_point else np.empty(0)
        return Relaxation(solution.bound, solution.bound, y)

    def lower_ceiling(self, ceiling: float) -> None:
        """Let later proofs of bounds ignore points whose objective exceeds ``ceiling``."""
