"""The best point and the best bound so far, and whether they make the answer optimal."""

import bisect
import math

import cvxpy as cp
import numpy as np

from cvxport.data.checks import Array
from cvxport.proof.points import Verdict, direction_of
from cvxport.proof.tolerances import FEASIBILITY, LAST_DIGITS, NEGLIGIBLE
from cvxport.proof.zero import LARGEST_ZERO_SCALE

#: A point is *clean* if its violation is below this fraction of the tolerance.
CLEAN = 0.01
#: Rounding in a true bound and in a point's value can put the bound above the value by this
#: fraction.
CROSSING = 1e-8
#: A point that breaks a constraint can beat the optimum. The relative gain is taken to be at most
#: this many times the violation, which allows for a limit with a large multiplier.
GAIN_PER_VIOLATION = 1e3


class Ledger:
    """Everything is a minimisation here. The incumbent is ``point``, and ``best`` is the verdict on
    it.
    """

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self.point: dict[int, Array] | None = None
        self.best = Verdict(np.inf, 0.0, np.inf)
        # In rising order. Lower ones are kept in case a later point shows a higher one false.
        self._bounds = [-np.inf]

    def consider(self, point: dict[int, Array], verdict: Verdict) -> bool:
        """Keep the point if it is feasible and the best so far. Tell whether it is feasible."""
        if verdict.violation > FEASIBILITY:
            return False
        if self.point is None or self._merit(verdict) < self._merit(self.best):
            self.point = point
            self.best = verdict
        return True

    def raise_bound(self, bound: float) -> None:
        if self.bound < bound < np.inf:
            bisect.insort(self._bounds, bound)

    @property
    def highest_bound(self) -> float:
        return self._bounds[-1]

    @property
    def bound(self) -> float:
        """The highest bound that the incumbent does not beat. One that it beats is false, and
        counts for nothing.
        """
        if self.point is None:
            return self.highest_bound
        best = self.best
        fraction = min(CROSSING + GAIN_PER_VIOLATION * best.violation, FEASIBILITY)
        scale = max(abs(best.objective), min(best.zero_scale, LARGEST_ZERO_SCALE))
        highest = best.objective + fraction * scale + best.rounding
        return self._bounds[bisect.bisect_right(self._bounds, highest) - 1]

    @property
    def stated_bound(self) -> float:
        """The bound to report. If rounding has put it above the value by d, the value less d is
        reported.
        """
        if self.bound == -np.inf:
            return -np.inf
        return min(self.bound, 2 * self.best.objective - self.bound)

    @property
    def scale(self) -> float:
        """The denominator of a relative error in the incumbent's objective."""
        return max(abs(self.best.objective), self.best.zero_scale)

    @property
    def gap(self) -> float:
        return np.inf if self.point is None else self.gap_between(self.best, self.bound)

    @staticmethod
    def gap_between(verdict: Verdict, bound: float) -> float:
        """|value − bound| over the larger of the two, or over the verdict's scales if the value
        counts as zero.
        """
        value = verdict.objective
        if bound == -np.inf or not math.isfinite(value):
            return np.inf
        distance = abs(value - bound)
        larger = max(abs(value), abs(bound))
        gap = distance / max(larger, verdict.zero_scale) if distance else 0.0
        # Large terms may excuse their rounding error, but no more than that.
        if verdict.zero_scale > LARGEST_ZERO_SCALE:
            gap = max(gap, (distance - verdict.rounding) / max(larger, LARGEST_ZERO_SCALE))
        # If the value counts as zero, the true optimum may still be small and negative. The
        # stricter scale tests that.
        below_zero = min(value, 0.0) - bound
        if verdict.zero_scale and below_zero > 0:
            return max(gap, below_zero / max(abs(bound), verdict.strict_zero_scale))
        return gap

    @property
    def proven(self) -> bool:
        limit = self._violation_limit(self.best, self.tolerance)
        if self.bound < self.highest_bound:
            # The point beats a bound. If it breaks a constraint, that may be why.
            limit = min(limit, LAST_DIGITS)
        return self.gap <= self.tolerance and self.best.violation <= limit

    def is_clean(self, verdict: Verdict) -> bool:
        tolerance = CLEAN * min(FEASIBILITY, self.tolerance)
        return verdict.violation <= self._violation_limit(verdict, tolerance)

    @staticmethod
    def _violation_limit(verdict: Verdict, tolerance: float) -> float:
        """The violation to allow: none if the value may owe much to it, and only a negligible one
        if the value counts as zero.
        """
        if verdict.may_gain_by_violation:
            return 0.0
        return min(tolerance, NEGLIGIBLE) if verdict.zero_scale else tolerance

    def _merit(self, verdict: Verdict) -> float:
        """The objective plus what the point may gain by its violation, so that a clean point nearly
        as good wins.
        """
        if self.is_clean(verdict):
            return verdict.objective
        return verdict.objective + GAIN_PER_VIOLATION * verdict.violation * self.scale


def bound_by_sign(problem: cp.Problem) -> float:
    """0 if CVXPY's rules of signs show that the objective cannot be better than that, and otherwise
    −∞.
    """
    expression = problem.objective.expr
    is_bounded = expression.is_nonneg() if direction_of(problem) > 0 else expression.is_nonpos()
    return 0.0 if is_bounded else -np.inf


def power_bound(bound: float, order: float, factor: float, constant: float) -> float:
    """The least that constant + factor · root^order can be, if root ≥ bound, root ≥ 0 and the
    factor is positive.
    """
    with np.errstate(over="ignore"):
        return float(constant + factor * np.maximum(bound, 0.0) ** order)


def ratio_bound(multiplier: float, most: float, least_risk: float) -> float:
    """No reward / risk exceeds this, if risk ≥ least_risk > 0 and reward − multiplier · (risk −
    least_risk) ≤ most.

    For then reward / risk ≤ multiplier + (most − multiplier · least_risk) / risk.
    """
    return max(multiplier, most / least_risk)


def inverse_ratio_bound(reward: float, least_risk: float) -> float:
    """No positive reward / risk exceeds this, if every portfolio, scaled to this reward, has at
    least this risk.
    """
    return reward / least_risk if 0 < least_risk < np.inf else np.inf
