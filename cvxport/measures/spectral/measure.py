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
from cvxport.measures.spectral.near_edges import Contested, NearEdges
from cvxport.measures.spectral.ranking import Contests, Ranking, Spectrum
from cvxport.measures.spectral.smoothing import SmoothedSpectral

#: The complete model has a dense row for each scenario in each tail, and is kept to this many.
MOST_ROWS = 125_000


class Spectral(Measure):
    """Σ weightᵢ · (the i-th smallest loss), for rising weights that are not all equal.

    Any other order of the weights gives less, by the rearrangement inequality, and so gives a cut.
    """

    def __init__(self, name: str, losses: Losses, weights: Array) -> None:
        self.name, self.losses, self.spectrum = name, losses, Spectrum(weights[::-1])
        self.pieces = len(losses) * len(self.spectrum.tails)
        self.conic_size = min(self.pieces, network_size(len(losses)))

    def value(self, x: Array) -> float:
        return float(self.spectrum.weights @ np.sort(self.losses.at(x))[::-1])

    def cut(self, x: Array) -> Cut:
        return self.losses.combine(Ranking(self.losses.at(x), self.spectrum).weights)

    def conic_form(self, x: cp.Expression) -> ConicForm:
        """A sum of a few tails, or else a sorting network, whichever is smaller."""
        (losses, _, scale), weights, tails = (
            self.losses.in_full(x),
            self.spectrum.weights,
            self.spectrum.tails,
        )
        if self.conic_size < self.pieces:
            total, constraints = sorted_sum(losses, weights[::-1])
            return scale * total, constraints
        # Naming the losses keeps the rows short.
        named, thresholds = cp.Variable(losses.size), cp.Variable(len(tails))
        sums = [
            count * thresholds[k] + cp.sum(cp.pos(named - thresholds[k]))
            for k, count in enumerate(tails)
        ]
        return scale * (
            weights[-1] * cp.sum(named) + self.spectrum.drops[tails] @ cp.hstack(sums)
        ), [named == losses]

    def _fill_bytes(self) -> int:
        return network_fill_bytes(len(self.losses)) if self.conic_size < self.pieces else 0

    def magnitude(self, sizes: Array) -> float:
        return self.losses.magnitude(sizes) * float(np.abs(self.spectrum.weights).sum())

    def lower_model(self, start: Start) -> LowerModel:
        return NearEdges(self.losses, self.spectrum, start.x, start.band)

    def smooth_model(self, start: Start) -> SmoothModel:
        return SmoothedSpectral(self.losses, self.spectrum, start)

    def complete_model(self) -> Rows:
        if self.pieces > MOST_ROWS:
            raise UnsupportedProblemError(
                f"{self.name} has too many pieces for a row each; active-set solves it"
            )
        every, tails = np.arange(len(self.losses)), self.spectrum.tails
        model = Contested(
            self.losses,
            self.spectrum,
            Contests(tails.repeat(len(every)), np.tile(every, len(tails))),
        )
        return model.rows([model.rest(every)])

    def cost_hints(self) -> Hints:
        return hints_for(self.losses, smooth=False, pieces=self.pieces, conic_cost="slow")
