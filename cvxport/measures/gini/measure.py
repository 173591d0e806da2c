"""The Gini mean difference of any losses."""

import math

import cvxpy as cp
import numpy as np

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array
from cvxport.errors import UnsupportedProblemError
from cvxport.measures.gini.near_ties import NearTies, pair_rows
from cvxport.measures.gini.ranks import Pairs, Ranks, rank_weights
from cvxport.measures.gini.smoothing import SmoothedGini
from cvxport.measures.gini.sorting import network_fill_bytes, network_size, sorted_sum
from cvxport.measures.losses import Losses
from cvxport.measures.measure import Hints, Measure, hints_for
from cvxport.measures.models import Cut, LowerModel, Rows, SmoothModel, Start

#: A form with a term for each pair, which is the only one for unequal probabilities, is kept to
#: this many scenarios.
MOST_PAIRED = 500


class Gini(Measure):
    """Sorted, it is a weighted sum: each loss counts by the probability below it less the
    probability above.
    """

    name, nonnegative = "gini_mean_difference", True

    def __init__(self, losses: Losses) -> None:
        self.losses, self.conic_size = losses, network_size(len(losses))

    def cut(self, x: Array) -> Cut:
        return self.losses.combine(Ranks(self.losses.at(x), self.losses.probabilities).weights)

    def conic_form(self, x: cp.Expression) -> ConicForm:
        losses, probabilities, scale = self.losses.in_full(x)
        count = len(probabilities)
        if count == 1:
            return 0 * cp.sum(losses), []
        if np.ptp(probabilities) > 0:
            if count > MOST_PAIRED:
                raise UnsupportedProblemError(
                    f"{self.name} has no compact conic form for unequal probabilities; active-set"
                    " solves it"
                )
            i, j = np.triu_indices(count, 1)
            return (
                2 * scale * (probabilities[i] * probabilities[j]) @ cp.abs(losses[i] - losses[j]),
                [],
            )
        total, constraints = sorted_sum(losses, rank_weights(probabilities))
        return scale * total, constraints

    def _fill_bytes(self) -> int:
        return network_fill_bytes(len(self.losses))

    def magnitude(self, sizes: Array) -> float:
        return self.losses.magnitude(sizes)

    def lower_model(self, start: Start) -> LowerModel:
        return NearTies(self.losses, start.x, start.band)

    def smooth_model(self, start: Start) -> SmoothModel:
        return SmoothedGini(self.losses, start)

    def complete_model(self) -> Rows:
        if len(self.losses) > MOST_PAIRED:
            raise UnsupportedProblemError(
                f"{self.name} has too many pairs for a row each; active-set solves it"
            )
        pairs = Pairs(*np.triu_indices(len(self.losses), 1))
        weights, differences = pairs.weights(self.losses), pairs.differences(self.losses)
        return pair_rows(differences, weights, -(weights @ differences)[None, :])

    def cost_hints(self) -> Hints:
        pairs = max(math.comb(len(self.losses), 2), 1)
        return hints_for(self.losses, smooth=False, pieces=pairs, conic_cost="slow")
