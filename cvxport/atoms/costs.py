"""Trading costs that are convex. Rates are one number, or one per asset; trades are positive for
purchases.
"""

from typing import Any

import cvxpy as cp

from cvxport.atoms.per_asset import per_asset
from cvxport.atoms.readable import called
from cvxport.atoms.weights import as_vector


def linear_cost(trades: Any, rate: Any, *, sell_rate: Any = None) -> cp.Expression:
    r"""A trading cost in proportion to the amount traded.

    .. math:: \sum_i a_i (x_i)_+ + b_i (-x_i)_+

    Here x holds the trades, a the rates for purchases and b those for sales.

    Parameters
    ----------
    trades : Weights, CVXPY vector or numbers
        The amount traded in each asset, in money or in shares of wealth. A purchase is positive.
    rate : float, one per asset, or cvxpy.Parameter
        The cost per unit traded, so 0.001 is 10 basis points. It cannot be negative; a parameter
        needs ``nonneg=True``.
    sell_rate : float, one per asset, or cvxpy.Parameter, optional
        The rate for sales. By default it is ``rate``.

    Returns
    -------
    cvxpy.Expression
        Convex, and in the units of the trades.

    References
    ----------
    Lobo (2000). Robust and Convex Optimization with Applications in Finance. Thesis, Stanford.
    Equation 3.5.

    Examples
    --------
    Buying 1,000 at 0.1% and selling 2,000 at 0.2%:

    >>> round(float(cx.linear_cost([1000, -2000], 0.001, sell_rate=0.002).value), 2)
    5.0
    """
    x = as_vector(trades, "trades")
    buying = _rates(rate, x, "rate")
    if sell_rate is None:
        return called("linear_cost", x, buying @ cp.abs(x))
    return called(
        "linear_cost", x, buying @ cp.pos(x) + _rates(sell_rate, x, "sell_rate") @ cp.neg(x)
    )


def impact_cost(trades: Any, rate: Any) -> cp.Expression:
    r"""The cost of market impact, when the price moves with the square root of the trade.

    .. math:: \sum_i a_i \lvert x_i \rvert^{3/2}

    Here x holds the trades and a the rates.

    Parameters
    ----------
    trades : Weights, CVXPY vector or numbers
        The amount traded in each asset, in money or in shares of wealth. A purchase is positive.
    rate : float, one per asset, or cvxpy.Parameter
        The cost of a trade of size 1, so it depends on the units of the trades. It cannot be
        negative; a parameter needs ``nonneg=True``.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    References
    ----------
    Boyd, Busseti, Diamond, Kahn, Koh, Nystrup and Speth (2017). Multi-period trading via convex
    optimization. Foundations and Trends in Optimization.

    Examples
    --------
    Four times the trade costs eight times as much:

    >>> [round(float(cx.impact_cost([trade], 0.01).value), 6) for trade in (0.09, 0.36)]
    [0.00027, 0.00216]
    """
    x = as_vector(trades, "trades")
    return called("impact_cost", x, _rates(rate, x, "rate") @ cp.power(cp.abs(x), 1.5))


def _rates(rate: Any, x: cp.Expression, name: str) -> Any:
    if (
        isinstance(rate, cp.Expression)
        and rate.is_constant()
        and rate.is_nonneg()
        and rate.shape in ((), x.shape)
    ):
        return cp.promote(rate, x.shape) if rate.is_scalar() else rate
    return per_asset(rate, x, name)
