"""What a method for the closest optimal portfolio is given, and what it must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import cvxpy as cp

from cvxport.data.checks import Array
from cvxport.methods.search import Search


@dataclass
class Goal:
    """Make ``difference`` shortest, among points within a share ``slack`` of the optimum."""

    w: cp.Expression
    difference: cp.Expression
    slack: float
    path: dict[float, Array] = field(default_factory=dict)


class ClosestMethod(ABC):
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
    goal.path.clear()
    method._project(goal, search)
