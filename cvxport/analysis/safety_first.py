"""The three safety-first criteria (Lobo, section 3.4.4). Each fixes two of return, floor and confidence."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp

from cvxport.analysis.ratio import best_ratio
from cvxport.atoms.expected_return import expected_return
from cvxport.atoms.shortfall import assured_wealth, shortfall_limit
from cvxport.atoms.variance import Model, volatility
from cvxport.data.checks import number
from cvxport.proof.result import Result
from cvxport.solving.solve import solve


def telser(
    holdings: cp.Expression,
    moments: Model,
    floor: Any,
    confidence: float,
    constraints: Iterable[cp.Constraint],
    distribution: str = "normal",
) -> Result:
    """The greatest expected end wealth for which Prob(end wealth ≥ floor) ≥ confidence."""
    limit = shortfall_limit(holdings, moments, floor, confidence, distribution)
    return solve(cp.Problem(cp.Maximize(_expected_wealth(holdings, moments)), [*constraints, limit]))


def kataoka(
    holdings: cp.Expression,
    moments: Model,
    confidence: float,
    constraints: Iterable[cp.Constraint],
    distribution: str = "normal",
) -> Result:
    """The highest floor that end wealth reaches with this confidence."""
    return solve(
        cp.Problem(cp.Maximize(assured_wealth(holdings, moments, confidence, distribution)), list(constraints))
    )


def roy(holdings: cp.Expression, moments: Model, floor: float, constraints: Iterable[cp.Constraint]) -> Result:
    """The best chance that end wealth reaches the floor.

    The value is the number of standard deviations by which expected wealth clears it. For normal returns the
    chance is Φ(value).
    """
    margin = _expected_wealth(holdings, moments) - number(floor, "floor")
    return best_ratio(margin, volatility(holdings, moments), constraints)


def _expected_wealth(holdings: cp.Expression, moments: Model) -> cp.Expression:
    return cp.sum(holdings) + expected_return(holdings, moments)
