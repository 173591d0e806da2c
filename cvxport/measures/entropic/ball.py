"""The formulas that EVaR and all its models share."""

import numpy as np
from scipy.special import rel_entr

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.entropic.tilt import ENTROPY_ERROR, Tilt, best_tilt
from cvxport.measures.losses import ALL_ASSETS, Losses
from cvxport.measures.models import Cut

#: Below this temperature, as a share of the losses' size, EVaR is the worst loss in all but name,
#: and has kinks.
FROZEN = 1e-3


class EntropyBall:
    """The distributions whose entropy relative to the real one is within ``budget``, and the largest
    expected loss under them.
    """

    def __init__(self, losses: Losses, budget: float) -> None:
        self.losses, self.budget = losses, budget

    def value(self, x: Array) -> float:
        return self.tilt(self.losses.outcomes(x)).value

    def cut(self, x: Array) -> Cut:
        return self.expectation(self.tilt(self.losses.outcomes(x)))

    def hessian_at(self, x: Array) -> Array | None:
        tilt = self.tilt(self.losses.outcomes(x))
        if tilt.temperature <= FROZEN * self.magnitude(np.abs(x)):
            return None
        return self.hessian_of(tilt, self.expectation(tilt).slope, x, freedom=1.0)

    def magnitude(self, sizes: Array) -> float:
        return self.losses.magnitude(sizes)

    def tilt(self, outcomes: Blocks, floor: float = 0.0, guess: float = 0.0) -> Tilt:
        return best_tilt(outcomes, self.budget, floor, guess)

    def holds(self, shares: Array, scenarios: Array) -> bool:
        """Whether the distribution with these shares on these scenarios is in the ball."""
        return bool(
            rel_entr(shares, self.losses.probabilities[scenarios]).sum()
            <= self.budget + ENTROPY_ERROR
        )

    def expectation(self, tilt: Tilt) -> Cut:
        """The expected loss under the tilt, as a function of x."""
        return self.losses.total(tilt.weights, tilt.total)

    def covariance(
        self, tilt: Tilt, mean: Array, assets: Array | slice = ALL_ASSETS, rows: float = np.inf
    ) -> Array:
        """Of the losses' gradients under the tilt: exact, or estimated from about this many
        ``rows``.
        """
        weights = tilt.weights if rows >= len(self.losses) else tilt.thinned(rows)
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
        """With C the tilted covariance it is C / t, less its part along x as far as t is free to
        adjust.
        """
        held = x[assets]
        if freedom and np.count_nonzero(held) < np.count_nonzero(x):
            # The part along x involves the other assets that x holds.
            return self.hessian_of(tilt, mean, x, freedom, rows=rows)[assets][:, assets]
        covariance = self.covariance(tilt, mean, assets, rows)
        along = covariance @ held
        if freedom and held @ along > 0:
            covariance -= freedom * np.outer(along, along) / (held @ along)
        return covariance / tilt.temperature
