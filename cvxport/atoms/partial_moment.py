"""Lower partial moments (Fishburn, 1977), of which the semivariance is the best known."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.atoms.arguments import portfolio_losses
from cvxport.atoms.readable import called
from cvxport.data.checks import number
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.losses import Losses
from cvxport.measures.shortfall_norm import ShortfallNorm, is_fraction


def semideviation(w: Any, returns: Any, target: float | None = None) -> cp.Expression:
    r"""The root of the mean squared shortfall of the return below a target.

    .. math:: \sqrt{\mathbb{E} (\text{target} - r)_+^2}

    Here r is the portfolio's return. The mean is over all scenarios, and not only those that fall
    short.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame or array
        Net returns as fractions, with a row per scenario.
    target : float, optional
        The return per period below which a shortfall begins. By default it is the portfolio's mean
        return.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    References
    ----------
    Markowitz (1959). Portfolio Selection: Efficient Diversification of Investments. Wiley.

    Examples
    --------
    Half in each asset returns 3%, −3%, 5% and −1%. Below 0 that gives √((0.03² + 0.01²) / 4):

    >>> returns = pd.DataFrame({"stocks": [0.05, -0.08, 0.10, -0.03], "bonds": [0.01, 0.02, 0.00, 0.01]})
    >>> round(float(cx.semideviation([0.5, 0.5], returns, target=0).value), 4)
    0.0158
    """
    x, losses = _shortfalls(w, returns, target)
    return ShortfallNorm("semideviation", losses, 2.0)(x)


def semivariance(w: Any, returns: Any, target: float | None = None) -> cp.Expression:
    r"""The mean squared shortfall of the return below a target.

    .. math:: \mathbb{E} (\text{target} - r)_+^2

    Here r is the portfolio's return. It is the square of ``semideviation``.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame or array
        Net returns as fractions, with a row per scenario.
    target : float, optional
        The return per period below which a shortfall begins. By default it is the portfolio's mean
        return.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    References
    ----------
    Markowitz (1959). Portfolio Selection: Efficient Diversification of Investments. Wiley.

    Examples
    --------
    Half in each asset returns 3%, −3%, 5% and −1%. Below the mean of 1% that gives (0.04² + 0.02²)
    / 4:

    >>> returns = pd.DataFrame({"stocks": [0.05, -0.08, 0.10, -0.03], "bonds": [0.01, 0.02, 0.00, 0.01]})
    >>> round(float(cx.semivariance([0.5, 0.5], returns).value), 6)
    0.0005
    """
    deviation = semideviation(w, returns, target)
    return called("semivariance", deviation.args[0], cp.square(deviation))


def lower_partial_moment(
    w: Any, returns: Any, order: float = 1, target: float | None = 0.0
) -> cp.Expression:
    r"""The mean of a power of the return's shortfall below a target.

    .. math:: \mathbb{E} (\text{target} - r)_+^p

    Here r is the portfolio's return.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame or array
        Net returns as fractions, with a row per scenario.
    order : float
        The power p, at least 1.
    target : float or None
        The return per period below which a shortfall begins, by default 0. None stands for the mean
        return.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    References
    ----------
    Fishburn (1977). Mean-risk analysis with risk associated with below-target returns. American
    Economic Review.

    Examples
    --------
    Half in each asset returns 3%, −3%, 5% and −1%, so the four shortfalls are 0, 3%, 0 and 1%:

    >>> returns = pd.DataFrame({"stocks": [0.05, -0.08, 0.10, -0.03], "bonds": [0.01, 0.02, 0.00, 0.01]})
    >>> [round(float(cx.lower_partial_moment([0.5, 0.5], returns, order).value), 6) for order in (1, 2)]
    [0.01, 0.00025]
    """
    x, losses = _shortfalls(w, returns, target)
    if number(order, "order", 1) == 1:
        return Hinge("lower_partial_moment", losses, penalty=1.0, floating=False)(x)
    norm = ShortfallNorm("shortfall_norm", losses, order)(x)
    return called("lower_partial_moment", x, cp.power(norm, order, approx=is_fraction(order)))


def _shortfalls(w: Any, returns: Any, target: float | None) -> tuple[cp.Expression, Losses]:
    x, losses = portfolio_losses(w, returns, centred=target is None)
    if target is not None and number(target, "target"):
        losses.offsets = np.broadcast_to(float(target), len(losses))
    return x, losses
