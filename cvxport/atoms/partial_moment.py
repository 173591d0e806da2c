"""Lower partial moments (Fishburn, 1977), of which the semivariance is the best known."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.atoms.readable import called
from cvxport.data.checks import Array, number
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.losses import GivenLosses, Losses, portfolio_losses
from cvxport.measures.measure import Cut, Measure, Quadratic
from cvxport.measures.registry import ConicForm


class ShortfallNorm(Measure):
    """(E[loss₊ᵖ])^(1/p) for an order p > 1. It has a gradient wherever it is positive."""

    cone, nonnegative = "second-order", True

    def __init__(self, name: str, losses: Losses, order: float) -> None:
        self.name, self.losses, self.order, self.conic_size = name, losses, order, len(losses)
        self.increasing = isinstance(losses, GivenLosses)

    def value(self, x: Array) -> float:
        return self._tail(x)[0]

    def cut(self, x: Array) -> Cut:
        _, tail, ratios = self._tail(x)
        return self.losses.combine(self.losses.probabilities[tail] * ratios ** (self.order - 1), tail)

    def quadratic(self, x: Array) -> Quadratic:
        value, tail, ratios = self._tail(x)
        chances = self.losses.probabilities[tail]
        cut = self.losses.combine(chances * ratios ** (self.order - 1), tail)
        scatter = self.losses.scatter(chances * np.maximum(ratios, 1e-6) ** (self.order - 2), np.zeros(len(x)), tail)
        return Quadratic(value, cut, (self.order - 1) / (value or 1.0) * (scatter - np.outer(cut.slope, cut.slope)))

    def conic_form(self, x: cp.Expression) -> ConicForm:
        losses, probabilities, scale = self.losses.in_full(x)
        return scale * cp.pnorm(cp.multiply(probabilities ** (1 / self.order), cp.pos(losses)), self.order), []

    def magnitude(self, sizes: Array) -> float:
        return self.losses.magnitude(sizes)

    def _tail(self, x: Array) -> tuple[float, Array, Array]:
        """The value, the possible scenarios with a loss, and those losses over the value."""
        losses = self.losses.at(x)
        tail = np.flatnonzero((losses > 0) & (self.losses.probabilities > 0))
        worst = losses[tail].max(initial=0)
        value = worst * float(self.losses.probabilities[tail] @ (losses[tail] / worst) ** self.order) ** (
            1 / self.order
        )
        return value, tail, losses[tail] / value


def semideviation(w: Any, returns: Any, target: float | None = None) -> cp.Expression:
    """√E[(target − return)₊²]. The target is the mean return unless it is given."""
    x, losses = _shortfalls(w, returns, target)
    return ShortfallNorm("semideviation", losses, 2.0)(x)


def semivariance(w: Any, returns: Any, target: float | None = None) -> cp.Expression:
    """The square of ``semideviation``."""
    deviation = semideviation(w, returns, target)
    return called("semivariance", deviation.args[0], cp.square(deviation))


def lower_partial_moment(w: Any, returns: Any, order: float = 1, target: float | None = 0.0) -> cp.Expression:
    """E[(target − return)₊^order], for an order of at least 1. A target of None stands for the mean return.

    >>> round(float(lower_partial_moment([1], [[-0.1], [0.2]], order=2).value), 6)
    0.005
    """
    x, losses = _shortfalls(w, returns, target)
    if number(order, "order", 1) == 1:
        return Hinge("lower_partial_moment", losses, penalty=1.0, floating=False)(x)
    return called("lower_partial_moment", x, cp.power(ShortfallNorm("shortfall_norm", losses, order)(x), order))


def _shortfalls(w: Any, returns: Any, target: float | None) -> tuple[cp.Expression, Losses]:
    x, losses = portfolio_losses(w, returns, centred=target is None)
    if target is not None and number(target, "target"):
        losses.offsets = np.broadcast_to(float(target), len(losses))
    return x, losses
