"""Measures that average the losses beyond a threshold: CVaR, the absolute deviations, simple recourse."""

from functools import cached_property

import cvxpy as cp
import numpy as np

from cvxport.atoms.losses import GivenLosses, Losses
from cvxport.atoms.measure import Cut, Measure
from cvxport.atoms.quantile import upper_quantile
from cvxport.atoms.registry import ConicForm
from cvxport.data.checks import Array


class Hinge(Measure):
    """τ + penalty · E[(loss − τ)₊], with τ either fixed at 0 or, if ``floating``, chosen to minimise it.

    By duality this is the largest Σ qⱼ lossⱼ over tail weights 0 ≤ qⱼ ≤ penalty · pⱼ, which sum to 1 if τ
    floats. So any such weights give a cut.
    """

    def __init__(self, name: str, losses: Losses, penalty: float, floating: bool) -> None:
        self.name, self.losses, self.penalty, self.floating = name, losses, penalty, floating
        self.nonnegative, self.conic_size = not floating, len(losses)
        self.increasing = isinstance(losses, GivenLosses)

    @cached_property
    def caps(self) -> Array:
        """The largest tail weight of each scenario."""
        if self.losses.equally_likely:
            return np.broadcast_to(self.penalty / len(self.losses), len(self.losses))
        return self.penalty * self.losses.probabilities

    def threshold(self, losses: Array) -> float:
        if not self.floating:
            return 0.0
        return upper_quantile(losses, self.losses.probabilities, 1 / self.penalty, self.losses.equally_likely)

    def value(self, x: Array) -> float:
        losses = self.losses.at(x)
        threshold = self.threshold(losses)
        tail = np.flatnonzero(losses > threshold)
        return threshold + float(self.caps[tail] @ (losses[tail] - threshold))

    def cut(self, x: Array) -> Cut:
        losses = self.losses.at(x)
        threshold = self.threshold(losses)
        tail = np.flatnonzero(losses >= threshold)
        weights = self.caps[tail]
        if self.floating:  # The scenarios on the threshold share whatever weight is left.
            tied = losses[tail] == threshold
            weights[tied] *= max(1 - weights[~tied].sum(), 0) / (weights[tied].sum() or 1.0)
        return self.losses.combine(weights, tail)

    def conic_form(self, x: cp.Expression) -> ConicForm:
        losses, probabilities, scale = self.losses.in_full(x)
        threshold = cp.Variable() if self.floating else 0.0
        excess = cp.Variable(len(probabilities))
        total = threshold + (self.penalty * probabilities) @ excess
        return scale * total, [excess >= 0, excess >= losses - threshold]

    def magnitude(self, sizes: Array) -> float:
        return self.losses.magnitude(sizes) * (1.0 if self.floating else self.penalty)
