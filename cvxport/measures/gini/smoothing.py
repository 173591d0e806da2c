"""The Gini mean difference smoothed by Huber's function, so that it has a Hessian.

A pair whose losses are within ``width`` counts as difference / width of a sign, instead of a whole
one. That is still between −1 and 1, so the cut is below the true measure. Only those pairs have
curvature.
"""

from typing import NamedTuple

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.gini.ranks import Pairs, Ranks
from cvxport.measures.outcomes import every_loss
from cvxport.measures.smoothed import SortedSmoothing


class _Smoothing(NamedTuple):
    value: float
    weights: Array  # The derivative in each loss.
    ranks: Ranks
    pairs: Pairs  # Those within the width.


class SmoothedGini(SortedSmoothing):
    def _smooth(self, outcomes: Blocks) -> _Smoothing:
        ranks = Ranks(every_loss(outcomes), self.losses.probabilities)
        pairs = ranks.within(self.width)
        closeness = 1 - (ranks.losses[pairs.first] - ranks.losses[pairs.second]) / self.width
        lost = pairs.weights(self.losses) * closeness  # What each pair loses of its weight.
        value = ranks.weights @ ranks.losses + self.width / 2 * (lost @ closeness)
        weights = ranks.weights - np.bincount(pairs.first, lost, len(self.losses))
        weights += np.bincount(pairs.second, lost, len(self.losses))
        return _Smoothing(float(value), weights, ranks, pairs)

    def _hessian_root(self, x: Array) -> Array:
        pairs = self.at(x).pairs
        curvatures = pairs.weights(self.losses) / self.width
        return np.sqrt(curvatures)[:, None] * pairs.differences(self.losses)

    def _width_for(self, x: Array, kinks: int) -> float:
        return self.at(x).ranks.width_for(kinks)
