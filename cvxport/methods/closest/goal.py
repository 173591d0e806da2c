"""What a method for the closest optimal portfolio is given, and what it must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import cvxpy as cp

from cvxport.data.checks import Array
from cvxport.methods.search import Search


@dataclass
class Goal:
    """The task: minimise ‖difference‖ over the points that are optimal for a problem.

    A point counts as optimal if its objective is within the fraction ``slack`` of the optimum.
    """

    w: cp.Expression  # The portfolio.
    difference: cp.Expression
    slack: float
    # A path-following method leaves here the weights at each value of its barrier parameter.
    path: dict[float, Array] = field(default_factory=dict)


class ClosestMethod(ABC):
    """An algorithm for ``solve_closest``."""

    name: ClassVar[str]

    @abstractmethod
    def _obstacle(self, problem: cp.Problem, goal: Goal) -> str | None:
        """Why the method does not apply; None if it does."""

    @abstractmethod
    def _project(self, goal: Goal, search: Search) -> None:
        """Leave the closest point in ``search``, with a bound on the problem's own objective."""


def obstacle_to_goal(method: ClosestMethod, problem: cp.Problem, goal: Goal) -> str | None:
    return method._obstacle(problem, goal)


def pursue(method: ClosestMethod, goal: Goal, search: Search) -> None:
    """Run the method, which leaves its answer in ``search``."""
    goal.path.clear()
    method._project(goal, search)
