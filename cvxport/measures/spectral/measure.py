"""A spectral measure (Acerbi, 2002) of equally likely losses."""

import cvxpy as cp
import numpy as np

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array
from cvxport.errors import UnsupportedProblemError
from cvxport.measures.gini.sorting import network_fill_bytes, network_size, sorted_sum
from cvxport.measures.losses import Losses
from cvxport.measures.measure import Hints, Measure, hints_for
from cvxport.measures.models import Cut, LowerModel, Rows, SmoothModel, Start
from cvxport.measures.spectral.near_edges import NearEdges, WorkingSet
from cvxport.measures.spectral.ranking import Ranking, Spectrum, TailTerms
from cvxport.measures.spectral.smoothing import SmoothedSpectral

#: The most rows that the complete linear program may have. It has a dense row for every scenario in
#: each of the CVaRs that the spectral measure is a sum of.
MAX_COMPLETE_ROWS = 125_000


class Spectral(Measure):
    """Σ weightᵢ · (the i-th smallest loss), for nondecreasing weights that are not all equal.

    By the rearrangement inequality, any other order of the weights gives no more, and so is a cut.
    """

    def __init__(self, name: str, losses: Losses, weights: Array) -> None:
        self.name = name
        self.losses = losses
        self.spectrum = Spectrum(weights[::-1])
        self.pieces = len(losses) * len(self.spectrum.tails)
        self.conic_size = min(self.pieces, network_size(len(losses)))

    def value(self, x: Array) -> float:
        return float(self.spectrum.weights @ np.sort(self.losses.at(x))[::-1])

    def cut(self, x: Array) -> Cut:
        return self.losses.combine(Ranking(self.losses.at(x), self.spectrum).weights)

    def conic_form(self, x: cp.Expression) -> ConicForm:
        """The smaller of two formulations: a sorting network, or a weighted sum of CVaRs."""
        losses, _, scale = self.losses.as_expression(x)
        weights = self.spectrum.weights
        tails = self.spectrum.tails
        if self.conic_size < self.pieces:
            total, constraints = sorted_sum(losses, weights[::-1])
            return scale * total, constraints
        # With a variable for each loss, the dense returns appear once, not once for each CVaR.
        loss_variables = cp.Variable(losses.size)
        thresholds = cp.Variable(len(tails))
        tail_sums = [
            count * thresholds[k] + cp.sum(cp.pos(loss_variables - thresholds[k]))
            for k, count in enumerate(tails)
        ]
        linear_part = weights[-1] * cp.sum(loss_variables)
        total = linear_part + self.spectrum.drops[tails] @ cp.hstack(tail_sums)
        return scale * total, [loss_variables == losses]

    def _fill_bytes(self) -> int:
        return network_fill_bytes(len(self.losses)) if self.conic_size < self.pieces else 0

    def magnitude(self, sizes: Array) -> float:
        return self.losses.magnitude(sizes) * float(np.abs(self.spectrum.weights).sum())

    def lower_model(self, start: Start) -> LowerModel:
        return NearEdges(self.losses, self.spectrum, start.x, start.band)

    def smooth_model(self, start: Start) -> SmoothModel:
        return SmoothedSpectral(self.losses, self.spectrum, start)

    def complete_model(self) -> Rows:
        if self.pieces > MAX_COMPLETE_ROWS:
            raise UnsupportedProblemError(
                f"{self.name} has too many pieces for a row each; active-set solves it"
            )
        every = np.arange(len(self.losses))
        tails = self.spectrum.tails
        all_terms = TailTerms(tails.repeat(len(every)), np.tile(every, len(tails)))
        working_set = WorkingSet(self.losses, self.spectrum, all_terms)
        # With every term in the working set the remainder is linear, so any ranks give its tangent.
        return working_set.rows([working_set.remainder_tangent(every)])

    def cost_hints(self) -> Hints:
        return hints_for(self.losses, smooth=False, pieces=self.pieces, conic_cost="slow")
