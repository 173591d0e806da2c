"""The p-norm of the losses' positive parts: the semideviation, and the root of any partial or
central moment.
"""

import math
from fractions import Fraction

import cvxpy as cp
import numpy as np

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array
from cvxport.data.sparse import selector
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.losses import GivenLosses, Losses
from cvxport.measures.measure import Hints, Measure, hints_for
from cvxport.measures.models import Curved, Cut, Rows, epigraph

#: Below order 2 the curvature of a loss near zero is unbounded. It is capped at that of this share
#: of the value.
SMALLEST_RATIO = 1e-6
#: CVXPY writes a power in second-order cones by rounding its exponent to a fraction with at most
#: this denominator.
DENOMINATOR = 1024
#: Any order but 2 takes a tower of cones for each scenario, which was measured to cost as much as
#: this many rows. Below order 2 Newton's method is slow as well, so beside it the tower counts for
#: less.
CONES_PER_SCENARIO, CONES_BELOW_TWO = 8, 3


def is_fraction(order: float) -> bool:
    """Whether CVXPY's rounding leaves this exponent as it is. Any other needs power cones."""
    return math.isclose(
        Fraction(1 / order).limit_denominator(DENOMINATOR),
        1 / order,
        rel_tol=4 * np.finfo(float).eps,
    )


class ShortfallNorm(Measure):
    """(E[loss₊ᵖ])^(1/p) for an order p > 1. It has a gradient wherever it is positive.

    If it is ``two_sided``, gains count as losses do.
    """

    nonnegative = True

    def __init__(self, name: str, losses: Losses, order: float, two_sided: bool = False) -> None:
        self.name, self.losses, self.order = name, losses, order
        self.conic_size = len(losses) * (
            1 if order == 2 else CONES_PER_SCENARIO if order > 2 else CONES_BELOW_TWO
        )
        self.cone = "second-order" if is_fraction(order) else "power"
        self.two_sided, self.increasing = (
            two_sided,
            isinstance(losses, GivenLosses) and not two_sided,
        )

    def value(self, x: Array) -> float:
        return self._tail(x)[0]

    def cut(self, x: Array) -> Cut:
        _, tail, ratios = self._tail(x)
        return self.losses.combine(self.losses.probabilities[tail] * self._slopes(ratios), tail)

    def hessian_at(self, x: Array) -> Array | None:
        value, tail, ratios = self._tail(x)
        if not value:
            return None
        chances = self.losses.probabilities[tail]
        slope = self.losses.combine(chances * self._slopes(ratios), tail).slope
        curvatures = chances * np.maximum(np.abs(ratios), SMALLEST_RATIO) ** (self.order - 2)
        scatter = self.losses.scatter(curvatures, np.zeros(len(x)), tail)
        return (self.order - 1) / value * (scatter - np.outer(slope, slope))

    def conic_form(self, x: cp.Expression) -> ConicForm:
        losses, probabilities, scale = self.losses.in_full(x)
        weighted = cp.multiply(
            probabilities ** (1 / self.order), losses if self.two_sided else cp.pos(losses)
        )
        return scale * cp.pnorm(weighted, self.order, approx=is_fraction(self.order)), []

    def complete_model(self) -> Rows:
        """For order 2: the least h ≥ ‖√p · u‖ with u ≥ the losses."""
        slopes, intercepts, probabilities = self.losses.one_by_one()
        count = len(probabilities)
        columns = np.concatenate([np.arange(count), [count], np.arange(count)])
        factors = np.concatenate([np.ones(count + 1), np.sqrt(probabilities)])
        on_new = selector(columns, count + 1, -factors)
        costs = np.append(np.zeros(count), 1.0)
        return epigraph(costs, slopes, on_new, intercepts, Curved(count + 1))

    def cost_hints(self) -> Hints:
        has_rows = self.order == 2 and not self.two_sided
        return hints_for(self.losses, smooth=True, scenarios=len(self.losses) * has_rows)

    def magnitude(self, sizes: Array) -> float:
        return self.losses.magnitude(sizes)

    def _with_the_same_zeros(self) -> Measure | None:
        """The mean shortfall. A two-sided norm is left as it is."""
        return (
            None if self.two_sided else Hinge(self.name, self.losses, penalty=1.0, floating=False)
        )

    def _slopes(self, ratios: Array) -> Array:
        return np.copysign(np.abs(ratios) ** (self.order - 1), ratios)

    def _tail(self, x: Array) -> tuple[float, Array, Array]:
        """The value, the possible scenarios that count, and their losses over the value."""
        losses = self.losses.at(x)
        sizes = np.abs(losses) if self.two_sided else losses
        tail = np.flatnonzero((sizes > 0) & (self.losses.probabilities > 0))
        worst = sizes[tail].max(initial=0)
        # Safe from overflow.
        moment = float(self.losses.probabilities[tail] @ (sizes[tail] / worst) ** self.order)
        value = worst * moment ** (1 / self.order)
        return value, tail, losses[tail] / value
