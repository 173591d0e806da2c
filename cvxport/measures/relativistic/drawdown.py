"""RLVaR of the drawdowns, for Newton's method.

The drawdowns follow dₜ = max(dₜ₋₁ + lossₜ, 0), which has a corner wherever two peaks tie. The
smooth model has t · log(1 + exp(· / t)) for that maximum, and lowers t as the steps shorten. For
any share θ between 0 and 1, dₜ ≥ θ · (dₜ₋₁ + lossₜ), so its slope is always that of a true cut.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs
from scipy.special import expit

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.data.table import Table
from cvxport.measures.drawdown import Drawdown
from cvxport.measures.entropic.tilt import Tilt
from cvxport.measures.losses import Losses
from cvxport.measures.measure import Hints, Measure, hints_for
from cvxport.measures.models import LowerModel, Quadratic, SmoothModel, Start
from cvxport.measures.outcomes import Outcomes, every_loss
from cvxport.measures.relativistic.ball import RelativisticBall, weights_of
from cvxport.measures.relativistic.measure import Relativistic
from cvxport.measures.smoothed import Smoothed

#: The first width, over the losses' spread.
FIRST_WIDTH = 0.5
#: The last width, over the measure's unit.
LAST_WIDTH = 1e-11


def drawdown_under(outer: Measure, losses: Losses) -> Drawdown:
    """Where RLVaR is no more than a CVaR, the linear model of drawdowns serves."""
    return (
        RelativisticDrawdown(losses, outer)
        if isinstance(outer, Relativistic)
        else Drawdown(losses, outer)
    )


class RelativisticDrawdown(Drawdown):
    """No linear rows equal it, so it has a smooth model in place of a complete one."""

    def __init__(self, losses: Losses, outer: Relativistic) -> None:
        super().__init__(losses, outer)
        self.ball, self.conic_size = outer, outer.conic_size + len(losses)

    def smooth_model(self, start: Start) -> SmoothModel | None:
        return SmoothedPeaks(self.losses, self.ball, start) if self.losses.in_memory else None

    def lower_model(self, start: Start) -> LowerModel:
        return Measure.lower_model(self, start)

    def cost_hints(self) -> Hints:
        return hints_for(self.losses, smooth=self.losses.in_memory)


class _Path(NamedTuple):
    value: float
    tilt: Tilt
    depths: Array  # dₜ₋₁ + lossₜ, over the width.


class SmoothedPeaks(Smoothed):
    """The width is also a floor under the temperature, which smooths the kinks between the deepest
    drawdowns.
    """

    def __init__(self, losses: Losses, ball: RelativisticBall, start: Start) -> None:
        super().__init__(losses, start, FIRST_WIDTH)
        self.ball = ball
        self._least_width = LAST_WIDTH * start.unit
        self._gradients = np.asfortranarray(losses.centre - losses.table.rows(slice(None)))
        self._temperature = 0.0  # The last one found. The next search starts from it.
        self._caution = 0.0  # From 0, where the Hessian lets it adjust, to 1, where it is fixed.

    def quadratic(self, x: Array) -> Quadratic:
        _, tilt, depths = self.at(x)
        carried = expit(depths)
        # The depths' gradients follow gₜ = θₜ₋₁ gₜ₋₁ + (the gradient of lossₜ), which is a
        # bidiagonal system.
        recursion = np.array([np.ones(len(carried)), -carried])
        gradients = dtbtrs(recursion, self._gradients, uplo="L", diag="U")[0]
        weights = dtbtrs(recursion, carried * weights_of(tilt), uplo="L", trans="T", diag="U")[0]

        bends = weights * expit(-depths) / self.width
        root = np.sqrt(bends)[:, None] * gradients
        drawdowns = Losses(Table(-carried[:, None] * gradients), self.losses.probabilities)
        freedom = 1 - self._caution if tilt.temperature > self.width else 0.0
        hessian = root.T @ root + self.ball.curvature(tilt, drawdowns, freedom)
        self._start = x, hessian
        return Quadratic(tilt.value, self.losses.combine(weights), hessian)

    def advance(self, x: Array, whole: bool) -> None:
        """Halve the width once a step promises less than the width."""
        start, hessian = self._start
        self._caution = self._caution / 10 if whole else 1.0
        if whole and (x - start) @ hessian @ (x - start) < self.width:
            self.set_width(max(self.width / 2, self._least_width))

    def _smooth(self, outcomes: Blocks) -> _Path:
        gained = np.append(0.0, -np.cumsum(every_loss(outcomes))) / self.width
        peaks = np.logaddexp.accumulate(gained)
        drawdowns = Outcomes(self.width * (peaks - gained)[1:], self.losses.probabilities)
        tilt = self.ball.tilt(Blocks([drawdowns]), self.width, self._temperature)
        self._temperature = tilt.temperature
        return _Path(tilt.value, tilt, peaks[:-1] - gained[1:])
