"""Exponential tilting: the worst distribution within a given relative entropy of the real one."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.outcomes import Outcomes, Weighted
from cvxport.measures.roots import TINY, increasing_root

#: The entropy is matched to the budget within this, which is rounding error in a sum over many
#: scenarios.
ENTROPY_ERROR = 1e-13
#: Any exponent below this is as good as zero, and underflow is slow.
LEAST_EXPONENT = -600
#: The temperature goes no lower than this share of the losses' size.
RESOLUTION = 1e-15
#: The logarithm of the temperature moves by at most this in one step.
LONGEST_STEP = 3.0


class Tilt(NamedTuple):
    """At temperature t, the weights ∝ pⱼ exp(lossⱼ / t) and the ``value`` t · (log E exp(loss / t)
    + budget).
    """

    temperature: float
    value: float
    weights: Blocks  # They sum to ``total``.
    total: float
    entropy: float  # Of the weights relative to p. They give a cut if it is within the budget.
    variance: float  # Of the loss under the weights.

    def thinned(self, rows: float) -> Blocks:
        """Some scenarios and weights that stand for all: the heavy ones exactly, and an even sample
        of the rest.
        """
        # Heavy scenarios leave rows over for ever lighter ones.
        for scale in rows * 8.0 ** np.arange(10):
            shares = self.weights.map(_shares, scale / self.total)
            if shares.sum(np.sum) > rows / 4:
                break
        return self.weights.map(_sampled, shares)

    def distance(self, other: "Tilt") -> float:
        """The total absolute difference of the two distributions."""
        return self.weights.sum(_distance, self.total, other.weights, other.total)


def tilt_at(outcomes: Blocks, budget: float, temperature: float) -> Tilt:
    return _tilt(*_below_worst(outcomes), budget, temperature)


def best_tilt(outcomes: Blocks, budget: float, floor: float = 0.0, guess: float = 0.0) -> Tilt:
    """The tilt of least value among temperatures of at least ``floor``.

    The value's derivative in t is budget − entropy, and the entropy falls as t rises.
    """
    worst, shortfalls = _below_worst(outcomes)
    spread = -shortfalls.sum(_mean)
    if not budget or not spread:
        return Tilt(
            floor if budget else np.inf,
            worst - spread + floor * budget,
            outcomes.map(_real),
            1.0,
            0.0,
            0.0,
        )
    if not floor:
        chance = shortfalls.sum(_chance_of_worst)
        if (entropy := -np.log(chance)) <= budget:  # The worst scenarios fill the tail: t = 0.
            return Tilt(0.0, worst, shortfalls.map(_only_worst), chance, entropy, 0.0)

    tilt: Tilt

    def spare_entropy(temperature: float) -> tuple[float, float]:
        nonlocal tilt
        tilt = _tilt(worst, shortfalls, budget, temperature)
        entropy = max(tilt.entropy, TINY)
        return math.log(budget / entropy), tilt.variance / temperature / temperature / entropy

    start = guess or spread / (2 * budget + 1)
    floor = max(floor, least_temperature(worst, spread))
    search_temperature(spare_entropy, start, floor, ENTROPY_ERROR)
    return tilt


def search_temperature(
    spare_entropy: Callable[[float], tuple[float, float]],
    start: float,
    floor: float,
    tolerance: float,
) -> None:
    """Call ``spare_entropy`` until its temperature t uses the whole budget, or is on the floor.

    It returns log(budget / entropy), and the derivative of that in log t. For normal losses that
    relation is exactly linear.
    """
    increasing_root(
        lambda logarithm: spare_entropy(floor * math.exp(logarithm)),
        math.log(max(start / floor, 1.0)),
        tolerance,
        low=0.0,
        longest_step=LONGEST_STEP,
    )


def least_temperature(worst: float, spread: float) -> float:
    """It adds only rounding error to the value. The spread alone would not do, since one wild gain
    can set it.
    """
    return max(RESOLUTION * min(spread, max(abs(worst), TINY**0.25)), TINY)


def _below_worst(outcomes: Blocks) -> tuple[float, Blocks]:
    """The worst possible loss, and the losses minus it, which are safe to exponentiate."""
    worst = max(outcomes.collect(_worst))
    return worst, outcomes.map(_minus, worst)


def _tilt(worst: float, shortfalls: Blocks, budget: float, temperature: float) -> Tilt:
    weights = shortfalls.map(_exponentials, temperature)
    # Python's own floats raise on overflow.
    total, first, second = np.array(shortfalls.sum(_moments, weights))
    mean, value = first / total, worst + temperature * (np.log(total) + budget)
    entropy, variance = mean / temperature - np.log(total), max(second / total - mean**2, 0.0)
    return Tilt(temperature, float(value), weights, float(total), float(entropy), variance)


def _worst(block: Outcomes) -> float:
    top = np.argmax(block.losses)
    if block.probabilities[top] > 0:
        return float(block.losses[top])
    return float(block.losses[block.probabilities > 0].max(initial=-np.inf))


def _minus(block: Outcomes, worst: float) -> Outcomes:
    shortfall = block.losses - worst
    return block._replace(losses=np.minimum(shortfall, 0, out=shortfall))


def _mean(block: Outcomes) -> float:
    return float(np.einsum("i,i", block.probabilities, block.losses))


def _real(block: Outcomes) -> Weighted:
    return Weighted(block.probabilities)


def _chance_of_worst(block: Outcomes) -> float:
    return float(block.probabilities[block.losses == 0].sum())


def _only_worst(block: Outcomes) -> Weighted:
    return Weighted(block.probabilities * (block.losses == 0))


def _exponentials(block: Outcomes, temperature: float) -> Weighted:
    weights = block.losses / temperature
    np.maximum(weights, LEAST_EXPONENT, out=weights)
    np.exp(weights, out=weights)
    weights *= block.probabilities
    return Weighted(weights)


def _moments(block: Outcomes, tilted: Weighted) -> tuple[float, float, float]:
    weighted = tilted.weights * block.losses
    return (
        float(tilted.weights.sum()),
        float(weighted.sum()),
        float(np.einsum("i,i", weighted, block.losses)),
    )


def _shares(block: Weighted, scale: float) -> Array:
    return np.minimum(block.weights * scale, 1.0)


def _sampled(block: Weighted, shares: Array) -> Weighted:
    members = np.flatnonzero(
        (np.diff(np.cumsum(shares).astype(int), prepend=0) > 0) | (shares > 0.999)
    )
    return Weighted(block.weights[members] / shares[members], members)


def _distance(block: Weighted, total: float, other: Weighted, other_total: float) -> float:
    return float(np.abs(block.weights / total - other.weights / other_total).sum())
