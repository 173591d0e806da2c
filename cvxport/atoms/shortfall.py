"""Value at risk and limits on the probability of a shortfall, from two moments (Lobo, section 3.4.4)."""

import math
from statistics import NormalDist
from typing import Any

import cvxpy as cp

from cvxport.atoms.normal import normal_risk
from cvxport.atoms.readable import called
from cvxport.atoms.variance import Model, checked_model
from cvxport.atoms.weights import portfolio
from cvxport.data.checks import confidence_level, number, one_of
from cvxport.errors import InputError


def value_at_risk(w: Any, moments: Model, confidence: float = 0.95, distribution: str = "normal") -> cp.Expression:
    """The loss that is exceeded with probability at most 1 − confidence: −mean + multiple · volatility.

    ``distribution`` is ``"normal"``, or a bound that holds for every distribution with these moments:
    ``"cantelli"``, which is the tightest, or ``"chebyshev"``, which the thesis uses.
    """
    return normal_risk("value_at_risk", w, moments, safety_multiple(confidence, distribution))


def shortfall_limit(
    holdings: Any, moments: Model, floor: Any, confidence: float, distribution: str = "normal"
) -> cp.Constraint:
    """The constraint Prob(end wealth ≥ floor) ≥ confidence, where end wealth is Σ holdingsᵢ (1 + returnᵢ)."""
    floor = floor if isinstance(floor, cp.Expression) else number(floor, "floor")
    return assured_wealth(holdings, moments, confidence, distribution) >= floor


def assured_wealth(holdings: Any, moments: Model, confidence: float, distribution: str) -> cp.Expression:
    """The end wealth that is reached with this confidence."""
    x = portfolio(holdings, checked_model(moments).assets)
    wealth = cp.sum(x) - value_at_risk(x, moments, confidence, distribution)
    return called(f"wealth_at_{100 * confidence:g}%_confidence", x, wealth)


def safety_multiple(confidence: float, distribution: str) -> float:
    """How many standard deviations below the mean the value at risk lies."""
    one_of(distribution, "distribution", ["normal", "chebyshev", "cantelli"])
    if distribution == "normal" and 0 <= number(confidence, "confidence") < 0.5:
        raise InputError(
            f"normal value at risk is not convex below confidence 0.5; you probably meant {1 - confidence:g}"
        )
    level = confidence_level(confidence)
    if distribution == "normal":
        return NormalDist().inv_cdf(level)
    return math.sqrt((level if distribution == "cantelli" else 1) / (1 - level))
