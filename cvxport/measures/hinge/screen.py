"""The scenarios near the threshold at one point. While the others stay on their side, these decide
the measure.
"""

from abc import ABC, abstractmethod

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.hinge.tail_mean import LAST_PLACES, TailMean
from cvxport.measures.models import Cut
from cvxport.measures.outcomes import SAMPLE

#: If scenarios come this many times each, as in a bootstrap, the screen is widened to make up for
#: it.
REPEATS = 1.5


class Screen:
    """About ``count`` distinct scenarios in memory, with their ``caps`` and ``lengths``.

    A scenario with large returns is quick to cross the threshold, so its distance from it is
    divided by its length. All within ``reach`` are here. Those further into the tail add up to
    ``deep``, and their caps to ``mass``.
    """

    _near: Array  # The numbers of all the scenarios within reach.
    _distinct: Array  # Those of one of each kind.
    _twins: Array  # For each near one, the place of its kind among the distinct.

    def __init__(self, hinge: TailMean, x: Array, count: int) -> None:
        self.hinge, losses = hinge, hinge.losses
        outcomes = losses.outcomes(x)
        self.threshold, (block,) = hinge.threshold(outcomes), outcomes.items
        distances = (block.losses - self.threshold) / losses.lengths
        if not losses.equally_likely:
            distances[losses.probabilities == 0] = -np.inf
        deep, distinct = self._select(distances, count)
        if len(self._near) > REPEATS * len(distinct):
            deep, distinct = self._select(distances, count * len(self._near) // len(distinct))

        self._own_caps, self.mass = self._caps(self._near), float(self._caps(deep).sum())
        self.deep: Cut = losses.combine(self._caps(deep), deep)
        self.caps, self.lengths = np.bincount(self._twins, self._own_caps), losses.lengths[distinct]
        self._distinct = distinct
        self.is_whole = not deep.size and len(self._near) == np.count_nonzero(losses.probabilities)

    def losses(self) -> tuple[Array, Array]:
        """The slopes and the intercepts of these scenarios' losses."""
        losses, slopes = self.hinge.losses, self.hinge.losses.table.rows(self._distinct)
        intercepts = (
            np.zeros(len(slopes)) if losses.offsets is None else losses.offsets[self._distinct]
        )
        return np.subtract(losses.centre, slopes, out=slopes), intercepts

    def _caps(self, index: Array) -> Array:
        return self.hinge.penalty * self.hinge.losses.probabilities[index]

    def _select(self, distances: Array, count: int) -> tuple[Array, Array]:
        """Set the reach. Return the scenarios that are deep in the tail, and one of each kind of
        those within reach.
        """
        sample = np.abs(distances[:: 1 + len(distances) // SAMPLE])
        sample = np.append(sample[sample < np.inf], 0.0)
        rank = min(1 + count * len(sample) // len(distances), len(sample) - 1)
        self.reach = float(np.partition(sample, rank)[rank])
        tail = np.flatnonzero(distances >= -self.reach)
        is_deep = distances[tail] > self.reach
        self._near = near = tail[~is_deep]
        # Equal keys are taken for equal scenarios. If they are not, time is lost, but the cut is
        # still true.
        keys = distances[near] + self.reach * self.hinge.losses.lengths[near]
        if np.diff(np.sort(keys)).all():
            self._twins = np.arange(len(near))
            return tail[is_deep], near
        _, firsts, self._twins = np.unique(keys, return_index=True, return_inverse=True)
        return tail[is_deep], near[firsts]

    def cut(self, shares: Array) -> Cut | None:
        """The cut whose tail weights are about these shares of the caps; None if no such weights
        fill the tail.
        """
        shares = np.clip(shares, 0, 1)[self._twins]
        weights = self._own_caps * shares
        if self.hinge.floating:
            # They must sum to 1. Each moves in proportion to its room on both sides, so none leaves
            # its range.
            rooms = weights * (1 - shares)
            lack, room = 1 - self.mass - weights.sum(), rooms.sum()
            if not abs(lack) <= room + LAST_PLACES:
                return None
            weights += rooms * np.clip(lack / (room or 1.0), -1, 1)
        used = np.flatnonzero(weights)
        return _sum(self.deep, self.hinge.losses.combine(weights[used], self._near[used]))


def _sum(cut: Cut, other: Cut) -> Cut:
    return Cut(cut.slope + other.slope, cut.intercept + other.intercept)


class Screenable(ABC):
    """A measure that can offer a screen, provided that its scenarios are in memory and it is not
    ``increasing``.
    """

    @abstractmethod
    def screen(self, x: Array, count: int) -> Screen: ...
