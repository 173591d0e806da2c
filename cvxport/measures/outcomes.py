"""The losses of one portfolio, in blocks, and the selections that solvers make from them without a
full sort.
"""

from typing import NamedTuple

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array

#: This many losses tell a quantile or a spread well enough to start from.
SAMPLE = 4096
#: Up to this many losses, ranking them all is quicker than sampling.
FEW = 30_000
#: Losses that spread over less than this share of their unit are a riskless portfolio's.
NO_SPREAD = 1e-6


class Outcomes(NamedTuple):
    """One block's losses. Its first scenario has the number ``start``."""

    losses: Array
    probabilities: Array
    start: int = 0


class Weighted(NamedTuple):
    """Weights for the scenarios of one block: for its ``members``, or for all."""

    weights: Array
    members: Array | None = None


def upper_quantile(outcomes: Blocks, count: int, tail: float, equally_likely: bool) -> float:
    """The value at risk τ of ``count`` scenarios: Prob(loss > τ) ≤ tail ≤ Prob(loss ≥ τ), up to
    rounding.
    """
    size = max(SAMPLE, int(count ** (2 / 3) / 3))
    margin = 1.0 if count <= FEW else 4 * np.sqrt(tail * (1 - tail) / size) + 4 / size
    while margin < 1:
        # A sample brackets τ, nearly always. Only the losses inside the bracket then need ranking.
        sample, chances = outcomes.join(_every, count // size)
        high, low = _ranked(
            sample, chances, np.array([tail - margin, tail + margin]) * chances.sum()
        )
        bracket = low if tail + margin < 1 else -np.inf, high if margin < tail else np.inf
        losses, probabilities, beyond = outcomes.join(_between, *bracket, equally_likely)
        if beyond.sum() < tail <= beyond.sum() + probabilities.sum():
            tail -= beyond.sum()
            break
        margin *= 8
    else:
        losses, probabilities = outcomes.join(_every, 1)
    if equally_likely:
        rank = rank_of_tail(len(losses), tail, probabilities[0])
        return float(np.partition(losses, rank)[rank])
    return float(_ranked(losses, probabilities, np.array([tail]))[0])


def rank_of_tail(count: int, tail: float, chance: float) -> int:
    """The place of the value at risk, from the lowest up, among losses that each have this chance."""
    return max(count - 1 - int(tail / chance), 0)


def least(candidates: Blocks, count: int) -> Array:
    """The numbers, in order, of the ``count`` scenarios of least score. Each block offers (scores,
    numbers).
    """
    return _least(candidates.join(_least, count), count)[1]


def every_loss(outcomes: Blocks) -> Array:
    """The losses of all the blocks, as one vector."""
    return outcomes.join(_every, 1)[0]


def worst_scenarios(outcomes: Blocks, count: int) -> Array:
    """The numbers of the possible scenarios with the highest losses."""
    return least(outcomes.map(_possible_gains), count)


def spread(outcomes: Blocks, count: int, earlier: Blocks | None = None) -> float:
    """The typical distance of the losses, or of their change since ``earlier``, from their middle,
    on a sample.
    """
    stride = 1 + count // SAMPLE
    sample = outcomes.join(_every, stride)[0] - (
        0.0 if earlier is None else earlier.join(_every, stride)[0]
    )
    return 1.25 * float(np.abs(sample - sample.mean()).mean())


def typical_loss(outcomes: Blocks, count: int, unit: float) -> float:
    """The losses' ``spread``; or ``unit`` where they have none, which says nothing of other
    portfolios.
    """
    typical = spread(outcomes, count)
    return typical if typical > NO_SPREAD * unit else unit


def _possible_gains(block: Outcomes) -> tuple[Array, Array]:
    possible = np.flatnonzero(block.probabilities)
    return -block.losses[possible], block.start + possible


def _every(block: Outcomes, stride: int) -> tuple[Array, Array]:
    part = slice(-block.start % stride, None, stride)
    return block.losses[part], block.probabilities[part]


def _between(
    block: Outcomes, low: float, high: float, equally_likely: bool
) -> tuple[Array, Array, Array]:
    above = block.losses > high
    inside = np.flatnonzero((block.losses >= low) ^ above)
    beyond = (
        np.count_nonzero(above) * block.probabilities[0]
        if equally_likely
        else block.probabilities @ above
    )
    return block.losses[inside], block.probabilities[inside], np.array([beyond])


def _ranked(losses: Array, probabilities: Array, tails: Array) -> Array:
    order = np.argsort(-losses)
    mass = np.cumsum(probabilities[order])
    return losses[order[np.searchsorted(mass, np.minimum(tails, mass[-1]))]]


def _least(candidates: tuple[Array, ...], count: int) -> tuple[Array, ...]:
    scores, numbers = candidates
    if count >= len(scores):
        return candidates
    chosen = np.flatnonzero(scores <= np.partition(scores, count)[count])
    chosen = np.sort(chosen[np.argsort(scores[chosen], kind="stable")[:count]])
    return scores[chosen], numbers[chosen]
