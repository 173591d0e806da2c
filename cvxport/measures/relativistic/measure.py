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

#: (1 − confidence) · N is a whole number but for this share, which is rounding error.
ROUNDING = 1e-12
#: A scenario's two power cones cost about as much as this many rows, with the retries that they
#: often need.
SCENARIO_COST = 20


def relativistic(name: str, losses: Losses, confidence: float, kappa: float) -> Measure:
    """A tail of every scenario makes it the mean loss, and a tail of one the worst loss. Both are
    then CVaR.
    """
    tail = 1 - confidence_level(confidence)
    if not 0 < number(kappa, "kappa") < 1:
        raise InputError(
            f"kappa must be strictly between 0 (which is EVaR) and 1 (the worst loss), not {kappa}"
        )
    if tail == 1 or tail * len(losses) <= 1 + ROUNDING:
        return Hinge(name, losses, penalty=1 / tail, floating=True)
    return Relativistic(name, losses, tail, float(kappa))


class Relativistic(RelativisticBall, Measure):
    """The largest expected loss over the ball. So any distribution in it gives a cut."""

    cone = "power"

    def __init__(self, name: str, losses: Losses, tail: float, kappa: float) -> None:
        RelativisticBall.__init__(self, losses, tail, kappa)
        self.name = name
        self.conic_size = SCENARIO_COST * len(losses)

    def conic_form(self, x: cp.Expression) -> ConicForm:
        """The dual of the maximum. Each loss over the level is split between the two powers in the
        entropy.
        """
        (losses, _, scale), kappa = self.losses.in_full(x), self.kappa
        level, temperature = cp.Variable(), cp.Variable()
        above, below, upper, lower = (cp.Variable(losses.size) for _ in range(4))
        height = temperature / (2 * kappa) * np.ones(losses.size)
        return scale * (level + self.budget * temperature + kappa * cp.sum(upper + lower)), [
            losses - level <= above - below,
            cp.PowCone3D(height, upper, above / (1 + kappa), 1 / (1 + kappa)),
            cp.PowCone3D(below / (1 - kappa), lower, height, 1 - kappa),
        ]

    def smooth_model(self, start: Start) -> SmoothModel:
        return SmoothedEntropic(self, start)

    def cost_hints(self) -> Hints:
        return hints_for(self.losses, smooth=True)
