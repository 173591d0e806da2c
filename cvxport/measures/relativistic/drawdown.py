"""RLVaR of the drawdowns, with a smooth model for Newton's method.

The drawdowns follow dₜ = max(dₜ₋₁ + lossₜ, 0), which has a kink wherever two peaks tie. The smooth
model replaces max(z, 0) by width · log(1 + exp(z / width)), whose derivative θ is between 0 and 1.
For any such θ, dₜ ≥ θ · (dₜ₋₁ + lossₜ), so the model's gradient is the slope of a valid cut.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs
from scipy.special import expit

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.data.table import Table
from cvxport.measures.drawdown import Drawdown
from cvxport.measures.entropic.smoothing import DAMPING_DECAY
from cvxport.measures.entropic.tilt import Tilt
from cvxport.measures.losses import Losses
from cvxport.measures.measure import Hints, Measure, hints_for
from cvxport.measures.models import LowerModel, Quadratic, SmoothModel, Start
from cvxport.measures.outcomes import Outcomes, every_loss
from cvxport.measures.relativistic.ball import RelativisticBall, weights_of
from cvxport.measures.relativistic.measure import Relativistic
from cvxport.measures.smoothed import Smoothed

#: The initial smoothing width, as a fraction of the standard deviation of the losses.
INITIAL_WIDTH = 0.5
#: The smallest smoothing width, as a fraction of the measure's typical size.
MIN_WIDTH = 1e-11


def drawdown_under(outer: Measure, losses: Losses) -> Drawdown:
    """The measure ``outer`` of the drawdowns, where ``outer`` is RLVaR or a CVaR that equals it."""
    if isinstance(outer, Relativistic):
        return RelativisticDrawdown(losses, outer)
    return Drawdown(losses, outer)


class RelativisticDrawdown(Drawdown):
    """RLVaR of the drawdowns. Unlike other drawdown measures, it has no complete model."""

    def __init__(self, losses: Losses, outer: Relativistic) -> None:
        super().__init__(losses, outer)
        self.ball = outer
        self.conic_size = outer.conic_size + len(losses)

    def smooth_model(self, start: Start) -> SmoothModel | None:
        return SmoothedPeaks(self.losses, self.ball, start) if self.losses.in_memory else None

    def lower_model(self, start: Start) -> LowerModel:
        return Measure.lower_model(self, start)

    def cost_hints(self) -> Hints:
        return hints_for(self.losses, smooth=self.losses.in_memory)


class _Path(NamedTuple):
    """The smoothed measure at one point."""

    value: float
    tilt: Tilt  # The worst-case distribution over the periods.
    depths: Array  # (dₜ₋₁ + lossₜ) / width, for the smoothed drawdowns d.


class SmoothedPeaks(Smoothed):
    """RLVaR of the smoothed drawdowns.

    The smoothing width is also a lower bound on RLVaR's temperature (the multiplier of its entropy
    constraint). That smooths the kinks where the deepest drawdowns tie.
    """

    def __init__(self, losses: Losses, ball: RelativisticBall, start: Start) -> None:
        super().__init__(losses, start, INITIAL_WIDTH)
        self.ball = ball
        self._least_width = MIN_WIDTH * start.unit
        self._gradients = np.asfortranarray(losses.centre - losses.table.rows(slice(None)))
        self._temperature = 0.0  # The last optimal temperature, from which the next search starts.
        self._damping = 0.0  # Blends the exact Hessian (0) with that for a fixed temperature (1).

    def quadratic(self, x: Array) -> Quadratic:
        _, tilt, depths = self.at(x)
        theta = expit(depths)
        # The gradients of dₜ₋₁ + lossₜ follow gₜ = θₜ₋₁ gₜ₋₁ + ∇lossₜ, a bidiagonal system. The
        # transposed system gives the measure's derivative with respect to each loss.
        bidiagonal = np.array([np.ones(len(theta)), -theta])
        gradients = dtbtrs(bidiagonal, self._gradients, uplo="L", diag="U")[0]
        weights = dtbtrs(bidiagonal, theta * weights_of(tilt), uplo="L", trans="T", diag="U")[0]

        # The Hessian has one part from the smoothed maxima, and one from RLVaR itself.
        curvatures = weights * expit(-depths) / self.width
        root = np.sqrt(curvatures)[:, None] * gradients
        drawdowns = Losses(Table(-theta[:, None] * gradients), self.losses.probabilities)
        freedom = 1 - self._damping if tilt.temperature > self.width else 0.0
        hessian = root.T @ root + self.ball.curvature(tilt, drawdowns, freedom)
        self._x_before_step = x
        self._hessian = hessian
        return Quadratic(tilt.value, self.losses.combine(weights), hessian)

    def advance(self, x: Array, whole: bool) -> None:
        """Halve the width after a full step whose squared Newton decrement is below the width."""
        step = x - self._x_before_step
        self._damping = self._damping / DAMPING_DECAY if whole else 1.0
        if whole and step @ self._hessian @ step < self.width:
            self.set_width(max(self.width / 2, self._least_width))

    def _smooth(self, outcomes: Blocks) -> _Path:
        # The cumulative gains and their smoothed running maximum, both in smoothing widths.
        gained = np.append(0.0, -np.cumsum(every_loss(outcomes))) / self.width
        peaks = np.logaddexp.accumulate(gained)
        drawdowns = Outcomes(self.width * (peaks - gained)[1:], self.losses.probabilities)
        tilt = self.ball.tilt(Blocks([drawdowns]), self.width, self._temperature)
        self._temperature = tilt.temperature
        return _Path(tilt.value, tilt, peaks[:-1] - gained[1:])
