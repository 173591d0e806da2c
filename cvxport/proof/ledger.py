"""The best point and the best bound so far, and whether they make the answer optimal."""

import bisect
import math

import cvxpy as cp
import numpy as np

from cvxport.data.checks import Array
from cvxport.proof.points import Verdict, direction_of
from cvxport.proof.terms import NEGLIGIBLE

CONVEX_TOLERANCE = 1e-6
INTEGER_TOLERANCE = 1e-4
#: A loose gap is a fair trade for time. A broken constraint is not, so its tolerance is never looser than this.
FEASIBILITY = 1e-6
#: A point is *clean* if its violation is below this share of what is allowed.
CLEAN = 0.01
#: A true bound can be above a point's value by this share, from rounding in the two.
CROSSING = 1e-8
#: A point can also gain by its violation: up to this many times that share, if a limit is very costly.
LEVERAGE = 1e3


class Ledger:
    """Everything is a minimisation here. The *incumbent* is ``point``, and ``best`` is the verdict on it."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self.point: dict[int, Array] | None = None
        self.best = Verdict(np.inf, 0.0, np.inf)
        self._bounds = [-np.inf]  # In order.

    def consider(self, point: dict[int, Array], verdict: Verdict) -> bool:
        """Keep the point if it is feasible and the best so far. Tell whether it is feasible."""
        if verdict.violation > FEASIBILITY:
            return False
        if self.point is None or self._merit(verdict) < self._merit(self.best):
            self.point, self.best = point, verdict
        return True

    def raise_bound(self, bound: float) -> None:
        if self.bound < bound < np.inf:
            bisect.insort(self._bounds, bound)

    @property
    def highest_bound(self) -> float:
        return self._bounds[-1]

    @property
    def bound(self) -> float:
        """The highest bound that the incumbent does not beat. One that it beats is false, and counts for nothing."""
        if self.point is None:
            return self.highest_bound
        allowed = min(CROSSING + LEVERAGE * self.best.violation, FEASIBILITY) * self.scale
        return self._bounds[bisect.bisect_right(self._bounds, self.best.objective + allowed) - 1]

    @property
    def stated_bound(self) -> float:
        """Rounding can carry the bound just past the value. As far on the other side is a bound all the more."""
        return min(self.bound, 2 * self.best.objective - self.bound) if self.bound > -np.inf else -np.inf

    @property
    def scale(self) -> float:
        """What an error in the incumbent's objective is measured against."""
        return max(abs(self.best.objective), self.best.floor)

    @property
    def gap(self) -> float:
        return np.inf if self.point is None else self.gap_between(self.best, self.bound)

    @staticmethod
    def gap_between(verdict: Verdict, bound: float) -> float:
        if bound == -np.inf or not math.isfinite(verdict.objective):
            return np.inf
        value, distance = verdict.objective, abs(verdict.objective - bound)
        gap = distance / max(abs(value), abs(bound), verdict.floor) if distance else 0.0
        # A value that is zero but for noise proves little about a bound below zero. That has a yardstick of its own.
        below = min(value, 0.0) - bound
        return max(gap, below / max(abs(bound), verdict.depth)) if verdict.floor and below > 0 else gap

    @property
    def proven(self) -> bool:
        return self.gap <= self.tolerance and self.best.violation <= self._allowed(self.best, self.tolerance)

    def is_clean(self, verdict: Verdict) -> bool:
        return verdict.violation <= self._allowed(verdict, CLEAN * min(FEASIBILITY, self.tolerance))

    @staticmethod
    def _allowed(verdict: Verdict, violation: float) -> float:
        """A value counts as zero only if the violation is noise too. A larger one might be what makes it zero."""
        return min(violation, NEGLIGIBLE) if verdict.floor else violation

    def _merit(self, verdict: Verdict) -> float:
        """A point that leans on the tolerance gains by it, so it yields to a clean one that is nearly as good."""
        return verdict.objective + (0.0 if self.is_clean(verdict) else LEVERAGE * verdict.violation * self.scale)


def bound_by_sign(problem: cp.Problem) -> float:
    """0 if the rules of signs show that the objective cannot be better than that."""
    expression = problem.objective.expr
    return 0.0 if (expression.is_nonneg() if direction_of(problem) > 0 else expression.is_nonpos()) else -np.inf


def power_bound(bound: float, order: float, factor: float, constant: float) -> float:
    """The least that constant + factor · root^order can be, if root ≥ bound, root ≥ 0 and the factor is positive."""
    with np.errstate(over="ignore"):
        return float(constant + factor * np.maximum(bound, 0.0) ** order)


def ratio_bound(price: float, most: float, least_risk: float) -> float:
    """No reward / risk exceeds this, if risk ≥ least_risk > 0 and reward − price · (risk − least_risk) ≤ most.

    For then reward / risk ≤ price + (most − price · least_risk) / risk.
    """
    return max(price, most / least_risk)


def inverse_ratio_bound(reward: float, least_risk: float) -> float:
    """No positive reward / risk exceeds this, if every portfolio, scaled to this reward, has at least this risk."""
    return reward / least_risk if 0 < least_risk < np.inf else np.inf
