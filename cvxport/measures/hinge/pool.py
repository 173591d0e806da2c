"""The scenarios that are in the tail, or near it, anywhere on a path. Near that path the others add nothing."""

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.hinge.screen import Screen, Screenable
from cvxport.measures.hinge.tail_mean import TailMean
from cvxport.measures.outcomes import Outcomes

#: Near the tail means within this many mean deviations of the losses.
MARGIN = 0.8
#: Near the path means that the losses differ from those on it by this share of the margin, in the root mean square.
ASIDE = 0.33
#: Up to this many equally likely scenarios place the threshold far better than the margin needs.
THRESHOLD_SAMPLE = 16_000
#: The scenarios are copied. That pays up to this share of them, and is allowed up to this many entries.
MOST_SHARE, MOST_ENTRIES = 0.5, 2e7


class Pool(Screenable):
    """It screens these scenarios at a point near the path, and all of them elsewhere. Every cut is true of all.

    The path is straight between the rows of a matrix.
    """

    def __init__(self, hinge: TailMean, path: Array) -> None:
        self.whole = self.part = hinge
        self.last: Screen | None = None
        losses = hinge.losses
        typical = losses.typical_scenarios()
        slopes = -losses.table.rows(typical)
        self.sample = (slopes - slopes.mean(axis=0)) / losses.lengths[typical, None]
        corners = path @ self.sample.T
        self.starts, self.legs = corners[:-1], np.diff(corners, axis=0)
        self.squares = np.maximum(np.vecdot(self.legs, self.legs), np.finfo(float).tiny)

        is_near = np.zeros(len(losses), dtype=bool)
        stride = 1 + len(losses) // THRESHOLD_SAMPLE if losses.equally_likely else 1
        chances = stride * losses.probabilities[::stride]
        for outcomes, sampled in zip(losses.at_each(path), corners):
            threshold = hinge.threshold(Blocks([Outcomes(outcomes[::stride], chances)]))
            # A scenario with large returns is quick to cross the threshold, so it gets a wider margin.
            is_near |= outcomes >= threshold - _margin(sampled) * losses.lengths
        index = np.flatnonzero(is_near)
        mass = float(losses.probabilities[index].sum())
        if mass and len(index) <= min(MOST_SHARE * len(losses), MOST_ENTRIES / path.shape[1]):
            self.part = TailMean(losses.given(index), hinge.penalty * mass, hinge.floating)

    def screen(self, x: Array, count: int) -> Screen:
        self.last = Screen(self.part if self._is_near_path(x) else self.whole, x, count, self.last)
        return self.last

    def _is_near_path(self, x: Array) -> bool:
        sampled = self.sample @ x
        offsets = sampled - self.starts
        along = np.minimum(np.maximum(np.vecdot(offsets, self.legs) / self.squares, 0.0), 1.0)
        offsets -= along[:, None] * self.legs
        return bool(np.vecdot(offsets, offsets).min() <= len(sampled) * (ASIDE * _margin(sampled)) ** 2)


def _margin(sampled: Array) -> float:
    return MARGIN * float(np.abs(sampled).sum()) / len(sampled)
