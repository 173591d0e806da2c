"""A lower model of the Gini mean difference, with rows only for pairs of nearly tied losses.

The measure is Σ w |d| over all pairs of scenarios, where d is the difference of the pair's losses.
For the pairs in a working set write |d| = 2 max(d, 0) − d. Then

    measure(x) = Σ over the working set of 2 w max(d, 0)  +  remainder(x).

The remainder is convex, so the model replaces it by tangents, each of which takes only a sort.
"""

import numpy as np

from cvxport.data.checks import Array
from cvxport.data.sparse import selector
from cvxport.measures.gini.ranks import Pairs, Ranks
from cvxport.measures.losses import Losses
from cvxport.measures.models import LowerModel, Rows, epigraph

#: The model counts as exact at a point if it is below the measure by at most this fraction of the
#: measure's value, which is rounding error.
EXACTNESS_TOLERANCE = 1e-13


class NearTies(LowerModel):
    """A working set of pairs of scenarios, and tangents of the remainder of the measure.

    The start and each refinement add one tangent, and the ``batch_size`` pairs nearest to a tie.
    """

    def __init__(self, losses: Losses, x: Array, batch_size: int) -> None:
        self.losses = losses
        self.batch_size = batch_size
        # The working set. Of N scenarios, the pair i < j is stored as the integer i · N + j.
        self.pair_codes = np.empty(0, dtype=int)
        # For each point visited: the gradient of the whole measure, and each scenario's rank.
        self.visited: list[tuple[Array, Array]] = []
        self._add_point(Ranks(losses.at(x), losses.probabilities))

    def rows(self) -> Rows:
        return pair_rows(self.differences, self.weights, self.remainder_slopes)

    def refine(self, x: Array) -> bool:
        ranks = Ranks(self.losses.at(x), self.losses.probabilities)
        hinges = 2 * self.weights @ np.maximum(self.differences @ x, 0)
        model_value = hinges + (self.remainder_slopes @ x).max()
        if model_value >= (1 - EXACTNESS_TOLERANCE) * (ranks.weights @ ranks.losses):
            return False
        self._add_point(ranks)
        return True

    def _add_point(self, ranks: Ranks) -> None:
        """Add the tangent and the nearly tied pairs at the point whose losses have these ranks."""
        count = len(self.losses)
        rank_of = np.zeros(count, dtype=int)
        rank_of[ranks.order] = np.arange(len(ranks.order))
        self.visited.append((self.losses.combine(ranks.weights).slope, rank_of))

        near = ranks.within(ranks.width_for(self.batch_size), self.batch_size)
        self.pair_codes = np.union1d(self.pair_codes, np.minimum(*near) * count + np.maximum(*near))
        pairs = Pairs(*np.divmod(self.pair_codes, count))
        self.weights = pairs.weights(self.losses)
        self.differences = pairs.differences(self.losses)

        # A larger working set leaves a different remainder, so recompute all its tangents.
        slopes = []
        for gradient, rank_of in self.visited:
            is_positive = rank_of[pairs.first] > rank_of[pairs.second]
            slopes.append(gradient - (2 * self.weights * is_positive) @ self.differences)
        self.remainder_slopes = np.array(slopes)


def pair_rows(differences: Array, weights: Array, remainder_slopes: Array) -> Rows:
    """The rows for Σ 2 · weights · max(differences @ x, 0) + max(remainder_slopes @ x)."""
    count = len(weights)
    every = np.arange(count)
    # There is one new variable for each pair, and a last one for the remainder. Each row bounds one
    # of them from below: by a tangent of the remainder, by a pair's difference, or by zero.
    bounded = np.concatenate([np.full(len(remainder_slopes), count), every, every])
    on_new = selector(bounded, count + 1, -1.0)
    costs = np.append(2 * weights, 1.0)
    return epigraph(costs, np.vstack([remainder_slopes, differences]), on_new)
