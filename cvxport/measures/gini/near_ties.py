"""A lower model of the Gini mean difference, in which only the pairs that are nearly tied have a
row each.

The measure is Σ weight · |difference| over all pairs. The other pairs' part is convex, so it is
above its tangent at any point, which takes only a sort to find.
"""

import numpy as np

from cvxport.data.checks import Array
from cvxport.data.sparse import selector
from cvxport.measures.gini.ranks import Pairs, Ranks
from cvxport.measures.losses import Losses
from cvxport.measures.models import LowerModel, Rows, epigraph

#: The model is exact at a point if it is below the measure by no more than this share, which is
#: rounding error.
EXACT = 1e-13


class NearTies(LowerModel):
    """Starts with the ``band`` pairs that are nearest to a tie at x, and takes as many again at
    each refinement.
    """

    def __init__(self, losses: Losses, x: Array, band: int) -> None:
        self.losses, self.band, self.codes = losses, band, np.empty(0, dtype=int)
        # The whole measure's slope, and each scenario's rank.
        self.tangents: list[tuple[Array, Array]] = []
        self._learn(Ranks(losses.at(x), losses.probabilities))

    def rows(self) -> Rows:
        """|d| is 2·max(d, 0) − d. The last new variable is above each tangent of all but those
        maxima.
        """
        return pair_rows(self.differences, self.weights, self.rests)

    def refine(self, x: Array) -> bool:
        ranks = Ranks(self.losses.at(x), self.losses.probabilities)
        modelled = 2 * self.weights @ np.maximum(self.differences @ x, 0) + (self.rests @ x).max()
        if modelled >= (1 - EXACT) * (ranks.weights @ ranks.losses):
            return False
        self._learn(ranks)
        return True

    def _learn(self, ranks: Ranks) -> None:
        count, places = len(self.losses), np.zeros(len(self.losses), dtype=int)
        places[ranks.order] = np.arange(len(ranks.order))
        self.tangents.append((self.losses.combine(ranks.weights).slope, places))
        near = ranks.within(ranks.width_for(self.band), self.band)
        self.codes = np.union1d(self.codes, np.minimum(*near) * count + np.maximum(*near))
        pairs = Pairs(*np.divmod(self.codes, count))
        self.weights, self.differences = pairs.weights(self.losses), pairs.differences(self.losses)
        self.rests = np.array(
            [
                slope
                - (2 * self.weights * (places[pairs.first] > places[pairs.second]))
                @ self.differences
                for slope, places in self.tangents
            ]
        )


def pair_rows(differences: Array, weights: Array, rests: Array) -> Rows:
    """Σ 2 · weights · max(differences @ x, 0), plus the highest of rests @ x."""
    count = len(weights)
    every = np.arange(count)
    on_new = selector(np.concatenate([np.full(len(rests), count), every, every]), count + 1, -1.0)
    return epigraph(np.append(2 * weights, 1.0), np.vstack([rests, differences]), on_new)
