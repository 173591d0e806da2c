"""The growth rate of wealth (Kelly, 1956)."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.arguments import portfolio_losses
from cvxport.atoms.readable import called
from cvxport.measures.log_growth import LogLoss


def log_growth(w: Any, returns: Any) -> cp.Expression:
    r"""The rate at which wealth compounds, whose maximum is the Kelly portfolio.

    .. math:: \mathbb{E} \log(1 + r)

    Here r is the portfolio's return.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio, in shares of wealth. Whatever is not invested earns nothing.
    returns : Scenarios, DataFrame or array
        Net returns as fractions, with a row per scenario.

    Returns
    -------
    cvxpy.Expression
        Concave. It is −∞ where a possible scenario loses everything.

    References
    ----------
    Kelly (1956). A new interpretation of information rate. Bell System Technical Journal.

    Examples
    --------
    Gaining 10% and then losing 10% shrinks wealth by half a percent a period:

    >>> round(float(cx.log_growth([1], [[0.1], [-0.1]]).value), 4)
    -0.005

    If the gain has a chance of 53%, the best stake is (0.53 − 0.47) / 0.1:

    >>> bet, w = cx.Scenarios([[0.1], [-0.1]], probabilities=[0.53, 0.47]), cx.Weights(["stake"])
    >>> cx.solve(cp.Problem(cp.Maximize(cx.log_growth(w, bet)), [w >= 0, w <= 1]))[w].round(2).to_dict()
    {'stake': 0.6}
    """
    x, losses = portfolio_losses(w, returns)
    return called("log_growth", x, -LogLoss(losses)(x))
