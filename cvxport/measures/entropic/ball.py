"""The formulas that EVaR and all its models share."""

import numpy as np
from scipy.special import rel_entr

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.entropic.tilt import ENTROPY_ERROR, Tilt, best_tilt
from cvxport.measures.losses import Losses
from cvxport.measures.models import Cut


class EntropyBall:
    """The distributions whose entropy relative to the real one is within ``budget``, and the losses
    under them.
    """

    def __init__(self, losses: Losses, budget: float) -> None:
        self.losses, self.budget = losses, budget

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

    def covariance(self, tilt: Tilt, mean: Array, rows: int | None = None) -> Array:
        """Of the losses' gradients under the tilt: exact, or estimated from about this many
        ``rows``.
        """
        weights = tilt.weights if rows is None or rows >= len(self.losses) else tilt.thinned(rows)
        return self.losses.total_scatter(weights, mean) / tilt.total

    def hessian_of(
        self, tilt: Tilt, mean: Array, x: Array, freedom: float, rows: int | None = None
    ) -> Array:
        """With C the tilted covariance it is C / t, less its part along x as far as t is free to
        adjust.
        """
        covariance = self.covariance(tilt, mean, rows)
        along = covariance @ x
        if freedom and x @ along > 0:
            covariance -= freedom * np.outer(along, along) / (x @ along)
        return covariance / tilt.temperature
