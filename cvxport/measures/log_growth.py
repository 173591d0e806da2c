"""Minus the expected logarithm of wealth, which Kelly's (1956) bettor minimises."""

import cvxpy as cp
import numpy as np

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array
from cvxport.measures.losses import Losses
from cvxport.measures.measure import Hints, Measure
from cvxport.measures.models import Cut, Quadratic, SmoothModel, Start

#: At Kelly's optimum the wealth in a scenario is at least its probability. Below this share of
#: that, a tangent would be so steep that rounding could lift it above the measure.
NEAR_RUIN = 1e-4
#: The smooth model is a parabola below a floor of wealth, which starts here and falls by this share
#: while it is met.
FLOOR = 0.25


class LogLoss(Measure):
    """−E log(1 − loss), which is infinite if a possible scenario loses everything.

    For any a > 0, −log(wealth) ≥ 1 − log a − wealth / a. So any positive wealths give a cut, even
    where x has none.
    """

    name, cone = "log_loss", "exponential"

    def __init__(self, losses: Losses) -> None:
        self.losses, self.conic_size = losses, 3 * len(losses)
        self.least_wealth = NEAR_RUIN * np.where(
            losses.probabilities > 0, losses.probabilities, 1.0
        )

    def value(self, x: Array) -> float:
        returns = self.returns_at(x)
        return (
            -float(self.losses.probabilities @ np.log1p(returns)) if returns.min() > -1 else np.inf
        )

    def cut(self, x: Array) -> Cut:
        return self.tangent(*_raised(self.returns_at(x), self.least_wealth))

    def hessian_at(self, x: Array) -> Array:
        return self.curvature(np.maximum(1 + self.returns_at(x), self.least_wealth))

    def conic_form(self, x: cp.Expression) -> ConicForm:
        losses, probabilities, scale = self.losses.in_full(x)
        return -probabilities @ cp.log(1 - scale * losses), []

    def smooth_model(self, start: Start) -> SmoothModel:
        return _Continued(self)

    def magnitude(self, sizes: Array) -> float:
        return float(np.log1p(self.losses.magnitude(sizes)))

    def cost_hints(self) -> Hints:
        return Hints(smooth=True, in_memory=self.losses.in_memory)

    def returns_at(self, x: Array) -> Array:
        """The portfolio's returns, with 0 in the impossible scenarios."""
        returns = -self.losses.at(x)
        return (
            returns
            if self.losses.equally_likely
            else np.where(self.losses.probabilities > 0, returns, 0.0)
        )

    def curvature(self, wealth: Array) -> Array:
        return self.losses.scatter(self.losses.probabilities / wealth**2, 0 * self.losses.centre)

    def tangent(self, wealth: Array, logarithms: Array) -> Cut:
        slope, intercept = self.losses.combine(self.losses.probabilities / wealth)
        return Cut(
            slope,
            intercept - float(self.losses.probabilities @ (logarithms + np.expm1(-logarithms))),
        )


class _Continued(SmoothModel):
    """Near ruin the logarithm is continued by its parabola, so that Newton's method can start and
    step anywhere.
    """

    def __init__(self, measure: LogLoss) -> None:
        self.measure, self.floors = measure, np.full(len(measure.losses), FLOOR)

    def value(self, x: Array) -> float:
        return self._expansion(x)[0]

    def quadratic(self, x: Array) -> Quadratic:
        value, wealth, logarithms, below = self._expansion(x)
        # It has the parabola's slope.
        cut = self.measure.tangent(wealth / (1 + below), logarithms - np.log1p(below))
        return Quadratic(value, cut, self.measure.curvature(wealth))

    def advance(self, x: Array, whole: bool) -> None:
        """From far below its optimum, a step would only double a scenario's wealth. So the floors
        start high.
        """
        is_met = whole & (1 + self.measure.returns_at(x) < self.floors)
        self.floors = np.where(
            is_met, np.maximum(FLOOR * self.floors, self.measure.least_wealth), self.floors
        )

    def _expansion(self, x: Array) -> tuple[float, Array, Array, Array]:
        """The value, the raised wealths and their logarithms, and the share by which the true
        wealths are below.
        """
        returns = self.measure.returns_at(x)
        wealth, logarithms = _raised(returns, self.floors)
        below = (wealth - (1 + returns)) / wealth
        value = float(self.measure.losses.probabilities @ (below + below**2 / 2 - logarithms))
        return value, wealth, logarithms, below


def _raised(returns: Array, floors: Array) -> tuple[Array, Array]:
    """The wealths, raised to their floors, and their logarithms. Small returns keep all their
    digits.
    """
    logarithms = np.log1p(returns, out=np.log(floors), where=1 + returns > floors)
    return np.maximum(1 + returns, floors), logarithms
