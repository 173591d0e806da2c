"""The dual form of EVaR: the largest expected loss over a ball of distributions."""

import numpy as np
from scipy.special import rel_entr

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.entropic.tilt import ENTROPY_TOLERANCE, Tilt, best_tilt
from cvxport.measures.losses import ALL_ASSETS, Losses
from cvxport.measures.models import Cut

#: If EVaR's optimal temperature t is below this fraction of the size of the losses, EVaR is nearly
#: the worst loss, which has kinks. No Hessian is then returned.
MIN_SMOOTH_TEMPERATURE = 1e-3


class EntropyBall:
    """max E_q[loss] over the distributions q with relative entropy KL(q ‖ p) ≤ ``budget``.

    Here p are the scenarios' probabilities. The maximiser is a *tilt* qⱼ ∝ pⱼ exp(lossⱼ / t), where
    the *temperature* t is the multiplier of the entropy constraint.
    """

    def __init__(self, losses: Losses, budget: float) -> None:
        self.losses = losses
        self.budget = budget

    def value(self, x: Array) -> float:
        return self.tilt(self.losses.outcomes(x)).value

    def cut(self, x: Array) -> Cut:
        return self.expectation(self.tilt(self.losses.outcomes(x)))

    def hessian_at(self, x: Array) -> Array | None:
        tilt = self.tilt(self.losses.outcomes(x))
        if tilt.temperature <= MIN_SMOOTH_TEMPERATURE * self.magnitude(np.abs(x)):
            return None
        return self.hessian_of(tilt, self.expectation(tilt).slope, x, freedom=1.0)

    def magnitude(self, sizes: Array) -> float:
        return self.losses.magnitude(sizes)

    def tilt(self, outcomes: Blocks, floor: float = 0.0, guess: float = 0.0) -> Tilt:
        """The worst distribution with temperature at least ``floor``, sought from ``guess``."""
        return best_tilt(outcomes, self.budget, floor, guess)

    def contains(self, distribution: Array, scenarios: Array) -> bool:
        """Whether this distribution on these scenarios is in the ball."""
        entropy = rel_entr(distribution, self.losses.probabilities[scenarios]).sum()
        return bool(entropy <= self.budget + ENTROPY_TOLERANCE)

    def expectation(self, tilt: Tilt) -> Cut:
        """The expected loss under the tilted distribution, as an affine function of x."""
        return self.losses.total(tilt.weights, tilt.total)

    def covariance(
        self, tilt: Tilt, mean: Array, assets: Array | slice = ALL_ASSETS, rows: float = np.inf
    ) -> Array:
        """The covariance of the losses' gradients under the tilted distribution.

        ``mean`` is their mean. If there are more than ``rows`` scenarios, a sample is used.
        """
        weights = tilt.weights if rows >= len(self.losses) else tilt.sampled(rows)
        return self.losses.total_scatter(weights, mean, assets) / tilt.total

    def hessian_of(
        self,
        tilt: Tilt,
        mean: Array,
        x: Array,
        freedom: float,
        assets: Array | slice = ALL_ASSETS,
        rows: float = np.inf,
    ) -> Array:
        """(C − freedom · C x xᵀ C / xᵀC x) / t, where C is the ``covariance`` at temperature t.

        With freedom = 1 this is EVaR's Hessian, where t is re-optimised as x moves. With
        freedom = 0 it is the Hessian for a fixed t.
        """
        held = x[assets]
        if freedom and np.count_nonzero(held) < np.count_nonzero(x):
            # C x involves every asset that x holds, so compute the whole matrix and then select.
            return self.hessian_of(tilt, mean, x, freedom, rows=rows)[assets][:, assets]
        covariance = self.covariance(tilt, mean, assets, rows)
        along = covariance @ held
        if freedom and held @ along > 0:
            covariance -= freedom * np.outer(along, along) / (held @ along)
        return covariance / tilt.temperature
