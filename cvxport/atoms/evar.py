"""Entropic value at risk (Ahmadi-Javid, 2012)."""

import math
from typing import Any

import cvxpy as cp

from cvxport.atoms.arguments import given_losses, portfolio_losses
from cvxport.atoms.normal import is_normal, normal_risk
from cvxport.data.checks import confidence_level
from cvxport.measures.entropic.measure import Entropic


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
