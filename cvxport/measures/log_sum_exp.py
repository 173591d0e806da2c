"""log E exp(loss), which is the entropic risk measure of an investor with exponential utility."""

import math

import cvxpy as cp
import numpy as np

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array
from cvxport.data.sparse import compressed, stacked
from cvxport.measures.entropic.ball import EntropyBall
from cvxport.measures.entropic.tilt import Tilt, tilt_at
from cvxport.measures.losses import Losses
from cvxport.measures.measure import ROWS_PER_EXPONENTIAL_CONE, Hints, Measure
from cvxport.measures.models import Curved, Cut, Rows, epigraph
from cvxport.measures.outcomes import Outcomes, Weighted

#: If the value and the worst loss are both within about this of zero, every exp(loss) that matters
#: is nearly 1 and loses digits. The value is then recomputed with expm1 and log1p.
SMALL_LOSS = 1e-3


class LogMeanExp(Measure):
    """log E exp(loss) = max over distributions q of E_q[loss] − KL(q ‖ p).

    Here p are the scenarios' probabilities. The maximiser qⱼ ∝ pⱼ exp(lossⱼ) gives the cut.
    """

    cone = "exponential"

    def __init__(self, name: str, losses: Losses) -> None:
        self.name = name
        self.losses = losses
        self.conic_size = ROWS_PER_EXPONENTIAL_CONE * len(losses)
        self._ball = EntropyBall(losses, 0.0)

    def value(self, x: Array) -> float:
        return self._tilt(x).value

    def cut(self, x: Array) -> Cut:
        tilt = self._tilt(x)
        slope, intercept = self._ball.expectation(tilt)
        return Cut(slope, intercept - tilt.entropy)

    def hessian_at(self, x: Array) -> Array:
        tilt = self._tilt(x)
        return self._ball.covariance(tilt, self._ball.expectation(tilt).slope)

    def conic_form(self, x: cp.Expression) -> ConicForm:
        losses, probabilities, scale = self.losses.as_expression(x)
        return cp.log_sum_exp(scale * losses + np.log(probabilities)), []

    def complete_model(self) -> Rows:
        """The least τ with E exp(loss − τ) ≤ 1."""
        slopes, intercepts, probabilities = self.losses.as_rows()
        count, x_size = slopes.shape
        # The cone's first entry is the constant 1, and the others are τ − lossⱼ.
        limits = stacked([np.zeros((1, x_size)), slopes], x_size)
        on_level = compressed(np.append(0.0, -np.ones(count))[:, None])
        cone = Curved(count + 1, probabilities)
        return epigraph(np.ones(1), limits, on_level, np.append(-1.0, intercepts), cone)

    def magnitude(self, sizes: Array) -> float:
        return self.losses.magnitude(sizes)

    def cost_hints(self) -> Hints:
        return Hints(smooth=True, scenarios=len(self.losses), in_memory=self.losses.in_memory)

    def _tilt(self, x: Array) -> Tilt:
        """The maximising distribution q, with a value that is accurate even for tiny losses."""
        outcomes = self.losses.outcomes(x)
        tilt = tilt_at(outcomes, budget=0.0, temperature=1.0)
        if abs(tilt.value) > SMALL_LOSS or tilt.total < 1 - SMALL_LOSS:
            return tilt
        mean_expm1, weighted_loss = outcomes.sum(_small_loss_sums, tilt.weights)
        value = math.log1p(mean_expm1)
        return tilt._replace(value=value, entropy=weighted_loss / tilt.total - value)


def _small_loss_sums(block: Outcomes, tilted: Weighted) -> tuple[float, float]:
    """E[exp(loss) − 1], and the sum of the losses times the tilted weights."""
    # Only a scenario of zero probability can have a large loss here. Cap it to avoid overflow.
    mean_expm1 = block.probabilities @ np.expm1(np.minimum(block.losses, 1))
    return float(mean_expm1), float(tilted.weights @ block.losses)
