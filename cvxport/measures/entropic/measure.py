"""Entropic value at risk (Ahmadi-Javid, 2012), of any losses."""

import copy
import math

import cvxpy as cp
import numpy as np

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import confidence_level
from cvxport.data.sparse import selector, stacked
from cvxport.measures.entropic.ball import EntropyBall
from cvxport.measures.entropic.smoothing import SmoothedEntropic
from cvxport.measures.losses import GivenLosses, Losses
from cvxport.measures.measure import ROWS_PER_EXPONENTIAL_CONE, Hints, OfAnyLosses, hints_for
from cvxport.measures.models import Curved, Rows, SmoothModel, Start, epigraph
from cvxport.measures.smoothed import Smoothable


class Entropic(EntropyBall, Smoothable, OfAnyLosses):
    """min over t ≥ 0 of t · (log E exp(loss / t) + budget), where budget = −log(1 − confidence).

    By duality this is the largest expected loss over the distributions whose relative entropy is
    within the budget. So any such distribution gives a valid cut.
    """

    cone = "exponential"

    def __init__(self, name: str, losses: Losses, confidence: float) -> None:
        EntropyBall.__init__(self, losses, -math.log1p(-confidence_level(confidence)))
        self.name = name
        self.conic_size = ROWS_PER_EXPONENTIAL_CONE * len(losses)
        self.increasing = isinstance(losses, GivenLosses)

    def of_losses(self, losses: Losses) -> "Entropic":
        twin = copy.copy(self)
        twin.losses = losses
        twin.increasing = isinstance(losses, GivenLosses)
        return twin

    def conic_form(self, x: cp.Expression) -> ConicForm:
        """The least τ with E[t · exp((loss − τ) / t)] ≤ t · (1 − confidence)."""
        losses, probabilities, scale = self.losses.as_expression(x)
        if not self.budget:
            # At confidence 0 EVaR is the mean loss, which the cones attain only as t → ∞.
            return scale * (probabilities @ losses), []
        level = cp.Variable()
        temperature = cp.Variable()
        terms = cp.Variable(len(probabilities))
        # With the probabilities inside the exponent, every term is between 0 and t: well scaled.
        exponents = losses - level + temperature * (np.log(probabilities) + self.budget)
        cones = cp.ExpCone(exponents, temperature * np.ones(len(probabilities)), terms)
        return scale * level, [cones, cp.sum(terms) <= temperature]

    def complete_model(self) -> Rows:
        """The least τ + budget · t with E exp((loss − τ) / t) ≤ 1."""
        slopes, intercepts, probabilities = self.losses.as_rows()
        count, x_size = slopes.shape
        if not self.budget:
            return Rows((probabilities @ slopes)[None, :], np.array([probabilities @ intercepts]))
        # The new variables are t and τ. The cone's first entry is t, and the others are τ − lossⱼ.
        limits = stacked([np.zeros((1, x_size)), slopes], x_size)
        on_new = selector(np.append(0, np.ones(count, dtype=int)), 2, -1.0)
        costs = np.array([self.budget, 1.0])
        cone = Curved(count + 1, probabilities)
        return epigraph(costs, limits, on_new, np.append(0.0, intercepts), cone)

    def smooth_model(self, start: Start) -> SmoothModel:
        return SmoothedEntropic(self, start)

    def cost_hints(self) -> Hints:
        return hints_for(self.losses, smooth=True, scenarios=len(self.losses))
