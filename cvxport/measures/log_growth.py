"""Minus the expected logarithm of wealth, which Kelly's (1956) bettor minimises."""

import cvxpy as cp
import numpy as np

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array
from cvxport.measures.losses import Losses
from cvxport.measures.measure import ROWS_PER_EXPONENTIAL_CONE, Hints, Measure
from cvxport.measures.models import Cut, Quadratic, SmoothModel, Start

#: Tangents of −log(wealth) are taken at a wealth of at least this fraction of the scenario's
#: probability. Nearer to zero, a tangent is so steep that rounding could make it invalid. At
#: Kelly's optimum, the wealth in each scenario is at least its probability.
MIN_WEALTH_FRACTION = 1e-4
#: The smooth model replaces −log(wealth) by a parabola below a floor, which starts at this fraction
#: of initial wealth. That is high, since near zero a Newton step would only double the wealth.
INITIAL_WEALTH_FLOOR = 0.25
#: A scenario's wealth floor is multiplied by this after each full Newton step that ends below it.
FLOOR_SHRINKAGE = 0.25


class LogLoss(Measure):
    """−E log(1 − loss), which is infinite if a possible scenario loses everything.

    With wealth = 1 − loss, the tangent at any a > 0 is −log(wealth) ≥ 1 − log a − wealth / a. So
    there is a valid cut even at an x where some wealth is not positive.
    """

    name = "log_loss"
    cone = "exponential"

    def __init__(self, losses: Losses) -> None:
        self.losses = losses
        self.conic_size = ROWS_PER_EXPONENTIAL_CONE * len(losses)
        probabilities = np.where(losses.probabilities > 0, losses.probabilities, 1.0)
        self.least_wealth = MIN_WEALTH_FRACTION * probabilities

    def value(self, x: Array) -> float:
        returns = self.returns_at(x)
        if not returns.min() > -1:
            return np.inf
        return -float(self.losses.probabilities @ np.log1p(returns))

    def cut(self, x: Array) -> Cut:
        return self.tangent(*_floored_wealth(self.returns_at(x), self.least_wealth))

    def hessian_at(self, x: Array) -> Array:
        return self.curvature(np.maximum(1 + self.returns_at(x), self.least_wealth))

    def conic_form(self, x: cp.Expression) -> ConicForm:
        losses, probabilities, scale = self.losses.as_expression(x)
        return -probabilities @ cp.log(1 - scale * losses), []

    def smooth_model(self, start: Start) -> SmoothModel:
        return _QuadraticBelowFloor(self)

    def magnitude(self, sizes: Array) -> float:
        return float(np.log1p(self.losses.magnitude(sizes)))

    def cost_hints(self) -> Hints:
        return Hints(smooth=True, in_memory=self.losses.in_memory)

    def returns_at(self, x: Array) -> Array:
        """The portfolio's return in each scenario, or 0 in a scenario of zero probability."""
        returns = -self.losses.at(x)
        if self.losses.equally_likely:
            return returns
        return np.where(self.losses.probabilities > 0, returns, 0.0)

    def curvature(self, wealth: Array) -> Array:
        """The Hessian E[r rᵀ / wealth²] at these wealths, where r are the assets' returns."""
        return self.losses.scatter(self.losses.probabilities / wealth**2, 0 * self.losses.centre)

    def tangent(self, wealth: Array, logarithms: Array) -> Cut:
        """The cut from the tangents at these positive wealths, whose logarithms are also given."""
        slope, intercept = self.losses.combine(self.losses.probabilities / wealth)
        # expm1(−log a) is 1 / a − 1, without cancellation when a is near 1.
        constant = float(self.losses.probabilities @ (logarithms + np.expm1(-logarithms)))
        return Cut(slope, intercept - constant)


class _QuadraticBelowFloor(SmoothModel):
    """−E log(wealth), with the logarithm replaced by its Taylor parabola below a floor on wealth.

    The model is finite everywhere, so Newton's method can start and step anywhere.
    """

    def __init__(self, measure: LogLoss) -> None:
        self.measure = measure
        self.floors = np.full(len(measure.losses), INITIAL_WEALTH_FLOOR)

    def value(self, x: Array) -> float:
        return self._expansion(x)[0]

    def quadratic(self, x: Array) -> Quadratic:
        value, wealth, logarithms, below = self._expansion(x)
        # The logarithm's tangent at wealth / (1 + below) has the same slope as the parabola at x.
        cut = self.measure.tangent(wealth / (1 + below), logarithms - np.log1p(below))
        return Quadratic(value, cut, self.measure.curvature(wealth))

    def advance(self, x: Array, whole: bool) -> None:
        """After a full step, lower the floor of each scenario whose wealth is below its floor."""
        is_below = whole & (1 + self.measure.returns_at(x) < self.floors)
        lowered = np.maximum(FLOOR_SHRINKAGE * self.floors, self.measure.least_wealth)
        self.floors = np.where(is_below, lowered, self.floors)

    def _expansion(self, x: Array) -> tuple[float, Array, Array, Array]:
        """The model's value, the floored wealths, their logarithms, and ``below``.

        ``below`` is the fraction by which each true wealth is below the floored one.
        """
        returns = self.measure.returns_at(x)
        wealth, logarithms = _floored_wealth(returns, self.floors)
        below = (wealth - (1 + returns)) / wealth
        value = float(self.measure.losses.probabilities @ (below + below**2 / 2 - logarithms))
        return value, wealth, logarithms, below


def _floored_wealth(returns: Array, floors: Array) -> tuple[Array, Array]:
    """max(1 + returns, floors), and its logarithm, which is accurate even for tiny returns."""
    logarithms = np.log1p(returns, out=np.log(floors), where=1 + returns > floors)
    return np.maximum(1 + returns, floors), logarithms
