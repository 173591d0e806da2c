"""The scenarios whose losses are near the threshold at one point.

While the other scenarios stay on their side of the threshold, their terms are zero or linear. So
near that point the measure is a linear function plus the hinges of these few scenarios.
"""

from abc import ABC, abstractmethod

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.hinge.tail_mean import WEIGHT_SUM_TOLERANCE, TailMean
from cvxport.measures.models import Cut
from cvxport.measures.outcomes import SAMPLE_SIZE

#: If the selected scenarios have more than this many copies each on average, as in a bootstrap
#: sample, more are selected, so that there are enough distinct ones.
MAX_MEAN_COPIES = 1.5


class Screen:
    """About ``count`` distinct scenarios nearest the threshold at x.

    A scenario's distance is its loss minus the threshold, divided by the length of its row of
    returns, since a scenario with large returns crosses the threshold sooner as x moves. ``reach``
    is the largest distance in the screen.
    """

    def __init__(self, hinge: TailMean, x: Array, count: int) -> None:
        self.hinge = hinge
        losses = hinge.losses
        outcomes = losses.outcomes(x)
        (block,) = outcomes.items
        self.threshold = hinge.threshold(outcomes)
        distances = (block.losses - self.threshold) / losses.lengths
        if not losses.equally_likely:
            distances[losses.probabilities == 0] = -np.inf
        self._select(distances, count)
        mean_copies = len(self._near) / max(len(self._distinct), 1)
        if mean_copies > MAX_MEAN_COPIES:
            self._select(distances, int(count * mean_copies))

        # A cap is an upper bound on a tail weight. A distinct scenario gets the sum of its copies'.
        self._own_caps = hinge.penalty * losses.probabilities[self._near]
        self.caps = np.bincount(self._copy_of, self._own_caps)
        self.lengths = losses.lengths[self._distinct]
        self.is_whole = len(self._near) == np.count_nonzero(losses.probabilities)
        # Scenarios far above the threshold have their full tail weight, so their terms are linear.
        deep = np.flatnonzero(distances > self.reach)
        deep_weights = hinge.penalty * losses.probabilities[deep]
        self.deep_weight = float(deep_weights.sum())
        self.deep_loss: Cut = losses.combine(deep_weights, deep)

    def _select(self, distances: Array, count: int) -> None:
        """Find the ``count`` nearest scenarios, and which of them are copies of one another."""
        self.reach = _radius_holding(distances, count)
        self._near = np.flatnonzero(np.abs(distances) <= self.reach)
        # Scenarios with the same distance and length are treated as copies. A false match does no
        # harm to the bound, since ``cut`` uses each scenario's own returns.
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
        """The cut whose tail weights are these fractions of their caps.

        If the threshold is a variable, as in CVaR, the weights must sum to 1, and are adjusted to
        do so. The result is None if they are too far from that to be adjusted.
        """
        fractions = np.clip(fractions, 0, 1)[self._copy_of]
        weights = self._own_caps * fractions
        if self.hinge.floating:
            # Each weight may move by this much either way, and stay between 0 and its cap.
            slack = weights * (1 - fractions)
            missing = 1 - self.deep_weight - weights.sum()
            if not abs(missing) <= slack.sum() + WEIGHT_SUM_TOLERANCE:
                return None
            weights += slack * np.clip(missing / (slack.sum() or 1.0), -1, 1)
        used = np.flatnonzero(weights)
        near = self.hinge.losses.combine(weights[used], self._near[used])
        return Cut(self.deep_loss.slope + near.slope, self.deep_loss.intercept + near.intercept)


def _radius_holding(distances: Array, count: int) -> float:
    """The radius r such that about ``count`` distances have |distance| ≤ r, from a sample."""
    stride = 1 if count >= len(distances) else 1 + len(distances) // SAMPLE_SIZE
    sample = np.abs(distances[::stride])
    sample = np.append(sample[sample < np.inf], 0.0)
    rank = min(1 + count * len(sample) // len(distances), len(sample) - 1)
    return float(np.partition(sample, rank)[rank])


class Screenable(ABC):
    """A measure that supports screening, if its losses come from a table of returns in memory."""

    @abstractmethod
    def screen(self, x: Array, count: int) -> Screen: ...
