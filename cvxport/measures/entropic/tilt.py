"""Exponential tilting: the worst distribution within a budget of relative entropy.

For scenario probabilities p and a *temperature* t > 0, the tilted distribution is
qⱼ ∝ pⱼ exp(lossⱼ / t). EVaR is the minimum over t of t · (log E exp(loss / t) + budget). At a
positive minimiser, the relative entropy KL(q ‖ p) equals the budget.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.outcomes import Outcomes, Weighted
from cvxport.measures.roots import TINY, increasing_root

#: A relative entropy within this of the budget counts as equal to it. That is the rounding error of
#: a sum over many scenarios.
ENTROPY_TOLERANCE = 1e-13
#: Exponents are raised to at least this. exp(−600) is as good as zero, and underflow is slow.
MIN_EXPONENT = -600
#: The lowest temperature t tried, as a fraction of the size of the losses. A lower t would change
#: the value only by rounding error.
MIN_RELATIVE_TEMPERATURE = 1e-15
#: The largest change in log t in one Newton step of the search for the temperature t.
MAX_LOG_STEP = 3.0
#: If an importance sample of the scenarios would be too small, all the probabilities of inclusion
#: are multiplied by this factor.
SAMPLING_GROWTH = 8.0
#: The most attempts at making an importance sample of the scenarios large enough.
MAX_SAMPLING_ATTEMPTS = 10
#: An importance sample is large enough once it has this fraction of the size that was asked for.
MIN_SAMPLE_FRACTION = 1 / 4
#: A scenario whose probability of inclusion is above this is always sampled, so that rounding in a
#: cumulative sum cannot leave it out.
CERTAIN_INCLUSION = 0.999


class Tilt(NamedTuple):
    """The tilted distribution qⱼ ∝ pⱼ exp(lossⱼ / t) at one temperature t."""

    temperature: float
    value: float  # t · (log E exp(loss / t) + budget).
    weights: Blocks  # The distribution q, not normalised: the weights sum to ``total``.
    total: float
    entropy: float  # KL(q ‖ p). If it is within the budget, q gives a valid cut.
    variance: float  # The variance of the loss under q.

    def sampled(self, rows: float) -> Blocks:
        """An importance sample of up to about ``rows`` scenarios, reweighted to stand for all.

        A scenario is included with a probability that is proportional to its weight, up to 1.
        """
        # If a few scenarios have most of the weight, capping at 1 leaves the sample too small.
        for scale in rows * SAMPLING_GROWTH ** np.arange(MAX_SAMPLING_ATTEMPTS):
            inclusion = self.weights.map(_inclusion_probabilities, scale / self.total)
            if inclusion.sum(np.sum) > MIN_SAMPLE_FRACTION * rows:
                break
        return self.weights.map(_systematic_sample, inclusion)

    def distance(self, other: "Tilt") -> float:
        """The 1-norm of the difference of the two distributions."""
        return self.weights.sum(_distance, self.total, other.weights, other.total)


def tilt_at(outcomes: Blocks, budget: float, temperature: float) -> Tilt:
    return _tilt(*_below_worst(outcomes), budget, temperature)


def best_tilt(outcomes: Blocks, budget: float, floor: float = 0.0, guess: float = 0.0) -> Tilt:
    """The tilt of least value among temperatures t ≥ ``floor``. The search starts at ``guess``.

    The value's derivative in t is budget − entropy, and the entropy falls as t rises.
    """
    worst, shifted = _below_worst(outcomes)
    spread = -shifted.sum(_mean)  # The worst loss minus the mean loss.
    if not (budget and spread > 0):  # The spread is NaN if a loss is infinite.
        # With no budget, or with all losses equal, tilting changes nothing.
        temperature = floor if budget else np.inf
        value = worst - spread + floor * budget
        weights = outcomes.map(_untilted)
        return Tilt(temperature, value, weights, total=1.0, entropy=0.0, variance=0.0)
    if not floor:
        probability = shifted.sum(_probability_of_worst)
        entropy = -np.log(probability)
        if entropy <= budget:
            # The budget allows all the weight to be on the worst loss, so the optimal t is 0.
            return Tilt(0.0, worst, shifted.map(_only_worst), probability, entropy, variance=0.0)

    tilt: Tilt

    def entropy_slack(temperature: float) -> tuple[float, float]:
        nonlocal tilt
        tilt = _tilt(worst, shifted, budget, temperature)
        entropy = max(tilt.entropy, TINY)
        return math.log(budget / entropy), tilt.variance / temperature / temperature / entropy

    start = guess or spread / (2 * budget + 1)
    floor = max(floor, least_temperature(worst, spread))
    search_temperature(entropy_slack, start, floor, ENTROPY_TOLERANCE)
    return tilt


def search_temperature(
    entropy_slack: Callable[[float], tuple[float, float]],
    start: float,
    floor: float,
    tolerance: float,
) -> None:
    """Find the temperature t ≥ ``floor`` at which the entropy equals the budget, or else the floor.

    ``entropy_slack(t)`` returns log(budget / entropy) and its derivative in log t. Its last call
    is at the solution. Newton's method works in log t, since for normal losses that is linear.
    """
    increasing_root(
        lambda logarithm: entropy_slack(floor * math.exp(logarithm)),
        math.log(max(start / floor, 1.0)),
        tolerance,
        low=0.0,
        longest_step=MAX_LOG_STEP,
    )


def least_temperature(worst: float, spread: float) -> float:
    """A positive temperature so low that it adds only rounding error to the value.

    ``spread`` is the worst loss minus the mean loss. One huge gain can inflate it, so the size of
    the losses is taken as the smaller of the spread and |worst|.
    """
    worst_size = max(abs(worst), TINY**0.25)  # Large enough that t² does not underflow.
    return max(MIN_RELATIVE_TEMPERATURE * min(spread, worst_size), TINY)


def _below_worst(outcomes: Blocks) -> tuple[float, Blocks]:
    """The worst loss of positive probability, and the losses minus it, so exp cannot overflow."""
    worst = max(outcomes.collect(_worst))
    return worst, outcomes.map(_minus, worst)


def _tilt(worst: float, shifted: Blocks, budget: float, temperature: float) -> Tilt:
    weights = shifted.map(_exponentials, temperature)
    # Use NumPy's floats, which overflow to infinity where Python's would raise an error.
    total, first, second = np.array(shifted.sum(_moments, weights))
    mean = first / total
    value = worst + temperature * (np.log(total) + budget)
    entropy = mean / temperature - np.log(total)
    variance = max(second / total - mean**2, 0.0)
    return Tilt(temperature, float(value), weights, float(total), float(entropy), variance)


def _worst(block: Outcomes) -> float:
    top = np.argmax(block.losses)
    if block.probabilities[top] > 0:
        return float(block.losses[top])
    return float(block.losses[block.probabilities > 0].max(initial=-np.inf))


def _minus(block: Outcomes, worst: float) -> Outcomes:
    shifted = block.losses - worst
    return block._replace(losses=np.minimum(shifted, 0, out=shifted))


def _mean(block: Outcomes) -> float:
    return float(np.einsum("i,i", block.probabilities, block.losses))


def _untilted(block: Outcomes) -> Weighted:
    return Weighted(block.probabilities)


def _probability_of_worst(block: Outcomes) -> float:
    return float(block.probabilities[block.losses == 0].sum())


def _only_worst(block: Outcomes) -> Weighted:
    return Weighted(block.probabilities * (block.losses == 0))


def _exponentials(block: Outcomes, temperature: float) -> Weighted:
    weights = block.losses / temperature
    np.maximum(weights, MIN_EXPONENT, out=weights)
    np.exp(weights, out=weights)
    weights *= block.probabilities
    return Weighted(weights)


def _moments(block: Outcomes, tilted: Weighted) -> tuple[float, float, float]:
    """Σ weight, Σ weight · loss and Σ weight · loss²."""
    weighted = tilted.weights * block.losses
    second = np.einsum("i,i", weighted, block.losses)
    return float(tilted.weights.sum()), float(weighted.sum()), float(second)


def _inclusion_probabilities(block: Weighted, scale: float) -> Array:
    return np.minimum(block.weights * scale, 1.0)


def _systematic_sample(block: Weighted, inclusion: Array) -> Weighted:
    """Take a scenario each time that the cumulative probability of inclusion passes an integer.

    Dividing each weight by its probability of inclusion keeps weighted sums about the same.
    """
    passes_integer = np.diff(np.cumsum(inclusion).astype(int), prepend=0) > 0
    members = np.flatnonzero(passes_integer | (inclusion > CERTAIN_INCLUSION))
    return Weighted(block.weights[members] / inclusion[members], members)


def _distance(block: Weighted, total: float, other: Weighted, other_total: float) -> float:
    return float(np.abs(block.weights / total - other.weights / other_total).sum())
