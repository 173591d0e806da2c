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


class Screen:
    """About ``count`` scenarios: those within the distance ``reach`` of the threshold at x.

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
        self.reach = _radius_holding(distances, count)
        tail = np.flatnonzero(distances >= -self.reach)
        is_deep = distances[tail] > self.reach
        deep, self._near = tail[is_deep], tail[~is_deep]

        # The largest tail weight that each scenario of the screen may have.
        self.caps = hinge.penalty * losses.probabilities[self._near]
        self.lengths = losses.lengths[self._near]
        self.is_whole = len(self._near) == np.count_nonzero(losses.probabilities)
        # The scenarios deeper in the tail have their largest weights. These are their sums.
        deep_weights = hinge.penalty * losses.probabilities[deep]
        self.deep_weight = float(deep_weights.sum())
        self.deep_loss: Cut = losses.combine(deep_weights, deep)

    def losses(self) -> tuple[Array, Array]:
        """The slopes and the intercepts of the losses in the screen's scenarios."""
        losses = self.hinge.losses
        slopes = losses.centre - losses.table.rows(self._near)
        return slopes, np.zeros(len(slopes)) if losses.offsets is None else losses.offsets[
            self._near
        ]

    def cut(self, fractions: Array) -> Cut | None:
        """The cut whose tail weights are these fractions of the caps, or as near as is valid.

        Where the threshold is free, as in CVaR, the weights must sum to 1. It is None if they are
        too far from that to be corrected.
        """
        fractions = np.clip(fractions, 0, 1)
        weights = self.caps * fractions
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
