"""The p-norm of the losses' positive parts: the semideviation, and the root of any lower partial moment."""

import math
from fractions import Fraction

import cvxpy as cp
import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.losses import GivenLosses, Losses
from cvxport.measures.measure import Hints, Measure
from cvxport.measures.models import Cut
from cvxport.measures.registry import ConicForm

#: Below order 2 the curvature of a loss near zero is unbounded. It is capped at that of this share of the value.
SMALLEST_RATIO = 1e-6
#: CVXPY writes a power in second-order cones by rounding its exponent to a fraction with at most this denominator.
DENOMINATOR = 1024


def is_fraction(order: float) -> bool:
    """Whether CVXPY's rounding leaves this exponent as it is. Any other needs power cones."""
    return math.isclose(Fraction(1 / order).limit_denominator(DENOMINATOR), 1 / order, rel_tol=4 * np.finfo(float).eps)


class ShortfallNorm(Measure):
    """(E[loss₊ᵖ])^(1/p) for an order p > 1. It has a gradient wherever it is positive."""

    nonnegative = True

    def __init__(self, name: str, losses: Losses, order: float) -> None:
        self.name, self.losses, self.order, self.conic_size = name, losses, order, len(losses)
        self.cone = "second-order" if is_fraction(order) else "power"
        self.increasing = isinstance(losses, GivenLosses)

    def value(self, x: Array) -> float:
        return self._tail(x)[0]

    def cut(self, x: Array) -> Cut:
        _, tail, ratios = self._tail(x)
        return self.losses.combine(self.losses.probabilities[tail] * ratios ** (self.order - 1), tail)

    def hessian_at(self, x: Array) -> Array | None:
        value, tail, ratios = self._tail(x)
        if not value:
            return None
        chances = self.losses.probabilities[tail]
        slope = self.losses.combine(chances * ratios ** (self.order - 1), tail).slope
        curvatures = chances * np.maximum(ratios, SMALLEST_RATIO) ** (self.order - 2)
        scatter = self.losses.scatter(curvatures, np.zeros(len(x)), tail)
        return (self.order - 1) / value * (scatter - np.outer(slope, slope))

    def conic_form(self, x: cp.Expression) -> ConicForm:
        losses, probabilities, scale = self.losses.in_full(x)
        weighted = cp.multiply(probabilities ** (1 / self.order), cp.pos(losses))
        return scale * cp.pnorm(weighted, self.order, approx=is_fraction(self.order)), []

    def cost_hints(self) -> Hints:
        return Hints(smooth=True, in_memory=self.losses.in_memory)

    def magnitude(self, sizes: Array) -> float:
        return self.losses.magnitude(sizes)

    def _tail(self, x: Array) -> tuple[float, Array, Array]:
        """The value, the possible scenarios with a loss, and those losses over the value."""
        losses = self.losses.at(x)
        tail = np.flatnonzero((losses > 0) & (self.losses.probabilities > 0))
        worst = losses[tail].max(initial=0)
        moment = float(self.losses.probabilities[tail] @ (losses[tail] / worst) ** self.order)  # Safe from overflow.
        value = worst * moment ** (1 / self.order)
        return value, tail, losses[tail] / value
