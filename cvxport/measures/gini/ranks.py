"""The losses of one portfolio in order, and the pairs of them that are nearly tied."""

from typing import Any, NamedTuple

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.losses import Losses

#: Two losses are paired only if their ranks differ by less than this. Without a limit, m tied
#: losses would give m² / 2 pairs.
MAX_RANK_DISTANCE = 64


class Pairs(NamedTuple):
    """Pairs of scenarios, as two arrays of their indices."""

    first: Array
    second: Array

    def weights(self, losses: Losses) -> Array:
        """The coefficient 2 pᵢ pⱼ of each pair's |lossᵢ − lossⱼ| in the Gini mean difference."""
        return 2 * losses.probabilities[self.first] * losses.probabilities[self.second]

    def differences(self, losses: Losses) -> Any:
        """For each pair, the gradient in x of the first loss minus the second."""
        return losses.table.rows(self.second) - losses.table.rows(self.first)


class Ranks:
    """The sorted losses of one portfolio.

    ``order`` lists the scenarios of positive probability, from the lowest loss to the highest. The
    Gini mean difference is ``weights @ losses``.
    """

    def __init__(self, losses: Array, probabilities: Array) -> None:
        self.losses = losses
        self.order = np.argsort(self.losses)
        self.weights = np.empty(len(self.order))
        self.weights[self.order] = rank_weights(probabilities[self.order])
        self.order = self.order[probabilities[self.order] > 0]
        self._ascending = self.losses[self.order]

    def width_for(self, count: int) -> float:
        """An estimate of the distance d such that ``count`` pairs of losses differ by at most d."""
        # On average such pairs are up to count / N ranks apart. Look about three times as far.
        lags = range(1, min(3 * count // len(self.order) + 3, len(self.order)))
        gaps_by_lag = [self._ascending[lag:] - self._ascending[:-lag] for lag in lags]
        gaps = np.concatenate([np.zeros(1), *gaps_by_lag])
        rank = min(count, len(gaps) - 1)
        return float(np.partition(gaps, rank)[rank])

    def within(self, width: float, most: float = np.inf) -> Pairs:
        """Up to ``most`` pairs of losses that are within ``width``, with the higher loss first.

        Pairs that are adjacent in rank are listed first, then those two ranks apart, and so on.
        """
        higher = [self.order[:0]]
        lower = [self.order[:0]]
        near = np.arange(len(self.order))  # The ranks r whose loss is near that of rank r + lag.
        for lag in range(1, MAX_RANK_DISTANCE):
            near = near[near + lag < len(self.order)]
            near = near[self._ascending[near + lag] - self._ascending[near] <= width]
            if not near.size or sum(map(len, lower)) >= most:
                break
            higher.append(self.order[near + lag])
            lower.append(self.order[near])
        kept = slice(None if most == np.inf else int(most))
        return Pairs(np.concatenate(higher)[kept], np.concatenate(lower)[kept])


def rank_weights(probabilities: Array) -> Array:
    """Each loss's weight in the Gini mean difference, from the probabilities in order of loss."""
    below, above = np.cumsum(probabilities), np.cumsum(probabilities[::-1])[::-1]
    return 2 * probabilities * (below - above)
