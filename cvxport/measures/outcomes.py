"""The scenario losses of one portfolio, and their quantiles, extremes and spread.

The losses are kept in blocks of scenarios, which may be on other machines. Large sets of them are
sampled or partitioned, to avoid a full sort.
"""

from typing import NamedTuple

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array

#: About how many losses are sampled to estimate a quantile or the spread of all of them.
SAMPLE_SIZE = 4096
#: Up to this many losses, a quantile is found from all of them at once. Beyond it, bracketing the
#: quantile with a sample first is quicker.
MAX_UNSAMPLED = 30_000
#: The bracket around a sample quantile extends this many standard errors to each side, so that it
#: nearly always contains the true quantile.
BRACKET_ERRORS = 4
#: If a bracket misses the true quantile, it is widened by this factor.
BRACKET_GROWTH = 8
#: A portfolio counts as riskless if the spread of its losses is below this fraction of the typical
#: size of the measure.
RISKLESS_SPREAD = 1e-6
#: The standard deviation of a normal variable over its mean absolute deviation: about √(π / 2).
STD_OVER_MAD = 1.25


class Outcomes(NamedTuple):
    """The losses and probabilities of a block of scenarios, whose indices begin at ``start``."""

    losses: Array
    probabilities: Array
    start: int = 0


class Weighted(NamedTuple):
    """Weights on a block of scenarios: on those with the indices ``members``, or on all if None."""

    weights: Array
    members: Array | None = None


def upper_quantile(outcomes: Blocks, count: int, tail: float, equally_likely: bool) -> float:
    """The value at risk τ of ``count`` scenarios: Prob(loss > τ) ≤ tail ≤ Prob(loss ≥ τ).

    The inequalities hold up to rounding error.
    """
    losses, probabilities, tail = _near_quantile(outcomes, count, tail, equally_likely)
    if equally_likely:
        rank = max(len(losses) - 1 - int(tail / probabilities[0]), 0)  # From the lowest loss up.
        return float(np.partition(losses, rank)[rank])
    return float(_quantiles_by_sorting(losses, probabilities, np.array([tail]))[0])


def _near_quantile(
    outcomes: Blocks, count: int, tail: float, equally_likely: bool
) -> tuple[Array, Array, float]:
    """The losses in a bracket around the quantile, found from a sample, and their probabilities.

    The third result is ``tail`` minus the probability of the losses above the bracket.
    """
    size = max(SAMPLE_SIZE, int(count ** (2 / 3) / 3))
    margin = 1.0  # Half the bracket's width, in probability. At 1 it contains every loss.
    if count > MAX_UNSAMPLED:
        standard_error = np.sqrt(tail * (1 - tail) / size)
        margin = BRACKET_ERRORS * standard_error + BRACKET_ERRORS / size
    while margin < 1:
        sample, sample_probabilities = outcomes.join(_every_nth, count // size)
        tails = np.array([tail - margin, tail + margin]) * sample_probabilities.sum()
        high, low = _quantiles_by_sorting(sample, sample_probabilities, tails)
        low = low if tail + margin < 1 else -np.inf
        high = high if margin < tail else np.inf
        losses, probabilities, above = outcomes.join(_between, low, high, equally_likely)
        if above.sum() < tail <= above.sum() + probabilities.sum():
            return losses, probabilities, tail - above.sum()
        margin *= BRACKET_GROWTH
    losses, probabilities = outcomes.join(_every_nth, 1)
    return losses, probabilities, tail


def lowest_scoring(candidates: Blocks, count: int) -> Array:
    """The indices, in increasing order, of the ``count`` scenarios with the lowest scores.

    Each block of ``candidates`` is a pair of arrays: scores, and scenario indices.
    """
    return _lowest_scoring(candidates.join(_lowest_scoring, count), count)[1]


def every_loss(outcomes: Blocks) -> Array:
    """The losses of all the blocks, as one vector."""
    return outcomes.join(_every_nth, 1)[0]


def worst_scenarios(outcomes: Blocks, count: int) -> Array:
    """The indices of the ``count`` highest losses among the scenarios of positive probability."""
    return lowest_scoring(outcomes.map(_possible_gains), count)


def spread(outcomes: Blocks, count: int, earlier: Blocks | None = None) -> float:
    """An estimate of the standard deviation of the losses, or of their change since ``earlier``.

    The estimate comes from the mean absolute deviation of a sample.
    """
    stride = 1 + count // SAMPLE_SIZE
    sample = outcomes.join(_every_nth, stride)[0]
    if earlier is not None:
        sample = sample - earlier.join(_every_nth, stride)[0]
    return STD_OVER_MAD * float(np.abs(sample - sample.mean()).mean())


def typical_loss(outcomes: Blocks, count: int, unit: float) -> float:
    """A scale for the losses: their ``spread``, or ``unit`` if this portfolio is riskless."""
    typical = spread(outcomes, count)
    return typical if typical > RISKLESS_SPREAD * unit else unit


def _possible_gains(block: Outcomes) -> tuple[Array, Array]:
    possible = np.flatnonzero(block.probabilities)
    return -block.losses[possible], block.start + possible


def _every_nth(block: Outcomes, stride: int) -> tuple[Array, Array]:
    """The losses and probabilities of the scenarios whose indices are multiples of ``stride``."""
    part = slice(-block.start % stride, None, stride)
    return block.losses[part], block.probabilities[part]


def _between(
    block: Outcomes, low: float, high: float, equally_likely: bool
) -> tuple[Array, Array, Array]:
    """The losses in [low, high], their probabilities, and the total probability above ``high``."""
    is_above = block.losses > high
    inside = np.flatnonzero((block.losses >= low) ^ is_above)
    p = block.probabilities
    above = np.count_nonzero(is_above) * p[0] if equally_likely else p @ is_above
    return block.losses[inside], p[inside], np.array([above])


def _quantiles_by_sorting(losses: Array, probabilities: Array, tails: Array) -> Array:
    """For each of ``tails``, the loss at which the probability summed from the worst reaches it."""
    order = np.argsort(-losses)
    mass = np.cumsum(probabilities[order])
    return losses[order[np.searchsorted(mass, np.minimum(tails, mass[-1]))]]


def _lowest_scoring(candidates: tuple[Array, ...], count: int) -> tuple[Array, ...]:
    scores, indices = candidates
    if count >= len(scores):
        return candidates
    chosen = np.flatnonzero(scores <= np.partition(scores, count)[count])
    chosen = np.sort(chosen[np.argsort(scores[chosen], kind="stable")[:count]])
    return scores[chosen], indices[chosen]
