"""A fee for each trade, whatever its size (Lobo, equation 3.6)."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.atoms.on_off import Switches
from cvxport.atoms.per_asset import bounds_for, per_asset
from cvxport.atoms.weights import as_vector


def fixed_cost(trades: Any, fee: Any, bounds: Any, *, sell_fee: Any = None) -> cp.Expression:
    r"""A fee for each trade, whatever its size.

    .. math:: \sum_{i : x_i > 0} a_i + \sum_{i : x_i < 0} b_i

    Here x holds the trades, a the fees for purchases and b those for sales.

    Parameters
    ----------
    trades : Weights, affine CVXPY vector or numbers
        The amount traded in each asset, in money or in shares of wealth. A purchase is positive.
    fee : float, or one per asset
        The charge for a trade that is not zero, in the units of the trades. It cannot be negative.
    bounds : pair
        (low, high), each one finite number or one per asset. They are part of the model: every
        trade is kept within them. ``trade_bounds`` finds the tightest that the constraints allow.
    sell_fee : float, or one per asset, optional
        The fee for sales. By default it is ``fee``.

    Returns
    -------
    cvxpy.Expression
        Convex by CVXPY's rules. It brings boolean variables.

    References
    ----------
    Lobo (2000). Robust and Convex Optimization with Applications in Finance. Thesis, Stanford.
    Equation 3.6.

    Examples
    --------
    Two purchases at 10 and a sale at 15:

    >>> float(cx.fixed_cost([500, 0, -200, 30], 10, bounds=(-1000, 1000), sell_fee=15).value)
    35.0
    """
    x = as_vector(trades, "trades")
    low, high = bounds_for(bounds, x)
    buying = per_asset(fee, x, "fee")
    selling = buying if sell_fee is None else per_asset(sell_fee, x, "sell_fee")
    charged = (buying > 0) | (selling > 0)
    buys, sells = np.flatnonzero(charged & (high > 0)), np.flatnonzero(charged & (low < 0))
    entry = np.r_[buys, sells]
    start, end = np.r_[np.zeros(len(buys)), low[sells]], np.r_[high[buys], np.zeros(len(sells))]
    return Switches(
        "fixed_cost",
        low,
        high,
        entry,
        np.arange(len(entry)),
        start,
        end,
        np.r_[buying[buys], selling[sells]],
    )(x)
