"""The logarithm of the mean exponential of the losses, which is the entropic risk of exponential
utility.
"""

import math

import cvxpy as cp
import numpy as np

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array
from cvxport.data.sparse import compressed, stacked
from cvxport.measures.entropic.ball import EntropyBall
from cvxport.measures.entropic.tilt import Tilt, tilt_at
from cvxport.measures.losses import Losses
from cvxport.measures.measure import Hints, Measure
from cvxport.measures.models import Curved, Cut, Rows, epigraph
from cvxport.measures.outcomes import Outcomes, Weighted

#: Losses below this would lose digits in exp(loss), which is nearly 1.
SMALL = 1e-3


class LogMeanExp(Measure):
    """log E exp(loss). By duality it is the most, over all distributions, of the expected loss less
    the entropy.
    """

    cone = "exponential"

    def __init__(self, name: str, losses: Losses) -> None:
        self.name, self.losses = name, losses
        self.conic_size = 3 * len(losses)
        self._ball = EntropyBall(losses, 0.0)

    def value(self, x: Array) -> float:
        return self._tilt(x).value

    def cut(self, x: Array) -> Cut:
        slope, intercept = self._ball.expectation(tilt := self._tilt(x))
        return Cut(slope, intercept - tilt.entropy)

    def hessian_at(self, x: Array) -> Array:
        return self._ball.covariance(tilt := self._tilt(x), self._ball.expectation(tilt).slope)

    def conic_form(self, x: cp.Expression) -> ConicForm:
        losses, probabilities, scale = self.losses.in_full(x)
        return cp.log_sum_exp(scale * losses + np.log(probabilities)), []

    def complete_model(self) -> Rows:
        """The least τ with E exp(loss − τ) ≤ 1."""
        slopes, intercepts, probabilities = self.losses.one_by_one()
        count, width = slopes.shape
        limits = stacked([np.zeros((1, width)), slopes], width)
        level = compressed(np.append(0.0, -np.ones(count))[:, None])
        cone = Curved(count + 1, probabilities)
        return epigraph(np.ones(1), limits, level, np.append(-1.0, intercepts), cone)

    def magnitude(self, sizes: Array) -> float:
        return self.losses.magnitude(sizes)

    def cost_hints(self) -> Hints:
        return Hints(smooth=True, scenarios=len(self.losses), in_memory=self.losses.in_memory)

    def _tilt(self, x: Array) -> Tilt:
        tilt = tilt_at(outcomes := self.losses.outcomes(x), 0.0, 1.0)
        if abs(tilt.value) > SMALL or tilt.total < 1 - SMALL:
            return tilt
        growth, weighted_loss = outcomes.sum(_small_sums, tilt.weights)
        value = math.log1p(growth)
        return tilt._replace(value=value, entropy=weighted_loss / tilt.total - value)


def _small_sums(block: Outcomes, tilted: Weighted) -> tuple[float, float]:
    """E[exp(loss) − 1], and the tilted total of the losses. Only an impossible scenario can have a
    large loss.
    """
    return float(block.probabilities @ np.expm1(np.minimum(block.losses, 1))), float(
        tilted.weights @ block.losses
    )
