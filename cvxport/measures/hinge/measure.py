"""Measures that average the losses beyond a threshold: CVaR, the absolute deviations, simple
recourse.
"""

import cvxpy as cp
import numpy as np

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array
from cvxport.measures.hinge.partition import Partition
from cvxport.measures.hinge.screen import Screen, Screenable
from cvxport.measures.hinge.smoothing import SmoothedHinge
from cvxport.measures.hinge.tail_mean import TailMean
from cvxport.measures.losses import GivenLosses, Losses
from cvxport.measures.measure import Hints, hints_for
from cvxport.measures.models import Cut, LowerModel, Rows, SmoothModel, Start
from cvxport.measures.outcomes import Outcomes, Weighted
from cvxport.measures.smoothed import Smoothable


class Hinge(TailMean, Smoothable, Screenable):
    """By duality it is the largest Σ qⱼ lossⱼ over tail weights 0 ≤ qⱼ ≤ penalty · pⱼ, which sum to
    1 if τ floats.

    So any such weights give a cut.
    """

    def __init__(self, name: str, losses: Losses, penalty: float, floating: bool) -> None:
        TailMean.__init__(self, losses, penalty, floating)
        self.name, self.nonnegative, self.conic_size = name, not floating, len(losses)
        self.increasing = isinstance(losses, GivenLosses)

    def value(self, x: Array) -> float:
        outcomes = self.losses.outcomes(x)
        return self.value_at(outcomes, self.threshold(outcomes))

    def cut(self, x: Array) -> Cut:
        outcomes = self.losses.outcomes(x)
        threshold = self.threshold(outcomes)
        share = 1.0
        if self.floating:  # The scenarios on the threshold share whatever weight is left.
            beyond, tied = outcomes.sum(_caps_beyond_and_tied, threshold, self.penalty)
            share = max(1 - beyond, 0) / (tied or 1.0)
        return self.losses.total(outcomes.map(_tail_weights, threshold, self.penalty, share))

    def conic_form(self, x: cp.Expression) -> ConicForm:
        losses, probabilities, scale = self.losses.in_full(x)
        threshold = cp.Variable() if self.floating else 0.0
        excess = cp.Variable(len(probabilities))
        total = threshold + (self.penalty * probabilities) @ excess
        return scale * total, [excess >= 0, excess >= losses - threshold]

    def magnitude(self, sizes: Array) -> float:
        return self.losses.magnitude(sizes) * (1.0 if self.floating else self.penalty)

    def lower_model(self, start: Start) -> LowerModel:
        return Partition(self, start.x, start.band)

    def complete_model(self) -> Rows:
        slopes, intercepts, probabilities = self.losses.one_by_one()
        return self.rows(slopes, intercepts, self.penalty * probabilities)

    def smooth_model(self, start: Start) -> SmoothModel | None:
        """A loss vector given entry by entry would have an N × N Hessian, so it has none."""
        return None if self.increasing else SmoothedHinge(self, start)

    def screen(self, x: Array, count: int) -> Screen:
        return Screen(self, x, count)

    def cost_hints(self) -> Hints:
        return hints_for(self.losses, smooth=False, pieces=len(self.losses))


def _caps_beyond_and_tied(block: Outcomes, threshold: float, penalty: float) -> tuple[float, float]:
    beyond = block.probabilities[block.losses > threshold].sum()
    tied = block.probabilities[block.losses == threshold].sum()
    return penalty * beyond, penalty * tied


def _tail_weights(block: Outcomes, threshold: float, penalty: float, share: float) -> Weighted:
    """The cap of each scenario beyond the threshold, and this share of it for those on it."""
    members = np.flatnonzero(block.losses >= threshold)
    caps = penalty * block.probabilities[members]
    return Weighted(np.where(block.losses[members] == threshold, share * caps, caps), members)
