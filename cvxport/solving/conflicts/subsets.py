"""Solves on subsets of a problem's constraints: is one feasible, and what can it reach?"""

import time

import cvxpy as cp

from cvxport.atoms.readable import sides
from cvxport.errors import CvxportError, InfeasibleError
from cvxport.methods.search import Search
from cvxport.solving.driver import run

Constraints = list[cp.Constraint]


class Subsets:
    """Feasibility tests and extreme values for subsets of constraints, under one deadline.

    Known answers are reused: a subset of a feasible set is feasible, and a superset of an
    infeasible set is infeasible. ``errors`` has the failures that left a feasibility test
    undecided.
    """

    def __init__(self, deadline: float) -> None:
        self.deadline = deadline
        self.errors: list[CvxportError] = []
        self._feasible: list[set[cp.Constraint]] = []
        self._infeasible: list[set[cp.Constraint]] = []

    def is_feasible(self, subset: Constraints) -> bool:
        """False only if the subset is proven infeasible.

        An undecided test counts as feasible, so a constraint is never wrongly dropped from a
        conflict.
        """
        if self._is_known_infeasible(subset):
            return False
        if subset and not any(known.issuperset(subset) for known in self._feasible):
            try:
                self._solve(cp.Minimize(0), subset)
            except InfeasibleError:
                self._infeasible.append(set(subset))
                return False
            except CvxportError as error:
                self.errors.append(error)
            self._feasible.append(set(subset))
        return True

    def extreme(self, limit: cp.Constraint, sign: float, others: Constraints) -> float | None:
        """The minimum (sign 1) or maximum (sign −1) of the limited expression under ``others``.

        None unless that value is proven optimal.
        """
        if self._is_known_infeasible(others):
            return None
        expression, _, _ = sides(limit)  # type: ignore[misc]
        objective = cp.Minimize(expression) if sign > 0 else cp.Maximize(expression)
        try:
            result = self._solve(objective, others).result()
        except CvxportError:
            # An InfeasibleError here does not show that ``others`` are infeasible: the cause may be
            # the domain of the expression.
            return None
        self._feasible.append(set(others))
        return result.value if result.status == "optimal" else None

    def _is_known_infeasible(self, subset: Constraints) -> bool:
        return any(known.issubset(subset) for known in self._infeasible)

    def _solve(self, objective: cp.Minimize | cp.Maximize, subset: Constraints) -> Search:
        """Solve in at most half of the time left, so that one hard subset cannot use it all."""
        seconds = max(self.deadline - time.perf_counter(), 0.0) / 2
        return run(Search(cp.Problem(objective, subset), time_limit=seconds))
