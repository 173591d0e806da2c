"""The dual form of RLVaR: the largest expected loss within a budget of Kaniadakis's entropy.

With the deformed logarithm lnκ(q) = (q^κ − q^−κ) / 2κ, the entropy of a distribution q is Σ f(qⱼ),
where f(q) = q lnκ(q). The worst distribution meets the optimality condition

    f′(qⱼ) = (lossⱼ − worst loss) / t + level.

The *temperature* t is the multiplier of the entropy constraint, and the *level* makes q sum to 1.
Below, f′(qⱼ) is called the *score* of scenario j, and dqⱼ / d(score) = 1 / f″(qⱼ) is its *rate*.
"""

import math

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.entropic.ball import EntropyBall
from cvxport.measures.entropic.tilt import MIN_EXPONENT, Tilt, least_temperature, search_temperature
from cvxport.measures.losses import ALL_ASSETS, Losses
from cvxport.measures.models import Cut
from cvxport.measures.outcomes import Weighted, every_loss
from cvxport.measures.roots import increasing_root

#: The tolerance on the two equations for the worst distribution: its entropy equals the budget, and
#: it sums to 1. The value's error is about the square of this. The distribution is then corrected
#: to be feasible, so that its cut is valid.
ROOT_TOLERANCE = 1e-11
#: The entropy in excess of the uniform distribution's is taken to be at least this fraction of the
#: excess that the budget allows, so that its logarithm is finite.
MIN_ENTROPY_FRACTION = 1e-15


class RelativisticBall(EntropyBall):
    """The distributions on N equally likely scenarios with entropy at most lnκ(1 / (tail · N)).

    ``tail`` is 1 − confidence.
    """

    def __init__(self, losses: Losses, tail: float, kappa: float) -> None:
        self.kappa = kappa
        count = len(losses)
        super().__init__(losses, float(self._deformed_log(-math.log(tail * count))))
        # The uniform distribution has the least entropy.
        self.least_entropy = float(self._deformed_log(-math.log(count)))

    def tilt(self, outcomes: Blocks, floor: float = 0.0, guess: float = 0.0) -> Tilt:
        losses = every_loss(outcomes)
        worst = float(losses.max())
        shifted = losses - worst
        allowed = self.budget - self.least_entropy

        # Start from the uniform distribution, which is the answer if all the losses are equal.
        weights = np.full(len(losses), 1 / len(losses))
        entropy = self.least_entropy
        temperature = floor
        level = 1.0

        def entropy_slack(trial: float) -> tuple[float, float]:
            """log(allowed / used entropy) at this temperature t, and its derivative in log t."""
            nonlocal temperature, entropy, level, weights
            temperature = trial
            scores = shifted / temperature
            level, logarithms, rates = self._normalised(scores, level)
            weights = np.exp(logarithms)
            entropy = float(weights @ self._deformed_log(logarithms))
            used = max(entropy - self.least_entropy, MIN_ENTROPY_FRACTION * allowed)
            centred = scores - rates @ scores / rates.sum()
            return math.log(allowed / used), float(rates @ centred**2) / used

        spread = -float(shifted.mean())
        if spread > 0:
            start = guess or float(shifted.std()) / math.sqrt(allowed)
            floor = max(floor, least_temperature(worst, spread))
            search_temperature(entropy_slack, start, floor, ROOT_TOLERANCE)
        value = worst + float(weights @ shifted) + temperature * (self.budget - entropy)

        if entropy > self.budget:
            # Mix in just enough of the uniform distribution to meet the budget, by convexity.
            fraction = (entropy - self.budget) / (entropy - self.least_entropy)
            weights += fraction * (1 / len(weights) - weights)
            entropy = self.budget
        blocks = Blocks([Weighted(weights)])
        return Tilt(temperature, value, blocks, total=1.0, entropy=entropy, variance=0.0)

    def contains(self, distribution: Array, scenarios: Array) -> bool:
        positive = distribution[distribution > 0]
        return bool(positive @ self._deformed_log(np.log(positive)) <= self.budget)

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
        """RLVaR's Hessian: Σ rateⱼ (gⱼ − ḡ)(gⱼ − ḡ)ᵀ / t, minus a rank-one term for a change in t.

        gⱼ is the gradient of loss j, and ḡ the rate-weighted mean. The rank-one term is multiplied
        by ``freedom``: 1 if the temperature t is re-optimised as x moves, and 0 if t is fixed.
        """
        weights = weights_of(tilt)
        scores, rates = self._scores(weights)
        scatter = losses.scatter(rates, losses.combine(rates).slope / rates.sum())
        centred = scores - rates @ scores / rates.sum()
        variance = rates @ centred**2
        if freedom and variance > 0:
            along = losses.combine(rates * centred).slope
            scatter -= freedom * np.outer(along, along) / variance
        return scatter / tilt.temperature

    def _deformed_log(self, logarithm: Array | float) -> Array:
        """lnκ(q), given log q."""
        return np.sinh(self.kappa * logarithm) / self.kappa

    def _scores(self, weights: Array) -> tuple[Array, Array]:
        """The scores f′(q) and the rates 1 / f″(q) at the probabilities q = ``weights``."""
        angles = self.kappa * np.log(weights) + math.atanh(self.kappa)
        factor = math.sqrt(1 - self.kappa**2)
        return factor * np.sinh(angles) / self.kappa, weights / (factor * np.cosh(angles))

    def _normalised(self, scores: Array, guess: float) -> tuple[float, Array, Array]:
        """Solve f′(qⱼ) = scoreⱼ + level and Σ qⱼ = 1, for scores whose maximum is 0.

        The results are the level, log q, and the rates 1 / f″(q).
        """
        kappa = self.kappa
        factor = math.sqrt(1 - kappa**2)
        count = len(scores)
        uniform_score = float(self._scores(np.array(1 / count))[0])
        logarithms = rates = scores  # Placeholders, which ``residual`` overwrites.

        def residual(level: float) -> tuple[float, float]:
            """f′(mean of q) − f′(1 / N), nearly linear in the level, and its derivative."""
            nonlocal logarithms, rates
            sines = kappa / factor * (scores + level)
            logarithms = np.maximum((np.arcsinh(sines) - math.atanh(kappa)) / kappa, MIN_EXPONENT)
            weights = np.exp(logarithms)
            rates = weights / (factor * np.sqrt(1 + sines**2))
            mean_weight = weights.mean()
            score, rate = self._scores(mean_weight)
            logarithms -= math.log(mean_weight * count)
            return float(score) - uniform_score, float(rates.mean() / rate)

        level = increasing_root(residual, guess, ROOT_TOLERANCE, low=uniform_score, high=1.0)
        return level, logarithms, rates


def weights_of(tilt: Tilt) -> Array:
    """The distribution of a ``RelativisticBall.tilt``, which is always in a single block."""
    return tilt.weights.items[0].weights
