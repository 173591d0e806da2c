"""The distributions within a budget of Kaniadakis's entropy, and the worst of them.

With the deformed logarithm lnκ(q) = (q^κ − q^−κ) / 2κ, the entropy is Σ f(qⱼ) for f(q) = q lnκ(q).
At the worst distribution the *scores* f′(qⱼ) are the losses over a temperature, plus the level that
makes the qⱼ sum to 1.
"""

import math

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.entropic.ball import EntropyBall
from cvxport.measures.entropic.tilt import (
    LEAST_EXPONENT,
    RESOLUTION,
    Tilt,
    least_temperature,
    search_temperature,
)
from cvxport.measures.losses import ALL_ASSETS, Losses
from cvxport.measures.models import Cut
from cvxport.measures.outcomes import Weighted, every_loss
from cvxport.measures.roots import increasing_root

#: The temperature and the level solve their equations within this. The value's error is its square,
#: and the weights are then corrected so that their cut is safe.
ROOT_ERROR = 1e-11


class RelativisticBall(EntropyBall):
    """For equally likely scenarios, of which ``tail`` is the share beyond the confidence."""

    def __init__(self, losses: Losses, tail: float, kappa: float) -> None:
        self.kappa, count = kappa, len(losses)
        super().__init__(losses, float(self._logarithm(-math.log(tail * count))))
        self.least_entropy = float(self._logarithm(-math.log(count)))

    def tilt(self, outcomes: Blocks, floor: float = 0.0, guess: float = 0.0) -> Tilt:
        losses = every_loss(outcomes)
        worst, room = float(losses.max()), self.budget - self.least_entropy
        shortfalls, weights = losses - worst, np.full(len(losses), 1 / len(losses))
        temperature, entropy, level = floor, self.least_entropy, 1.0

        def spare_entropy(trial: float) -> tuple[float, float]:
            """In logarithms, the budget less the entropy; and its slope."""
            nonlocal temperature, entropy, level, weights
            temperature = trial
            scores = shortfalls / temperature
            level, logarithms, rates = self._balanced(scores, level)
            weights = np.exp(logarithms)
            entropy = float(weights @ self._logarithm(logarithms))
            used, centred = (
                max(entropy - self.least_entropy, RESOLUTION * room),
                scores - rates @ scores / rates.sum(),
            )
            return math.log(room / used), float(rates @ centred**2) / used

        if spread := -float(shortfalls.mean()):
            start = guess or float(shortfalls.std()) / math.sqrt(room)
            floor = max(floor, least_temperature(worst, spread))
            search_temperature(spare_entropy, start, floor, ROOT_ERROR)
        value = worst + float(weights @ shortfalls) + temperature * (self.budget - entropy)
        # The entropy is convex, so this much of the real distribution brings it back.
        if entropy > self.budget:
            weights += (
                (entropy - self.budget)
                / (entropy - self.least_entropy)
                * (1 / len(weights) - weights)
            )
        return Tilt(
            temperature, value, Blocks([Weighted(weights)]), 1.0, min(entropy, self.budget), 0.0
        )

    def holds(self, shares: Array, scenarios: Array) -> bool:
        shares = shares[shares > 0]
        return bool(shares @ self._logarithm(np.log(shares)) <= self.budget)

    def expectation(self, tilt: Tilt) -> Cut:
        return self.losses.combine(weights_of(tilt))

    def hessian_of(
        self,
        tilt: Tilt,
        mean: Array,
        x: Array,
        freedom: float,
        assets: Array | slice = ALL_ASSETS,
        rows: float = np.inf,
    ) -> Array:
        return self.curvature(tilt, self.losses, freedom)[assets][:, assets]

    def curvature(self, tilt: Tilt, losses: Losses, freedom: float) -> Array:
        """The scatter of the gradients of ``losses``, by how fast each weight moves with its score.

        What a change of the level would absorb is taken out, and of the temperature as far as it is
        free.
        """
        weights = weights_of(tilt)
        scores, rates = self._scores(weights)
        scatter = losses.scatter(rates, losses.combine(rates).slope / rates.sum())
        centred = scores - rates @ scores / rates.sum()
        if freedom and (variance := rates @ centred**2) > 0:
            along = losses.combine(rates * centred).slope
            scatter -= freedom * np.outer(along, along) / variance
        return scatter / tilt.temperature

    def _logarithm(self, logarithm: Array | float) -> Array:
        """lnκ of a number, from its natural logarithm."""
        return np.sinh(self.kappa * logarithm) / self.kappa

    def _scores(self, weights: Array) -> tuple[Array, Array]:
        """f′, and the rate 1 / f″ at which a weight moves with its score."""
        angles, size = (
            self.kappa * np.log(weights) + math.atanh(self.kappa),
            math.sqrt(1 - self.kappa**2),
        )
        return size * np.sinh(angles) / self.kappa, weights / (size * np.cosh(angles))

    def _balanced(self, scores: Array, guess: float) -> tuple[float, Array, Array]:
        """The level to add to scores whose highest is 0, and then the logarithms and the rates of
        the weights.
        """
        kappa, size, count = self.kappa, math.sqrt(1 - self.kappa**2), len(scores)
        even, logarithms, rates = float(self._scores(np.array(1 / count))[0]), scores, scores

        def surplus(level: float) -> tuple[float, float]:
            """As the score of the mean weight, it is nearly linear in the level."""
            nonlocal logarithms, rates
            sines = kappa / size * (scores + level)
            logarithms = np.maximum((np.arcsinh(sines) - math.atanh(kappa)) / kappa, LEAST_EXPONENT)
            weights = np.exp(logarithms)
            rates = weights / (size * np.sqrt(1 + sines**2))
            score, rate = self._scores(total := weights.mean())
            logarithms -= math.log(total * count)
            return float(score) - even, float(rates.mean() / rate)

        return increasing_root(surplus, guess, ROOT_ERROR, even, 1.0), logarithms, rates


def weights_of(tilt: Tilt) -> Array:
    return tilt.weights.items[0].weights
