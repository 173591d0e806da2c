"""The scenarios whose losses are near the threshold at one point.

While the other scenarios stay on their side of the threshold, their terms are zero or linear. So
near that point the measure is a linear function plus the hinges of these few scenarios.
"""

from abc import ABC, abstractmethod

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.hinge.tail_mean import LAST_PLACES, TailMean
from cvxport.measures.models import Cut
from cvxport.measures.outcomes import SAMPLE

#: A screen is widened if its scenarios come more than this many times each, as in a bootstrap.
REPEATS = 1.5


class Screen:
    """About ``count`` distinct scenarios: those within the distance ``reach`` of the threshold at x.

    A scenario with large returns is quick to cross the threshold. So its distance is the difference
    in loss divided by the length of its row of returns.
    """

    def __init__(self, hinge: TailMean, x: Array, count: int) -> None:
        self.hinge, losses = hinge, hinge.losses
        outcomes = losses.outcomes(x)
        (block,) = outcomes.items
        self.threshold = hinge.threshold(outcomes)
        distances = (block.losses - self.threshold) / losses.lengths
        if not losses.equally_likely:
            distances[losses.probabilities == 0] = -np.inf
        self._select(distances, count)
        repeats = len(self._near) / max(len(self._distinct), 1)
        if repeats > REPEATS:
            self._select(distances, int(count * repeats))

        # The largest tail weight that each distinct scenario may have, with its copies.
        self._own_caps = hinge.penalty * losses.probabilities[self._near]
        self.caps = np.bincount(self._copy_of, self._own_caps)
        self.lengths = losses.lengths[self._distinct]
        self.is_whole = len(self._near) == np.count_nonzero(losses.probabilities)
        # The scenarios deeper in the tail have their largest weights. These are their sums.
        deep = np.flatnonzero(distances > self.reach)
        deep_weights = hinge.penalty * losses.probabilities[deep]
        self.deep_weight = float(deep_weights.sum())
        self.deep_loss: Cut = losses.combine(deep_weights, deep)

    def _select(self, distances: Array, count: int) -> None:
        """Find the ``count`` nearest scenarios, and which of them are copies of one another."""
        self.reach = _radius_holding(distances, count)
        self._near = np.flatnonzero(np.abs(distances) <= self.reach)
        # Scenarios with equal keys are taken for copies. If they are not, the cut is still valid.
        keys = distances[self._near] + self.reach * self.hinge.losses.lengths[self._near]
        _, firsts, self._copy_of = np.unique(keys, return_index=True, return_inverse=True)
        self._distinct = self._near[firsts]

    def losses(self) -> tuple[Array, Array]:
        """The slopes and the intercepts of the losses in the screen's distinct scenarios."""
        losses = self.hinge.losses
        slopes = losses.centre - losses.table.rows(self._distinct)
        if losses.offsets is None:
            return slopes, np.zeros(len(slopes))
        return slopes, losses.offsets[self._distinct]

    def cut(self, fractions: Array) -> Cut | None:
        """The cut whose tail weights are these fractions of the caps, or as near as is valid.

        Where the threshold is free, as in CVaR, the weights must sum to 1. It is None if they are
        too far from that to be corrected.
        """
        fractions = np.clip(fractions, 0, 1)[self._copy_of]
        weights = self._own_caps * fractions
        if self.hinge.floating:
            # Each weight may move by this much either way, and stay between 0 and its cap.
            slack = weights * (1 - fractions)
            missing = 1 - self.deep_weight - weights.sum()
            if not abs(missing) <= slack.sum() + LAST_PLACES:
                return None
            weights += slack * np.clip(missing / (slack.sum() or 1.0), -1, 1)
        used = np.flatnonzero(weights)
        near = self.hinge.losses.combine(weights[used], self._near[used])
        return Cut(self.deep_loss.slope + near.slope, self.deep_loss.intercept + near.intercept)


def _radius_holding(distances: Array, count: int) -> float:
    """The size that about ``count`` of the distances are within, estimated from a sample."""
    sample = np.abs(distances[:: 1 if count >= len(distances) else 1 + len(distances) // SAMPLE])
    sample = np.append(sample[sample < np.inf], 0.0)
    rank = min(1 + count * len(sample) // len(distances), len(sample) - 1)
    return float(np.partition(sample, rank)[rank])


class Screenable(ABC):
    """A measure that offers a screen, if its scenarios are in memory and it is not ``increasing``."""

    @abstractmethod
    def screen(self, x: Array, count: int) -> Screen: ...
