"""The distributions within a budget of Kaniadakis's entropy, and the worst of them.

With the deformed logarithm lnκ(q) = (q^κ − q^−κ) / 2κ, the entropy is Σ f(qⱼ) for f(q) = q lnκ(q).
At the worst distribution the *scores* f′(qⱼ) are the losses over a temperature, plus the level that
makes the qⱼ sum to 1.
"""

import math
from collections.abc import Callable

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.entropic.ball import EntropyBall
from cvxport.measures.entropic.tilt import LEAST_EXPONENT, RESOLUTION, TINY, Tilt, least_temperature
from cvxport.measures.losses import Losses
from cvxport.measures.models import Cut
from cvxport.measures.outcomes import Outcomes, Weighted

#: A root is found when Newton's step is this short. The value's error is its square, and a cut is
#: made safe anyway.
ROOT_ERROR, MOST_STEPS = 1e-12, 100
#: The logarithm of the temperature moves by at most this in one step.
LONGEST_STEP = 3.0


class RelativisticBall(EntropyBall):
    """For equally likely scenarios, of which ``tail`` is the share beyond the confidence."""

    def __init__(self, losses: Losses, tail: float, kappa: float) -> None:
        self.kappa, count = kappa, len(losses)
        super().__init__(losses, float(self._logarithm(-math.log(tail * count))))
        self.least_entropy = float(self._logarithm(-math.log(count)))

    def tilt(self, outcomes: Blocks, floor: float = 0.0, guess: float = 0.0) -> Tilt:
        (losses,) = outcomes.join(_losses)
        worst, room = float(losses.max()), self.budget - self.least_entropy
        shortfalls, weights = losses - worst, np.full(len(losses), 1 / len(losses))
        temperature, entropy, level = floor, self.least_entropy, 1.0

        def spare_entropy(log_temperature: float) -> tuple[float, float]:
            """In logarithms, the budget less the entropy; and its slope."""
            nonlocal temperature, entropy, level, weights
            temperature = math.exp(log_temperature)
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
            lowest = max(floor, least_temperature(worst, spread))
            start = math.log(max(guess or float(shortfalls.std()) / math.sqrt(room), lowest))
            if _root(spare_entropy, start, math.log(lowest), np.inf, LONGEST_STEP) == math.log(
                lowest
            ):
                temperature = lowest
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
        self, tilt: Tilt, mean: Array, x: Array, freedom: float, rows: int | None = None
    ) -> Array:
        return self.curvature(tilt, self.losses, freedom)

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

        return _root(surplus, guess, even, 1.0, np.inf), logarithms, rates


def weights_of(tilt: Tilt) -> Array:
    return tilt.weights.items[0].weights


def _root(
    function: Callable[[float], tuple[float, float]],
    x: float,
    low: float,
    high: float,
    longest: float,
) -> float:
    """The point of [low, high] nearest to the root of a rising function, which is also the last one
    evaluated.

    Newton's method is kept inside a bracket, because on its own it can cycle.
    """
    below, above, ahead = -np.inf, np.inf, x
    for _ in range(MOST_STEPS):
        value, slope = function(x := ahead)
        below, above = (x, above) if value < 0 else (below, x)
        ahead = min(
            max(x - math.copysign(min(abs(value) / max(slope, TINY), longest), value), low), high
        )
        if min(abs(ahead - x), above - below) <= ROOT_ERROR * max(abs(x), 1.0):
            break
        if abs(ahead - x) > (above - below) / 2:
            ahead = (below + above) / 2
    return x


def _losses(block: Outcomes) -> tuple[Array]:
    return (block.losses,)
