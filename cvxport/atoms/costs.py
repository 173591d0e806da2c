"""Trading costs that are convex. Rates are one number, or one per asset; trades are positive for purchases."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.per_asset import per_asset
from cvxport.atoms.readable import called
from cvxport.atoms.weights import as_vector


def linear_cost(trades: Any, rate: Any, *, sell_rate: Any = None) -> cp.Expression:
    """Σ rateᵢ |tradeᵢ|, with ``sell_rate`` for sales if it differs (Lobo, equation 3.5).

    >>> float(linear_cost([100, -200], 0.01, sell_rate=0.02).value)
    5.0
    """
    x = as_vector(trades, "trades")
    buying = _rates(rate, x, "rate")
    if sell_rate is None:
        return called("linear_cost", x, buying @ cp.abs(x))
    return called("linear_cost", x, buying @ cp.pos(x) + _rates(sell_rate, x, "sell_rate") @ cp.neg(x))


def impact_cost(trades: Any, rate: Any) -> cp.Expression:
    """Σ rateᵢ |tradeᵢ|^(3/2): the price moves with the square root of the trade."""
    x = as_vector(trades, "trades")
    return called("impact_cost", x, _rates(rate, x, "rate") @ cp.power(cp.abs(x), 1.5))


def _rates(rate: Any, x: cp.Expression, name: str) -> Any:
    if isinstance(rate, cp.Expression) and rate.is_constant() and rate.is_nonneg() and rate.shape in ((), x.shape):
        return cp.promote(rate, x.shape) if rate.is_scalar() else rate
    return per_asset(rate, x, name)
