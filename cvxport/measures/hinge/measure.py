"""The measure behind CVaR, the absolute deviations, the worst loss and simple recourse."""

import cvxpy as cp
import numpy as np

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array
from cvxport.measures.hinge.partition import Partition
from cvxport.measures.hinge.screen import Screen, Screenable
from cvxport.measures.hinge.smoothing import SmoothedHinge
from cvxport.measures.hinge.tail_mean import TailMean
from cvxport.measures.losses import GivenLosses, Losses
from cvxport.measures.measure import Hints, OfAnyLosses, hints_for
from cvxport.measures.models import Cut, LowerModel, Rows, SmoothModel, Start
from cvxport.measures.outcomes import Outcomes, Weighted
from cvxport.measures.smoothed import Smoothable


class Hinge(TailMean, Smoothable, Screenable, OfAnyLosses):
    """τ + penalty · E[(loss − τ)₊], minimised over the threshold τ if ``floating``, else at τ = 0.

    By duality this is the maximum of Σ qⱼ lossⱼ over *tail weights* 0 ≤ qⱼ ≤ capⱼ, where capⱼ is
    penalty times the probability of scenario j. If τ is floating, the weights must also sum to 1.
    Any such weights give a valid cut.
    """

    def __init__(self, name: str, losses: Losses, penalty: float, floating: bool) -> None:
        TailMean.__init__(self, losses, penalty, floating)
        self.name = name
        self.nonnegative = not floating
        self.conic_size = len(losses)
        self.increasing = isinstance(losses, GivenLosses)

    def of_losses(self, losses: Losses) -> "Hinge":
        return Hinge(self.name, losses, self.penalty, self.floating)

    def value(self, x: Array) -> float:
        outcomes = self.losses.outcomes(x)
        return self.value_at(outcomes, self.threshold(outcomes))

    def cut(self, x: Array) -> Cut:
        outcomes = self.losses.outcomes(x)
        threshold = self.threshold(outcomes)
        tied_fraction = 1.0
        if self.floating:
            # Scenarios whose loss equals the threshold get the weight that brings the sum to 1.
            beyond, tied = outcomes.sum(_caps_beyond_and_tied, threshold, self.penalty)
            tied_fraction = max(1 - beyond, 0) / (tied or 1.0)
        weights = outcomes.map(_tail_weights, threshold, self.penalty, tied_fraction)
        return self.losses.total(weights)

    def conic_form(self, x: cp.Expression) -> ConicForm:
        losses, probabilities, scale = self.losses.as_expression(x)
        threshold = cp.Variable() if self.floating else 0.0
        excess = cp.Variable(len(probabilities))
        total = threshold + (self.penalty * probabilities) @ excess
        return scale * total, [excess >= 0, excess >= losses - threshold]

    def magnitude(self, sizes: Array) -> float:
        return self.losses.magnitude(sizes) * (1.0 if self.floating else self.penalty)

    def lower_model(self, start: Start) -> LowerModel:
        return Partition(self, start.x, start.band)

    def complete_model(self) -> Rows:
        slopes, intercepts, probabilities = self.losses.as_rows()
        return self.rows(slopes, intercepts, self.penalty * probabilities)

    def smooth_model(self, start: Start) -> SmoothModel | None:
        """None if x is itself the vector of N losses, since the Hessian would then be N × N."""
        return None if self.increasing else SmoothedHinge(self, start)

    def screen(self, x: Array, count: int) -> Screen:
        return Screen(self, x, count)

    def cost_hints(self) -> Hints:
        return hints_for(self.losses, smooth=False, pieces=len(self.losses))


def _caps_beyond_and_tied(block: Outcomes, threshold: float, penalty: float) -> tuple[float, float]:
    """The largest total tail weight of the losses above the threshold, and of those equal to it."""
    beyond = block.probabilities[block.losses > threshold].sum()
    tied = block.probabilities[block.losses == threshold].sum()
    return penalty * beyond, penalty * tied


def _tail_weights(
    block: Outcomes, threshold: float, penalty: float, tied_fraction: float
) -> Weighted:
    """Full weight penalty · pⱼ for losses above the threshold, and a fraction of it for ties."""
    members = np.flatnonzero(block.losses >= threshold)
    caps = penalty * block.probabilities[members]
    is_tied = block.losses[members] == threshold
    return Weighted(np.where(is_tied, tied_fraction * caps, caps), members)
