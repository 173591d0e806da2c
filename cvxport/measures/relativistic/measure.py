"""Relativistic value at risk (Cajas, 2023), of equally likely losses."""

import cvxpy as cp
import numpy as np

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import confidence_level, number
from cvxport.errors import InputError
from cvxport.measures.entropic.smoothing import SmoothedEntropic
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.losses import Losses
from cvxport.measures.measure import Hints, Measure, hints_for
from cvxport.measures.models import SmoothModel, Start
from cvxport.measures.relativistic.ball import RelativisticBall

#: The tail counts as a single scenario if (1 − confidence) · N is at most 1 plus this, which allows
#: for rounding error.
TAIL_COUNT_TOLERANCE = 1e-12
#: In estimating the size of the conic form, a scenario's two power cones count as this many linear
#: rows. That includes the cost of the retries that such cones often need.
ROWS_PER_SCENARIO = 20


def relativistic(name: str, losses: Losses, confidence: float, kappa: float) -> Measure:
    """RLVaR, or the CVaR that equals it in two extreme cases.

    A tail of all the scenarios gives the mean loss, and a tail of at most one gives the worst loss.
    """
    tail = 1 - confidence_level(confidence)
    if not 0 < number(kappa, "kappa") < 1:
        raise InputError(
            f"kappa must be strictly between 0 (which is EVaR) and 1 (the worst loss), not {kappa}"
        )
    if tail == 1 or tail * len(losses) <= 1 + TAIL_COUNT_TOLERANCE:
        return Hinge(name, losses, penalty=1 / tail, floating=True)
    return Relativistic(name, losses, tail, float(kappa))


class Relativistic(RelativisticBall, Measure):
    """RLVaR: the largest expected loss over distributions within a budget of Kaniadakis's entropy.

    Any distribution within the budget gives a valid cut.
    """

    cone = "power"

    def __init__(self, name: str, losses: Losses, tail: float, kappa: float) -> None:
        RelativisticBall.__init__(self, losses, tail, kappa)
        self.name = name
        self.conic_size = ROWS_PER_SCENARIO * len(losses)

    def conic_form(self, x: cp.Expression) -> ConicForm:
        """The dual of the maximum over distributions q, with two power cones for each scenario.

        The entropy has two terms, in q^(1 + κ) and q^(1 − κ). Each loss minus the level is split as
        ``above − below``, and each cone bounds the conjugate of one term at its part.
        """
        losses, _, scale = self.losses.as_expression(x)
        kappa = self.kappa
        level = cp.Variable()
        temperature = cp.Variable()
        above, below, upper, lower = (cp.Variable(losses.size) for _ in range(4))
        scaled_temperature = temperature / (2 * kappa) * np.ones(losses.size)
        value = level + self.budget * temperature + kappa * cp.sum(upper + lower)
        constraints = [
            losses - level <= above - below,
            cp.PowCone3D(scaled_temperature, upper, above / (1 + kappa), 1 / (1 + kappa)),
            cp.PowCone3D(below / (1 - kappa), lower, scaled_temperature, 1 - kappa),
        ]
        return scale * value, constraints

    def smooth_model(self, start: Start) -> SmoothModel:
        return SmoothedEntropic(self, start)

    def cost_hints(self) -> Hints:
        return hints_for(self.losses, smooth=True)
