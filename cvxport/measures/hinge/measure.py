"""Measures that average the losses beyond a threshold: CVaR, the absolute deviations, simple
recourse.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array
from cvxport.measures.hinge.partition import Partition
from cvxport.measures.hinge.proximal import MOST_SCENARIOS, ProximalHinge
from cvxport.measures.hinge.screen import Screen, Screenable
from cvxport.measures.hinge.smoothing import SmoothedHinge
from cvxport.measures.hinge.softened import SoftenedHinge
from cvxport.measures.hinge.tail_mean import TailMean
from cvxport.measures.losses import GivenLosses, Losses
from cvxport.measures.measure import Hints, hints_for
from cvxport.measures.models import Cut, LowerModel, Rows, SmoothModel, Start
from cvxport.measures.outcomes import Outcomes, Weighted
from cvxport.measures.softened import Softenable, Softened


class Hinge(TailMean, Softenable, Screenable):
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
        tail, share = outcomes.map(_tail, self.threshold(outcomes), self.penalty), 1.0
        if self.floating:  # The scenarios on the threshold share whatever weight is left.
            beyond, tied = tail.sum(_caps_beyond_and_tied)
            share = max(1 - beyond, 0) / (tied or 1.0)
        return self.losses.total(tail.map(_tail_weights, share))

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

    def softened(self) -> Softened:
        return ProximalHinge(self) if len(self.losses) <= MOST_SCENARIOS else SoftenedHinge(self)

    def cost_hints(self) -> Hints:
        return hints_for(self.losses, smooth=False, pieces=len(self.losses))


class _Tail(NamedTuple):
    members: Array
    caps: Array  # The largest tail weight of each.
    tied: Array  # Whether each is exactly on the threshold.


def _tail(block: Outcomes, threshold: float, penalty: float) -> _Tail:
    members = np.flatnonzero(block.losses >= threshold)
    return _Tail(
        members, penalty * block.probabilities[members], block.losses[members] == threshold
    )


def _caps_beyond_and_tied(tail: _Tail) -> tuple[float, float]:
    return tail.caps[~tail.tied].sum(), tail.caps[tail.tied].sum()


def _tail_weights(tail: _Tail, share: float) -> Weighted:
    return Weighted(np.where(tail.tied, share * tail.caps, tail.caps), tail.members)
