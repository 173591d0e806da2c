"""The p-norm of the positive losses: the semideviation, and roots of other moments."""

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

#: In the Hessian, each |loss| is taken to be at least this fraction of the norm. For an order below
#: 2, the curvature |loss|^(order − 2) would otherwise be unbounded near a loss of zero.
MIN_LOSS_RATIO = 1e-6
#: To write a power with second-order cones, CVXPY rounds its exponent to a fraction whose
#: denominator is at most this.
MAX_DENOMINATOR = 1024
#: For an order above 2, the conic form has several cones for each scenario. They were measured to
#: cost as much as this many linear rows.
ROWS_PER_SCENARIO_ABOVE_TWO = 8
#: For an order below 2, each scenario's cones count as this many linear rows. The count is low
#: because Newton's method, the alternative to the conic form, is also slow at such orders.
ROWS_PER_SCENARIO_BELOW_TWO = 3


def is_fraction(order: float) -> bool:
    """Whether CVXPY can write this power exactly with second-order cones, and not power cones."""
    rounded = Fraction(1 / order).limit_denominator(MAX_DENOMINATOR)
    return math.isclose(rounded, 1 / order, rel_tol=4 * np.finfo(float).eps)


def _rows_per_scenario(order: float) -> int:
    if order == 2:
        return 1
    return ROWS_PER_SCENARIO_ABOVE_TWO if order > 2 else ROWS_PER_SCENARIO_BELOW_TWO


class ShortfallNorm(Measure):
    """(E[max(loss, 0)ᵖ])^(1/p) for an order p > 1, or (E[|loss|ᵖ])^(1/p) if ``two_sided``.

    The norm is differentiable wherever it is positive.
    """

    nonnegative = True

    def __init__(self, name: str, losses: Losses, order: float, two_sided: bool = False) -> None:
        self.name = name
        self.losses = losses
        self.order = order
        self.two_sided = two_sided
        self.conic_size = len(losses) * _rows_per_scenario(order)
        self.cone = "second-order" if is_fraction(order) else "power"
        self.increasing = isinstance(losses, GivenLosses) and not two_sided

    def value(self, x: Array) -> float:
        return self._tail(x)[0]

    def cut(self, x: Array) -> Cut:
        _, tail, ratios = self._tail(x)
        return self.losses.combine(self.losses.probabilities[tail] * self._slopes(ratios), tail)

    def hessian_at(self, x: Array) -> Array | None:
        value, tail, ratios = self._tail(x)
        if not value:
            return None
        probabilities = self.losses.probabilities[tail]
        slope = self.losses.combine(probabilities * self._slopes(ratios), tail).slope
        curvatures = probabilities * np.maximum(np.abs(ratios), MIN_LOSS_RATIO) ** (self.order - 2)
        scatter = self.losses.scatter(curvatures, np.zeros(len(x)), tail)
        return (self.order - 1) / value * (scatter - np.outer(slope, slope))

    def conic_form(self, x: cp.Expression) -> ConicForm:
        losses, probabilities, scale = self.losses.as_expression(x)
        counted = losses if self.two_sided else cp.pos(losses)
        weighted = cp.multiply(probabilities ** (1 / self.order), counted)
        return scale * cp.pnorm(weighted, self.order, approx=is_fraction(self.order)), []

    def complete_model(self) -> Rows:
        """For order 2 only: minimise h subject to u ≥ the losses and ‖√probabilities · u‖ ≤ h."""
        slopes, intercepts, probabilities = self.losses.as_rows()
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
        """E[max(loss, 0)], which is zero exactly where the one-sided norm is."""
        if self.two_sided:
            return None
        return Hinge(self.name, self.losses, penalty=1.0, floating=False)

    def _slopes(self, ratios: Array) -> Array:
        """The norm's derivative in each loss, per unit of probability, at ratios = loss / norm."""
        return np.copysign(np.abs(ratios) ** (self.order - 1), ratios)

    def _tail(self, x: Array) -> tuple[float, Array, Array]:
        """The norm, the indices of the scenarios that add to it, and their losses over the norm."""
        losses = self.losses.at(x)
        sizes = np.abs(losses) if self.two_sided else losses
        tail = np.flatnonzero((sizes > 0) & (self.losses.probabilities > 0))
        worst = sizes[tail].max(initial=0)
        # Divide by the largest loss first, so that the power cannot overflow.
        moment = float(self.losses.probabilities[tail] @ (sizes[tail] / worst) ** self.order)
        value = worst * moment ** (1 / self.order)
        return value, tail, losses[tail] / value
