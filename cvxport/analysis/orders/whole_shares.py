"""The order in whole shares that comes nearest to target weights."""

import time
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from cvxport.analysis.orders.knapsack import nearest_order
from cvxport.analysis.orders.lots import ROUNDING, Lots
from cvxport.analysis.orders.tracking import best_tracking_order
from cvxport.atoms.variance import Model, checked_model
from cvxport.data.checks import Array, finite_array, listing, number
from cvxport.data.factor_model import FactorModel
from cvxport.data.labels import aligned_vector, axis_of, is_labelled, positions, unique_labels
from cvxport.data.risk_inputs import present_risk
from cvxport.data.scenarios import Scenarios, root_of
from cvxport.errors import InputError
from cvxport.proof.tolerances import INTEGER_TOLERANCE
from cvxport.solving.solve import check_limits

#: A target smaller than this is a solver's rounding error, and no reason to open a position.
NO_WEIGHT = 1e-9
#: Rounded weights may add up to this much.
MOST_INVESTED = 1.01


@dataclass(frozen=True, eq=False)
class Order:
    """An order in whole shares, and how near it comes to its target.

    Figures by asset are Series if the assets have names, and otherwise arrays.

    Attributes
    ----------
    shares : Series or ndarray
        The shares held after the order.
    trades : Series or ndarray
        The shares to buy, or if negative to sell.
    weights : Series or ndarray
        The positions after the order, as shares of the wealth before costs.
    cash : float
        The money that is left.
    costs : float
        The costs and fees, in money.
    status : str
        ``"optimal"`` if the gap is within the tolerance; otherwise ``"feasible"``.
    value : float
        The distance from the target, or the tracking error.
    bound : float
        No affordable order has less than this, among those that keep each position on its target's
        side, and beyond the target by no more than all the wealth.
    gap : float
        The value less the bound, over the value.

    Examples
    --------
    >>> order = cx.whole_shares({"A": 0.6, "B": 0.4}, {"A": 110.0, "B": 45.0}, 1000)
    >>> order.weights.round(3).to_dict(), round(order.value, 3)
    ({'A': 0.55, 'B': 0.405}, 0.055)
    """

    shares: Any
    trades: Any
    weights: Any
    cash: float
    costs: float
    status: Literal["optimal", "feasible"]
    value: float
    bound: float
    gap: float

    def to_frame(self) -> pd.DataFrame:
        """A row for each asset, with its ``trade``, ``shares`` and ``weight``."""
        return pd.DataFrame({"trade": self.trades, "shares": self.shares, "weight": self.weights})

    def __str__(self) -> str:
        money = f"costs {self.costs:,.2f}, cash left {self.cash:,.2f}"
        return f"{self.status}: value {self.value:.8g}, gap {self.gap:.1e}, {money}"


def whole_shares(
    weights: Any,
    prices: Any,
    cash: float,
    *,
    holdings: Any = None,
    lot_size: Any = 1,
    cost: Any = 0.0,
    fee: Any = 0.0,
    model: Model | None = None,
    tolerance: float | None = None,
    time_limit: float | None = 0.7,
) -> Order:
    r"""Find the affordable order in whole shares that comes nearest to target weights.

    It minimises

    .. math:: \sum_i \left\lvert \frac{\text{position}_i}{\text{wealth}} - \text{weight}_i \right\rvert

    or, given a ``model``, the tracking error. The wealth is the cash and the holdings at these
    prices, before any costs. Costs and fees are paid from the cash, and are not in the objective.

    Parameters
    ----------
    weights : Series, mapping or array
        The targets. A negative one is a short position, whose proceeds may be spent. What they
        leave of 1 stays in cash.
    prices : Series, mapping or array
        Of one share. With labels, it may have other assets too.
    cash : float
        The money at hand, at least 0.
    holdings : Series, mapping or array, optional
        The shares held now; by default none. With labels, one that has no weight is to be sold.
    lot_size : float, or one for each asset
        Every trade is a multiple of this many shares.
    cost : float, or one for each asset
        A share of each trade's worth, such as 0.001.
    fee : float, or one for each asset
        An amount of money for each trade.
    model : Moments, Scenarios or FactorModel, optional
        With it, the objective is ``tracking_error(centred=True)`` from the targets.
    tolerance : float, optional
        The relative gap to reach: 1e-4 by default.
    time_limit : float or None
        In seconds, or None for no limit. There is always an order, however short the time.

    Returns
    -------
    Order
        The trades and what they leave, with a value, a bound and a gap.

    Examples
    --------
    >>> order = cx.whole_shares({"A": 0.6, "B": 0.4}, {"A": 110.0, "B": 45.0}, 1000)
    >>> order.shares.to_dict(), round(order.cash, 2), order.status
    ({'A': 5, 'B': 9}, 45.0, 'optimal')
    """
    check_limits(tolerance, time_limit)
    deadline = time.perf_counter() + (np.inf if time_limit is None else time_limit)
    tolerance, cash = tolerance or INTEGER_TOLERANCE, number(cash, "cash", 0)
    assets = _assets(weights, holdings, prices)
    target = _per_asset(weights, assets, "weights", absent=0.0)
    held = (
        np.zeros(len(assets))
        if holdings is None
        else _per_asset(holdings, assets, "holdings", absent=0.0)
    )
    price = _per_asset(prices, assets, "prices")
    lot, rate, fees = (
        _one_or_each(values, assets, name)
        for values, name in ((lot_size, "lot_size"), (cost, "cost"), (fee, "fee"))
    )
    for name, is_wrong, wanted in (
        ("prices", price <= 0, "positive"),
        ("lot_size", lot <= 0, "positive"),
        ("cost", (rate < 0) | (rate >= 1), "a fraction of the trade, such as 0.001"),
        ("fee", fees < 0, "at least 0"),
    ):
        if is_wrong.any():
            raise InputError(f"{name} must be {wanted}, but is not for {listing(assets[is_wrong])}")
    if target.sum() > MOST_INVESTED:
        raise InputError(
            f"the weights add up to {target.sum():g}; give them as fractions of the wealth, with a"
            " sum up to 1"
        )
    if not (wealth := cash + float(held @ price)) > 0:
        raise InputError(
            f"the cash and the holdings add up to {wealth:g}, so there is nothing to invest"
        )

    target = np.where(np.abs(target) < NO_WEIGHT, 0.0, target)
    book = Lots(target, held / lot, lot * price / wealth, rate, fees / wealth, cash / wealth)
    if model is None:
        lots, bound = nearest_order(book, tolerance, deadline)
        value = float(np.abs(book.errors(lots)).sum())
    else:
        root = _tracking_root(present_risk(checked_model(model)), assets)
        lots, bound = best_tracking_order(book, root, tolerance, deadline)
        value = float(np.linalg.norm(root @ book.errors(lots)))
    gap = max(value - bound, 0.0) / value if value > len(assets) * ROUNDING else 0.0
    trades = lots * lot + 0.0
    costs = float((rate * price) @ np.abs(trades) + fees @ (trades != 0))
    return Order(
        shares=_labelled(_whole(held + trades), assets),
        trades=_labelled(_whole(trades), assets),
        weights=_labelled((held + trades) * price / wealth, assets),
        # It can be below zero in its last digits only.
        cash=max(cash - float(price @ trades) - costs, 0.0),
        costs=costs,
        status="optimal" if gap <= tolerance else "feasible",
        value=value,
        bound=min(bound, value),
        gap=gap,
    )


def _assets(weights: Any, holdings: Any, prices: Any) -> pd.Index:
    """Those of the weights, and any others that are held. Weights with no labels take those of the
    prices.
    """
    labels, held, priced = axis_of(weights), axis_of(holdings), axis_of(prices)
    if labels is None:
        labels = pd.RangeIndex(len(finite_array(weights, "weights", ndim=1)))
    if labels.empty:
        raise InputError("weights is empty")
    if not is_labelled(labels):
        has_names = (
            priced is not None and len(priced) == len(labels) and not priced.isin(labels).all()
        )
        return unique_labels(priced, "prices") if has_names else labels
    if held is not None and is_labelled(held):
        labels = labels.append(held.difference(labels, sort=False))
    return unique_labels(labels, "weights")


def _one_or_each(values: Any, assets: pd.Index, name: str) -> Array:
    is_one = axis_of(values) is None and np.ndim(values) == 0
    return (
        np.full(len(assets), finite_array(values, name))
        if is_one
        else _per_asset(values, assets, name)
    )


def _per_asset(values: Any, assets: pd.Index, name: str, absent: float | None = None) -> Array:
    """A number for each asset. One with labels may lack some, which get ``absent``, or else may
    have more.
    """
    labels = axis_of(values)
    if labels is not None and is_labelled(labels) and is_labelled(assets):
        values = pd.Series(values)
        unique_labels(labels, name)
        if absent is not None and labels.isin(assets).all():
            values = values.reindex(assets, fill_value=absent)
        elif absent is None:
            if (missing := assets.difference(labels, sort=False)).size:
                raise InputError(f"{name} lacks {listing(missing)}")
            values = values.reindex(assets)
    return aligned_vector(values, assets, name, "weights")


def _tracking_root(model: Model, assets: pd.Index) -> Array:
    """F such that ‖F @ active weights‖ is the centred tracking error. A labelled model may have
    more assets.
    """
    columns = model.assets.get_indexer(assets)
    if not (is_labelled(assets) and (columns >= 0).all()):
        order = positions(model.assets, assets, "model", "weights")
        columns = np.arange(len(assets)) if order is None else order
    parts = [root_of(model.moments() if isinstance(model, Scenarios) else model)[:, columns]]
    if isinstance(model, FactorModel):
        parts.append(np.diag(np.sqrt(model.specific_variance[columns])))
    return np.vstack(parts)


def _whole(shares: Array) -> Array:
    return shares.astype(np.int64) if (shares % 1 == 0).all() else shares


def _labelled(values: Array, assets: pd.Index) -> Any:
    return pd.Series(values, assets) if is_labelled(assets) else values
