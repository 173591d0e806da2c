"""Conditional value at risk (Rockafellar and Uryasev, 2000)."""

from statistics import NormalDist
from typing import Any

import cvxpy as cp

from cvxport.atoms.arguments import given_losses, portfolio_losses
from cvxport.atoms.normal import is_normal, normal_risk
from cvxport.data.checks import confidence_level
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.losses import Losses


def cvar(w: Any, returns: Any, confidence: float = 0.95) -> cp.Expression:
    """min over τ of τ + E[(loss − τ)₊] / (1 − confidence): the mean loss in the worst outcomes.

    The scenario on the edge of the tail counts in part. ``Moments`` in place of scenarios give the closed form
    for normal returns.

    >>> round(float(cvar([1.0], [[-1], [-2], [-3], [-4], [-5], [-6], [-10]], 0.8).value), 4)
    8.8571
    """
    if is_normal(returns):
        return normal_risk("cvar", w, returns, _normal_tail_mean(confidence))
    x, losses = portfolio_losses(w, returns)
    return _tail_mean("cvar", losses, confidence)(x)


def deviation_cvar(w: Any, returns: Any, confidence: float = 0.95) -> cp.Expression:
    """CVaR of the returns minus their mean, which equals ``cvar + expected_return``."""
    if is_normal(returns):
        return normal_risk("deviation_cvar", w, returns, _normal_tail_mean(confidence), centred=True)
    x, losses = portfolio_losses(w, returns, centred=True)
    measure = _tail_mean("deviation_cvar", losses, confidence)
    measure.nonnegative = True
    return measure(x)


def cvar_of_losses(losses: Any, confidence: float = 0.95, probabilities: Any = None) -> cp.Expression:
    """CVaR of a convex expression that gives the loss in each scenario, for non-linear portfolios."""
    x, given = given_losses(losses, probabilities)
    return _tail_mean("cvar_of_losses", given, confidence)(x)


def _normal_tail_mean(confidence: float) -> float:
    level, normal = confidence_level(confidence), NormalDist()
    return normal.pdf(normal.inv_cdf(level)) / (1 - level) if level else 0.0


def _tail_mean(name: str, losses: Losses, confidence: float) -> Hinge:
    return Hinge(name, losses, penalty=1 / (1 - confidence_level(confidence)), floating=True)
