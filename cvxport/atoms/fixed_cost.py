"""A fee for each trade, whatever its size (Lobo, equation 3.6)."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.atoms.on_off import Switches
from cvxport.atoms.per_asset import bounds_for, per_asset
from cvxport.atoms.weights import as_vector


def fixed_cost(trades: Any, fee: Any, bounds: Any, *, sell_fee: Any = None) -> cp.Expression:
    """The sum of ``fee`` over the trades that are not zero, with ``sell_fee`` for sales if it differs.

    ``bounds`` is (low, high), and is part of the model: every trade is kept within it.

    >>> float(fixed_cost([500, 0, -20, 3], 10, bounds=(-1e6, 1e6)).value)
    30.0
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
        "fixed_cost", low, high, entry, np.arange(len(entry)), start, end, np.r_[buying[buys], selling[sells]]
    )(x)
