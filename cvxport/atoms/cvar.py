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
    r"""Conditional value at risk: the mean loss in the worst outcomes.

    .. math:: \min_\tau \; \tau + \frac{\mathbb{E} (L - \tau)_+}{1 - c}

    Here L is the portfolio's loss, which is minus its return, and c the confidence. The scenario on
    the edge of the tail counts in part.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame, array, Moments or FactorModel
        Net returns as fractions, with a row per scenario. The last two give the closed form for
        normal returns.
    confidence : float
        At least 0 and below 1. 0.95 means the worst 5%.

    Returns
    -------
    cvxpy.Expression
        Convex. A positive value is a loss.

    References
    ----------
    Rockafellar and Uryasev (2000). Optimization of conditional value-at-risk. Journal of Risk.

    Examples
    --------
    Half in each asset returns 3%, −3%, 5% and −1%. The worse half are the losses of 3% and 1%:

    >>> returns = pd.DataFrame({"stocks": [0.05, -0.08, 0.10, -0.03], "bonds": [0.01, 0.02, 0.00, 0.01]})
    >>> round(float(cx.cvar([0.5, 0.5], returns, confidence=0.5).value), 4)
    0.02

    The portfolio with the least CVaR:

    >>> w = cx.Weights(returns.columns)
    >>> problem = cp.Problem(cp.Minimize(cx.cvar(w, returns, 0.75)), [cp.sum(w) == 1, w >= 0])
    >>> cx.solve(problem)[w].round(2).to_dict()
    {'stocks': 0.07, 'bonds': 0.93}
    """
    if is_normal(returns):
        return normal_risk("cvar", w, returns, _normal_tail_mean(confidence))
    x, losses = portfolio_losses(w, returns)
    return _tail_mean("cvar", losses, confidence)(x)


def deviation_cvar(w: Any, returns: Any, confidence: float = 0.95) -> cp.Expression:
    r"""The CVaR of the return less its mean, which equals ``cvar + expected_return``.

    .. math:: \operatorname{CVaR}_c(L) + \mathbb{E} r

    Here r is the portfolio's return, L = −r its loss, and c the confidence.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame, array, Moments or FactorModel
        Net returns as fractions, with a row per scenario. The last two give the closed form for
        normal returns.
    confidence : float
        At least 0 and below 1. 0.95 means the worst 5%.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    References
    ----------
    Rockafellar, Uryasev and Zabarankin (2006). Generalized deviations in risk analysis. Finance and
    Stochastics.

    Examples
    --------
    Half in each asset returns 3%, −3%, 5% and −1%. The CVaR is 2% and the mean 1%:

    >>> returns = pd.DataFrame({"stocks": [0.05, -0.08, 0.10, -0.03], "bonds": [0.01, 0.02, 0.00, 0.01]})
    >>> round(float(cx.deviation_cvar([0.5, 0.5], returns, confidence=0.5).value), 4)
    0.03
    """
    if is_normal(returns):
        return normal_risk(
            "deviation_cvar", w, returns, _normal_tail_mean(confidence), centred=True
        )
    x, losses = portfolio_losses(w, returns, centred=True)
    measure = _tail_mean("deviation_cvar", losses, confidence)
    measure.nonnegative = True
    return measure(x)


def cvar_of_losses(
    losses: Any, confidence: float = 0.95, probabilities: Any = None
) -> cp.Expression:
    r"""The CVaR of any convex vector of losses, for non-linear portfolios.

    .. math:: \min_\tau \; \tau + \frac{\mathbb{E} (L - \tau)_+}{1 - c}

    Here L is the loss and c the confidence.

    Parameters
    ----------
    losses : CVXPY vector or numbers
        The loss in each scenario, as a convex expression. A gain is negative.
    confidence : float
        At least 0 and below 1. 0.95 means the worst 5%.
    probabilities : array or Series, optional
        One for each scenario, with a sum of 1. They are equal by default.

    Returns
    -------
    cvxpy.Expression
        Convex, and in the units of the losses.

    References
    ----------
    Rockafellar and Uryasev (2000). Optimization of conditional value-at-risk. Journal of Risk.

    Examples
    --------
    Losses in logarithms. The worse half are −log 0.92 and −log 0.97:

    >>> returns, w = np.array([[0.05], [-0.08], [0.10], [-0.03]]), cx.Weights(["stocks"])
    >>> risk = cx.cvar_of_losses(-cp.log(1 + returns @ w), confidence=0.5)
    >>> w.value = [1]
    >>> round(float(risk.value), 4)
    0.0569
    """
    x, given = given_losses(losses, probabilities)
    return _tail_mean("cvar_of_losses", given, confidence)(x)


def _normal_tail_mean(confidence: float) -> float:
    level, normal = confidence_level(confidence), NormalDist()
    return normal.pdf(normal.inv_cdf(level)) / (1 - level) if level else 0.0


def _tail_mean(name: str, losses: Losses, confidence: float) -> Hinge:
    return Hinge(name, losses, penalty=1 / (1 - confidence_level(confidence)), floating=True)
