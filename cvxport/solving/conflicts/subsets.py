"""Questions about subsets of a problem's constraints: whether they can be met, and how near a limit
they can come.
"""

import time

import cvxpy as cp

from cvxport.atoms.readable import sides
from cvxport.errors import CvxportError, InfeasibleError
from cvxport.methods.search import Search
from cvxport.solving.driver import run

Constraints = list[cp.Constraint]


class Subsets:
    """Each question is a solve of its own. ``doubts`` are the errors that left one open."""

    def __init__(self, deadline: float) -> None:
        self.deadline = deadline
        self.doubts: list[CvxportError] = []
        self._feasible: list[set[cp.Constraint]] = []
        self._infeasible: list[set[cp.Constraint]] = []

    def is_feasible(self, subset: Constraints) -> bool:
        """False only if that is proven. To keep a constraint in doubt keeps a set infeasible."""
        if self._is_known_to_clash(subset):
            return False
        if subset and not any(known.issuperset(subset) for known in self._feasible):
            try:
                self._solve(cp.Minimize(0), subset)
            except InfeasibleError:
                self._infeasible.append(set(subset))
                return False
            except CvxportError as error:
                self.doubts.append(error)
            self._feasible.append(set(subset))
        return True

    def extreme(self, limit: cp.Constraint, sign: float, others: Constraints) -> float | None:
        """The least (for a sign of 1) or greatest value of the limited expression under the others,
        if it is proven.
        """
        if self._is_known_to_clash(others):
            return None
        expression, _, _ = sides(limit)  # type: ignore[misc]
        objective = cp.Minimize(expression) if sign > 0 else cp.Maximize(expression)
        try:
            result = self._solve(objective, others).result()
        # Even an InfeasibleError may come from the expression's domain, and not from the others.
        except CvxportError:
            return None
        self._feasible.append(set(others))
        return result.value if result.status == "optimal" else None

    def _is_known_to_clash(self, subset: Constraints) -> bool:
        return any(known.issubset(subset) for known in self._infeasible)

    def _solve(self, objective: cp.Minimize | cp.Maximize, subset: Constraints) -> Search:
        """One hard question may take only half of the time that is left."""
        seconds = max(self.deadline - time.perf_counter(), 0.0) / 2
        return run(Search(cp.Problem(objective, subset), time_limit=seconds))
