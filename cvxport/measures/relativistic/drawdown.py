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
from cvxport.measures.outcomes import Outcomes, typical_loss
from cvxport.measures.relativistic.ball import RelativisticBall, weights_of
from cvxport.measures.relativistic.measure import Relativistic

#: The first softness, as a share of the losses' spread; and the last, as a share of the measure's
#: unit.
FIRST_SOFTNESS, LAST_SOFTNESS = 0.5, 1e-11
#: The softness is divided by COOLING once a step promises less than this share of it.
COOLING, CALM = 2.0, 1.0
#: A period whose curvature is below this share of the greatest is left out of the Hessian.
FLAT = 1e-12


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
        self.ball, self.conic_size = outer.ball, outer.conic_size + len(losses)

    def smooth_model(self, start: Start) -> SmoothModel | None:
        return SoftPeaks(self.losses, self.ball, start) if self.losses.in_memory else None

    def lower_model(self, start: Start) -> LowerModel:
        return Measure.lower_model(self, start)

    def cost_hints(self) -> Hints:
        return hints_for(self.losses, smooth=self.losses.in_memory)


class _Path(NamedTuple):
    tilt: Tilt
    depths: Array  # dₜ₋₁ + lossₜ, over the softness.


class SoftPeaks(SmoothModel):
    """The softness is also a floor under the temperature, which rounds the corners between the
    deepest drawdowns.
    """

    def __init__(self, losses: Losses, ball: RelativisticBall, start: Start) -> None:
        self.losses, self.ball, self._least = losses, ball, LAST_SOFTNESS * start.unit
        self.softness = FIRST_SOFTNESS * typical_loss(
            losses.outcomes(start.x), len(losses), start.unit
        )
        self._gradients = np.asfortranarray(losses.centre - losses.table.rows(slice(None)))
        self._x, self._path, self._caution = start.x, self._walk(start.x, 0.0), 0.0

    def value(self, x: Array) -> float:
        return self._path_at(x).tilt.value

    def quadratic(self, x: Array) -> Quadratic:
        tilt, depths = self._path_at(x)
        carried = expit(depths)
        # The depths' gradients follow gₜ = θₜ₋₁ gₜ₋₁ + (the gradient of lossₜ), which is a
        # bidiagonal system.
        recursion = np.array([np.ones(len(carried)), -carried])
        gradients = dtbtrs(recursion, self._gradients, uplo="L", diag="U")[0]
        weights = dtbtrs(recursion, carried * weights_of(tilt), uplo="L", trans="T", diag="U")[0]

        bends = weights * expit(-depths) / self.softness
        peaks = np.flatnonzero(bends > FLAT * bends.max())
        root = np.sqrt(bends[peaks])[:, None] * gradients[peaks]
        drawdowns = Losses(Table(-carried[:, None] * gradients), self.losses.probabilities)
        freedom = 1 - self._caution if tilt.temperature > self.softness else 0.0
        hessian = root.T @ root + self.ball.curvature(tilt, drawdowns, freedom)
        self._start = x, hessian
        return Quadratic(tilt.value, self.losses.combine(weights), hessian)

    def advance(self, x: Array, whole: bool) -> None:
        (start, hessian), temperature = self._start, self._path_at(x).tilt.temperature
        self._caution = self._caution / 10 if whole else 1.0
        if whole and (x - start) @ hessian @ (x - start) < CALM * self.softness:
            self.softness = max(self.softness / COOLING, self._least)
            self._path = self._walk(x, temperature)

    def _path_at(self, x: Array) -> _Path:
        if not np.array_equal(x, self._x):
            self._x, self._path = x, self._walk(x, self._path.tilt.temperature)
        return self._path

    def _walk(self, x: Array, temperature: float) -> _Path:
        gained = np.append(0.0, -np.cumsum(self.losses.at(x))) / self.softness
        peaks = np.logaddexp.accumulate(gained)
        drawdowns = Outcomes(self.softness * (peaks - gained)[1:], self.losses.probabilities)
        return _Path(
            self.ball.tilt(Blocks([drawdowns]), self.softness, temperature), peaks[:-1] - gained[1:]
        )
