"""The growth rate of wealth (Kelly, 1956)."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.arguments import portfolio_losses
from cvxport.atoms.readable import called
from cvxport.measures.log_growth import LogLoss


def log_growth(w: Any, returns: Any) -> cp.Expression:
    """E log(1 + return): the rate at which wealth compounds. Its maximum is the Kelly (1956) portfolio.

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

    Examples
    --------
    Gaining 10% and then losing 10% shrinks wealth by half a percent a period:

    >>> round(float(log_growth([1], [[0.1], [-0.1]]).value), 4)
    -0.005
    """
    x, losses = portfolio_losses(w, returns)
    return called("log_growth", x, -LogLoss(losses)(x))
