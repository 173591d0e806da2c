"""Mean absolute deviation (Konno and Yamazaki, 1991), and its lower half."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.arguments import portfolio_losses
from cvxport.measures.hinge.measure import Hinge


def lsad(w: Any, returns: Any) -> cp.Expression:
    r"""The lower semi-absolute deviation: the expected shortfall of the return below its mean.

    .. math:: \mathbb{E} (\mathbb{E} r - r)_+

    Here r is the portfolio's return. It is half of ``mad``.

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
    Konno, Waki and Yuuki (2002). Portfolio optimization under lower partial risk measures.
    Asia-Pacific Financial Markets.

    Examples
    --------
    Half in each asset returns 3%, −3%, 5% and −1%. Two of the four fall short of the mean, by 4%
    and 2%:

    >>> returns = pd.DataFrame({"stocks": [0.05, -0.08, 0.10, -0.03], "bonds": [0.01, 0.02, 0.00, 0.01]})
    >>> round(float(cx.lsad([0.5, 0.5], returns).value), 4)
    0.015
    """
    x, losses = portfolio_losses(w, returns, centred=True)
    return Hinge("lsad", losses, penalty=1.0, floating=False)(x)


def mad(w: Any, returns: Any) -> cp.Expression:
    r"""The mean absolute deviation of the return from its mean.

    .. math:: \mathbb{E} \lvert r - \mathbb{E} r \rvert

    Here r is the portfolio's return. Deviations above and below the mean balance, so it is twice
    ``lsad``.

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
    Konno and Yamazaki (1991). Mean-absolute deviation portfolio optimization model and its
    applications to Tokyo stock market. Management Science.

    Examples
    --------
    Half in each asset returns 3%, −3%, 5% and −1%, which are 2%, 4%, 4% and 2% from the mean:

    >>> returns = pd.DataFrame({"stocks": [0.05, -0.08, 0.10, -0.03], "bonds": [0.01, 0.02, 0.00, 0.01]})
    >>> round(float(cx.mad([0.5, 0.5], returns).value), 4)
    0.03
    """
    x, losses = portfolio_losses(w, returns, centred=True)
    return Hinge("mad", losses, penalty=2.0, floating=False)(x)
