"""The losses of one portfolio in order, and the pairs of them that are nearly tied."""

from typing import Any, NamedTuple

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.losses import Losses

#: Among losses that are tied, each is paired with this many of the next at most.
LONGEST_LAG = 64


class Pairs(NamedTuple):
    """The numbers of two scenarios for each pair."""

    first: Array
    second: Array

    def weights(self, losses: Losses) -> Array:
        """What each pair's absolute difference counts for in the measure."""
        return 2 * losses.probabilities[self.first] * losses.probabilities[self.second]

    def differences(self, losses: Losses) -> Any:
        """The slope of the first loss less the second, for each pair. Any centre cancels."""
        return losses.table.rows(self.second) - losses.table.rows(self.first)


class Ranks:
    """``weights`` are those of the losses in the measure: the probability below each less the
    probability above.
    """

    def __init__(self, losses: Array, probabilities: Array) -> None:
        self.losses = losses
        self.order = np.argsort(self.losses)
        self.weights = np.empty(len(self.order))
        self.weights[self.order] = rank_weights(probabilities[self.order])
        self.order = self.order[probabilities[self.order] > 0]
        self._ascending = self.losses[self.order]

    def width_for(self, count: int) -> float:
        """About the distance within which there are this many pairs."""
        lags = range(1, min(3 * count // len(self.order) + 3, len(self.order)))
        gaps = np.concatenate(
            [np.zeros(1), *(self._ascending[lag:] - self._ascending[:-lag] for lag in lags)]
        )
        rank = min(count, len(gaps) - 1)
        return float(np.partition(gaps, rank)[rank])

    def within(self, width: float, most: float = np.inf) -> Pairs:
        """The pairs whose losses differ by no more than this, with the higher loss first;
        neighbours before others.
        """
        higher, lower, near = [self.order[:0]], [self.order[:0]], np.arange(len(self.order))
        for lag in range(1, LONGEST_LAG):
            near = near[near + lag < len(self.order)]
            near = near[self._ascending[near + lag] - self._ascending[near] <= width]
            if not near.size or sum(map(len, lower)) >= most:
                break
            higher.append(self.order[near + lag])
            lower.append(self.order[near])
        kept = slice(None if most == np.inf else int(most))
        return Pairs(np.concatenate(higher)[kept], np.concatenate(lower)[kept])


def rank_weights(probabilities: Array) -> Array:
    below, above = np.cumsum(probabilities), np.cumsum(probabilities[::-1])[::-1]
    return 2 * probabilities * (below - above)
