"""The Gini mean difference as a measure, for scenarios of any probabilities."""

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

#: The most scenarios for a formulation with one term for each of the N² / 2 pairs of scenarios.
#: With unequal probabilities there is no other conic form.
MAX_PAIRWISE_SCENARIOS = 500


class Gini(Measure):
    """Σᵢ Σⱼ pᵢ pⱼ |lossᵢ − lossⱼ|, where p are the scenarios' probabilities.

    After a sort this is linear: loss j has the weight 2 pⱼ (Prob(lower rank) − Prob(higher rank)).
    """

    name = "gini_mean_difference"
    nonnegative = True

    def __init__(self, losses: Losses) -> None:
        self.losses = losses
        self.conic_size = network_size(len(losses))

    def cut(self, x: Array) -> Cut:
        return self.losses.combine(Ranks(self.losses.at(x), self.losses.probabilities).weights)

    def conic_form(self, x: cp.Expression) -> ConicForm:
        losses, probabilities, scale = self.losses.as_expression(x)
        count = len(probabilities)
        if count == 1:
            return 0 * cp.sum(losses), []
        if np.ptp(probabilities) > 0:
            if count > MAX_PAIRWISE_SCENARIOS:
                raise UnsupportedProblemError(
                    f"{self.name} has no compact conic form for unequal probabilities; active-set"
                    " solves it"
                )
            i, j = np.triu_indices(count, 1)
            pair_weights = 2 * scale * (probabilities[i] * probabilities[j])
            return pair_weights @ cp.abs(losses[i] - losses[j]), []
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
        if len(self.losses) > MAX_PAIRWISE_SCENARIOS:
            raise UnsupportedProblemError(
                f"{self.name} has too many pairs for a row each; active-set solves it"
            )
        pairs = Pairs(*np.triu_indices(len(self.losses), 1))
        weights = pairs.weights(self.losses)
        differences = pairs.differences(self.losses)
        # |d| = 2 max(d, 0) − d for each pair's difference d.
        return pair_rows(differences, weights, -(weights @ differences)[None, :])

    def cost_hints(self) -> Hints:
        pairs = max(math.comb(len(self.losses), 2), 1)
        return hints_for(self.losses, smooth=False, pieces=pairs, conic_cost="slow")
