"""Exposures to limit, and the constraints of Lobo's section 3.4 that CVXPY does not spell in one clear line."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import pandas as pd

from cvxport.atoms.per_asset import axis_for, membership
from cvxport.atoms.readable import called
from cvxport.atoms.weights import Named, as_vector, portfolio
from cvxport.data.checks import listing, number, whole_number
from cvxport.errors import InputError


def self_financing(trades: Any, cost: Any = 0.0) -> cp.Constraint:
    """Sales pay for purchases and costs: Σ trades + cost ≤ 0. As an equation it would not be convex."""
    return (cp.sum(as_vector(trades, "trades")) + cost <= 0).set_label("self-financing")


def gross_exposure(w: Any) -> cp.Expression:
    """Long positions plus short positions."""
    x = as_vector(w)
    return called("gross_exposure", x, cp.norm1(x))


def short_exposure(w: Any) -> cp.Expression:
    """The total of the short positions, as a positive number."""
    x = as_vector(w)
    return called("short_exposure", x, cp.sum(cp.neg(x)))


def turnover(w: Any, holdings: Any) -> cp.Expression:
    """Purchases plus sales on the way from ``holdings`` to ``w``. One-way turnover is half of it."""
    x = as_vector(w)
    return called("turnover", x, cp.norm1(x - portfolio(holdings, axis_for(x), "holdings")))


def collateralisation(w: Any, ratio: float) -> cp.Constraint:
    """Short positions total at most ``ratio`` times the long ones.

    Longs are the net value plus the shorts, which turns the printed form into a convex one for ratio ≤ 1.
    """
    x, ratio = as_vector(w), number(ratio, "ratio", 0, 1)
    return ((1 - ratio) * short_exposure(x) <= ratio * cp.sum(x)).set_label("collateralisation")


def group_exposure(w: Any, groups: Any) -> cp.Expression:
    """The net position in each group, which can be indexed by the group's name."""
    x = as_vector(w)
    names, members = membership(groups, x)
    return Named(called("group_exposure", x, members @ x), names)


def largest_holdings(w: Any, count: int, groups: Any = None) -> cp.Expression:
    """The total of the ``count`` largest positions, or of the largest groups."""
    x = as_vector(w)
    parts = x if groups is None else group_exposure(x, groups)
    count = min(whole_number(count, "count"), parts.size)
    # cp.sum_largest fails to compile once its variables hold values, which a second solve would meet.
    return called("largest_holdings", x, cp.dotsort(parts, [1.0] * count))


def group_limits(w: Any, groups: Any, lower: Any = None, upper: Any = None) -> list[cp.Constraint]:
    """A labelled constraint for each limit. A limit is one number for all groups, or a mapping for some."""
    exposure, constraints = group_exposure(w, groups), []
    for side, limits in (("lower", lower), ("upper", upper)):
        if limits is None:
            continue
        limits = dict(limits) if isinstance(limits, Mapping | pd.Series) else dict.fromkeys(exposure.assets, limits)
        if unknown := [name for name in limits if name not in exposure.assets]:
            raise InputError(f"{side} names {listing(unknown)}, but the groups are {listing(exposure.assets)}")
        for name, limit in limits.items():
            total = exposure[exposure.assets.get_loc(name)]
            limit = limit if isinstance(limit, cp.Expression) else number(limit, f"the {side} limit of {name!r}")
            constraints.append(
                (total >= limit if side == "lower" else total <= limit).set_label(f"{side} limit of {name}")
            )
    if not constraints:
        raise InputError("group_limits needs lower or upper")
    return constraints
