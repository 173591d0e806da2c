"""The Gini mean difference smoothed by Huber's function, so that it has a Hessian.

Where the difference d of two losses is within ``width``, the derivative of |d| is taken to be
d / width instead of sign(d). That is still between −1 and 1, so the cut is below the true measure.
Only those pairs contribute to the Hessian.
"""

from typing import NamedTuple

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.gini.ranks import Pairs, Ranks
from cvxport.measures.outcomes import every_loss
from cvxport.measures.smoothed import SortedSmoothing


class _Smoothing(NamedTuple):
    """The smoothed measure at one point."""

    value: float
    weights: Array  # The derivative of the value with respect to each loss.
    ranks: Ranks
    pairs: Pairs  # The pairs of scenarios whose losses differ by at most the smoothing width.


class SmoothedGini(SortedSmoothing):
    """The Gini mean difference with each |d| < width replaced by (d² / width + width) / 2."""

    def _smooth(self, outcomes: Blocks) -> _Smoothing:
        ranks = Ranks(every_loss(outcomes), self.losses.probabilities)
        pairs = ranks.within(self.width)
        closeness = 1 - (ranks.losses[pairs.first] - ranks.losses[pairs.second]) / self.width
        # Smoothing lowers the derivative in a pair's difference by this much.
        reductions = pairs.weights(self.losses) * closeness
        value = ranks.weights @ ranks.losses + self.width / 2 * (reductions @ closeness)
        weights = ranks.weights - np.bincount(pairs.first, reductions, len(self.losses))
        weights += np.bincount(pairs.second, reductions, len(self.losses))
        return _Smoothing(float(value), weights, ranks, pairs)

    def _hessian_root(self, x: Array) -> Array:
        pairs = self.at(x).pairs
        curvatures = pairs.weights(self.losses) / self.width
        return np.sqrt(curvatures)[:, None] * pairs.differences(self.losses)

    def _width_for(self, x: Array, kinks: int) -> float:
        return self.at(x).ranks.width_for(kinks)
