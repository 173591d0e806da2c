"""Entropic value at risk (Ahmadi-Javid, 2012)."""

import math
from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.atoms.normal import is_normal, normal_risk
from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array, confidence_level
from cvxport.measures.entropic.tilt import Tilt, best_tilt
from cvxport.measures.losses import GivenLosses, Losses, given_losses, portfolio_losses
from cvxport.measures.measure import Cut, Measure
from cvxport.measures.registry import ConicForm


class Entropic(Measure):
    """min over t ≥ 0 of t · (log E exp(loss / t) + budget), where budget = −log(1 − confidence).

    By duality this is the largest expected loss over distributions whose entropy relative to the real one
    is within the budget. So any such distribution gives a cut.
    """

    cone = "exponential"

    def __init__(self, name: str, losses: Losses, confidence: float) -> None:
        self.name, self.losses = name, losses
        self.budget = -math.log1p(-confidence_level(confidence))
        self.increasing = isinstance(losses, GivenLosses)

    def tilt(self, outcomes: Blocks, floor: float = 0.0, guess: float = 0.0) -> Tilt:
        return best_tilt(outcomes, self.budget, floor, guess)

    def value(self, x: Array) -> float:
        return self.tilt(self.losses.outcomes(x)).value

    def cut(self, x: Array) -> Cut:
        return self.expectation(self.tilt(self.losses.outcomes(x)))

    def expectation(self, tilt: Tilt) -> Cut:
        """The expected loss under the tilt, as a function of x."""
        return self.losses.total(tilt.weights, tilt.total)

    def covariance(self, tilt: Tilt, mean: Array, rows: int | None = None) -> Array:
        """Of the losses' gradients under the tilt: exact, or estimated from about this many ``rows``."""
        weights = tilt.weights if rows is None or rows >= len(self.losses) else tilt.thinned(rows)
        return self.losses.total_scatter(weights, mean) / tilt.total

    def conic_form(self, x: cp.Expression) -> ConicForm:
        """The least τ with E[t · exp((loss − τ) / t)] ≤ t · (1 − confidence)."""
        losses, probabilities, scale = self.losses.in_full(x)
        if not self.budget:  # The least value is approached only as t grows without end.
            return scale * (probabilities @ losses), []
        level, temperature, terms = cp.Variable(), cp.Variable(), cp.Variable(len(probabilities))
        # Inside the exponent, the probabilities keep every term below the temperature.
        exponents = losses - level + temperature * (np.log(probabilities) + self.budget)
        cones = cp.ExpCone(exponents, temperature * np.ones(len(probabilities)), terms)
        return scale * level, [cones, cp.sum(terms) <= temperature]

    def magnitude(self, sizes: Array) -> float:
        return self.losses.magnitude(sizes)


def evar(w: Any, returns: Any, confidence: float = 0.95) -> cp.Expression:
    """min over t > 0 of t · log(E exp(loss / t) / (1 − confidence)): Chernoff's bound on the value at risk.

    It lies between CVaR and the worst loss. ``Moments`` in place of scenarios give the normal closed form.

    >>> float(evar([1.0], [[0.01]] * 9 + [[-0.05]]).value)
    0.05
    """
    if is_normal(returns):
        return normal_risk("evar", w, returns, math.sqrt(-2 * math.log1p(-confidence_level(confidence))))
    x, losses = portfolio_losses(w, returns)
    return Entropic("evar", losses, confidence)(x)


def evar_of_losses(losses: Any, confidence: float = 0.95, probabilities: Any = None) -> cp.Expression:
    """EVaR of a convex expression that gives the loss in each scenario, for non-linear portfolios."""
    x, given = given_losses(losses, probabilities)
    return Entropic("evar_of_losses", given, confidence)(x)
