"""The three safety-first criteria (Lobo, section 3.4.4). Each fixes two of return, floor and
confidence.
"""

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
    r"""Maximise expected wealth, with a limit on the chance of ending below a floor.

    With the end wealth :math:`W = \sum_i \text{holdings}_i (1 + r_i)` and the confidence c, it
    solves

    .. math:: \max \; \mathbb{E} W \quad \text{subject to} \quad \operatorname{Prob}(W \ge \text{floor}) \ge c.

    Parameters
    ----------
    holdings : Weights or CVXPY vector
        The amount in each asset, in money or as shares of wealth.
    moments : Moments, FactorModel or Scenarios
        Only the mean and the covariance of the returns are used.
    floor : float or cvxpy.Expression
        An end wealth, in the units of ``holdings``. With weights, 0.9 is a loss of 10%.
    confidence : float
        Such as 0.95. For normal returns it must be at least 0.5.
    constraints : iterable of cvxpy.Constraint
        The other limits, including the budget.
    distribution : {"normal", "cantelli", "chebyshev"}
        As in ``value_at_risk``. The last two hold for every distribution with these moments.

    Returns
    -------
    Result
        Its value is the expected end wealth.

    References
    ----------
    Telser, L. G. (1955). Safety first and hedging. *The Review of Economic Studies*, 23(1).

    Lobo, M. S. (2000). *Robust and Convex Optimization with Applications in Finance*. PhD thesis,
    Stanford University. Section 3.4.4.

    Examples
    --------
    Cantelli's bound at 0.8 is two standard deviations, so each unit in stocks may lose 0.4 - 0.08 =
    0.32.

    >>> moments = cx.Moments(pd.Series({"cash": 0.0, "stocks": 0.08}), np.diag([0.0, 0.2**2]))
    >>> w = cx.Weights(moments.assets)
    >>> result = cx.telser(w, moments, 0.92, 0.8, [cp.sum(w) == 1, w >= 0], "cantelli")
    >>> result[w].round(3).to_dict(), round(result.value, 4)
    ({'cash': 0.75, 'stocks': 0.25}, 1.02)
    """
    limit = shortfall_limit(holdings, moments, floor, confidence, distribution)
    return solve(
        cp.Problem(cp.Maximize(_expected_wealth(holdings, moments)), [*constraints, limit])
    )


def kataoka(
    holdings: cp.Expression,
    moments: Model,
    confidence: float,
    constraints: Iterable[cp.Constraint],
    distribution: str = "normal",
) -> Result:
    r"""Maximise the floor that end wealth reaches with a given confidence.

    With the end wealth :math:`W = \sum_i \text{holdings}_i (1 + r_i)` and the confidence c, it
    solves

    .. math:: \max \; \text{floor} \quad \text{subject to} \quad \operatorname{Prob}(W \ge \text{floor}) \ge c.

    Parameters
    ----------
    holdings : Weights or CVXPY vector
        The amount in each asset, in money or as shares of wealth.
    moments : Moments, FactorModel or Scenarios
        Only the mean and the covariance of the returns are used.
    confidence : float
        Such as 0.95. For normal returns it must be at least 0.5.
    constraints : iterable of cvxpy.Constraint
        The limits, including the budget.
    distribution : {"normal", "cantelli", "chebyshev"}
        As in ``value_at_risk``. The last two hold for every distribution with these moments.

    Returns
    -------
    Result
        Its value is the floor, in the units of ``holdings``.

    References
    ----------
    Kataoka, S. (1963). A stochastic programming model. *Econometrica*, 31.

    Lobo, M. S. (2000). *Robust and Convex Optimization with Applications in Finance*. PhD thesis,
    Stanford University. Section 3.4.4.

    Examples
    --------
    The means are equal, so the least volatility is best. It is 0.12, and the floor is 1.05 - 1.645
    × 0.12.

    >>> moments = cx.Moments(pd.Series({"A": 0.05, "B": 0.05}), np.diag([0.15**2, 0.2**2]))
    >>> w = cx.Weights(moments.assets)
    >>> result = cx.kataoka(w, moments, 0.95, [cp.sum(w) == 1])
    >>> result[w].round(2).to_dict(), round(result.value, 3)
    ({'A': 0.64, 'B': 0.36}, 0.853)
    """
    return solve(
        cp.Problem(
            cp.Maximize(assured_wealth(holdings, moments, confidence, distribution)),
            list(constraints),
        )
    )


def roy(
    holdings: cp.Expression, moments: Model, floor: float, constraints: Iterable[cp.Constraint]
) -> Result:
    r"""Maximise the number of standard deviations by which expected wealth clears a floor.

    With the end wealth :math:`W = \sum_i \text{holdings}_i (1 + r_i)`, it solves

    .. math:: \max \; \frac{\mathbb{E} W - \text{floor}}{\operatorname{std} W}.

    For normal returns that gives the best chance that end wealth reaches the floor, and the chance
    is Φ(value).

    Parameters
    ----------
    holdings : Weights or CVXPY vector
        The amount in each asset, in money or as shares of wealth.
    moments : Moments, FactorModel or Scenarios
        Only the mean and the covariance of the returns are used.
    floor : float
        An end wealth, in the units of ``holdings``. Some portfolio's expected wealth must be above
        it.
    constraints : iterable of cvxpy.Constraint
        The limits, including the budget.

    Returns
    -------
    Result
        Its value, bound and gap are those of the ratio, as for ``best_ratio``.

    References
    ----------
    Roy, A. D. (1952). Safety first and the holding of assets. *Econometrica*, 20(3).

    Examples
    --------
    >>> moments = cx.Moments(pd.Series({"bonds": 0.04, "stocks": 0.09}), np.diag([0.1**2, 0.2**2]))
    >>> w = cx.Weights(moments.assets)
    >>> result = cx.roy(w, moments, 1.01, [cp.sum(w) == 1])
    >>> result[w].round(2).to_dict(), round(result.value, 4)
    ({'bonds': 0.6, 'stocks': 0.4}, 0.5)
    """
    margin = _expected_wealth(holdings, moments) - number(floor, "floor")
    return best_ratio(margin, volatility(holdings, moments), constraints)


def _expected_wealth(holdings: cp.Expression, moments: Model) -> cp.Expression:
    return cp.sum(holdings) + expected_return(holdings, moments)
