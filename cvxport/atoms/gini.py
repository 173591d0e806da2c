"""The Gini mean difference (Yitzhaki, 1982)."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.arguments import portfolio_losses
from cvxport.measures.gini.measure import Gini


def gini_mean_difference(w: Any, returns: Any) -> cp.Expression:
    r"""The expected distance between two independent draws of the return.

    .. math:: \mathbb{E} \lvert r - r' \rvert

    Here r and r′ are the two draws of the portfolio's return. For N equally likely scenarios the
    divisor is N².

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame or array
        Net returns as fractions, with a row per scenario.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    References
    ----------
    Yitzhaki (1982). Stochastic dominance, mean variance, and Gini's mean difference. American
    Economic Review.

    Examples
    --------
    Half in each asset returns 3%, −3%, 5% and −1%. The distances of the 16 pairs add up to 56%:

    >>> returns = pd.DataFrame({"stocks": [0.05, -0.08, 0.10, -0.03], "bonds": [0.01, 0.02, 0.00, 0.01]})
    >>> round(float(cx.gini_mean_difference([0.5, 0.5], returns).value), 4)
    0.035
    """
    x, losses = portfolio_losses(w, returns, centred=True)
    return Gini(losses)(x)
