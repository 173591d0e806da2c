"""Measures that average the losses beyond a threshold: CVaR, the absolute deviations, simple recourse."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.losses import GivenLosses, Losses
from cvxport.measures.measure import Cut, Measure
from cvxport.measures.outcomes import Outcomes, Weighted, upper_quantile
from cvxport.measures.registry import ConicForm


class Hinge(Measure):
    """τ + penalty · E[(loss − τ)₊], with τ either fixed at 0 or, if ``floating``, chosen to minimise it.

    By duality this is the largest Σ qⱼ lossⱼ over tail weights 0 ≤ qⱼ ≤ penalty · pⱼ, which sum to 1 if τ
    floats. So any such weights give a cut.
    """

    def __init__(self, name: str, losses: Losses, penalty: float, floating: bool) -> None:
        self.name, self.losses, self.penalty, self.floating = name, losses, penalty, floating
        self.nonnegative, self.conic_size = not floating, len(losses)
        self.increasing = isinstance(losses, GivenLosses)

    def threshold(self, outcomes: Blocks) -> float:
        if not self.floating:
            return 0.0
        return upper_quantile(outcomes, len(self.losses), 1 / self.penalty, self.losses.equally_likely)

    def value(self, x: Array) -> float:
        outcomes = self.losses.outcomes(x)
        return self.value_at(outcomes, self.threshold(outcomes))

    def value_at(self, outcomes: Blocks, threshold: float) -> float:
        return threshold + self.penalty * outcomes.sum(_expected_excess, threshold)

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


class _Tail(NamedTuple):
    members: Array
    caps: Array  # The largest tail weight of each.
    tied: Array  # Whether each is exactly on the threshold.


def _expected_excess(block: Outcomes, threshold: float) -> float:
    tail = np.flatnonzero(block.losses > threshold)
    return float(block.probabilities[tail] @ (block.losses[tail] - threshold))


def _tail(block: Outcomes, threshold: float, penalty: float) -> _Tail:
    members = np.flatnonzero(block.losses >= threshold)
    return _Tail(members, penalty * block.probabilities[members], block.losses[members] == threshold)


def _caps_beyond_and_tied(tail: _Tail) -> tuple[float, float]:
    return tail.caps[~tail.tied].sum(), tail.caps[tail.tied].sum()


def _tail_weights(tail: _Tail, share: float) -> Weighted:
    return Weighted(np.where(tail.tied, share * tail.caps, tail.caps), tail.members)
