"""A trading cost whose rate changes with the size of the trade."""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.atoms.fixed_cost import fixed_cost
from cvxport.atoms.on_off import Defined
from cvxport.atoms.per_asset import bounds_for, per_asset
from cvxport.atoms.readable import called
from cvxport.atoms.weights import as_vector
from cvxport.data.checks import Array
from cvxport.errors import InputError


def piecewise_cost(trades: Any, breakpoints: Any, rates: Any, *, bounds: Any = None) -> cp.Expression:
    """rates[0] on the part of each |trade| up to breakpoints[0], rates[1] on the next part, and so on.

    Each breakpoint and rate is one number, or one per asset. Rising rates give a convex cost. Falling rates,
    which are discounts, give a concave one: that takes boolean variables, and ``bounds`` on the trades.

    >>> float(piecewise_cost([300, -50], [100], [0.01, 0.02]).value)
    5.5
    """
    x = as_vector(trades, "trades")
    if (
        not all(isinstance(each, list | tuple | np.ndarray) for each in (breakpoints, rates))
        or len(rates) != len(breakpoints) + 1
    ):
        raise InputError("breakpoints and rates must be lists, with one more rate than there are breakpoints")
    corners = np.array([np.zeros(x.size), *(per_asset(corner, x, "breakpoints") for corner in breakpoints)])
    slopes = np.array([per_asset(rate, x, "rates") for rate in rates])
    if (np.diff(corners, axis=0) <= 0).any():
        raise InputError("breakpoints must be positive and increasing")
    changes = np.diff(slopes, axis=0, prepend=0)
    if (changes >= 0).all():
        cost = sum(change @ cp.pos(cp.abs(x) - corner) for change, corner in zip(changes, corners))
        return called("piecewise_cost", x, cost if bounds is None else cost + fixed_cost(x, 0, bounds))
    if (changes[1:] > 0).any():
        raise InputError("rates must all rise or all fall; add up two piecewise costs to have both")
    if bounds is None:
        raise InputError("falling rates make the cost concave, which needs bounds=(low, high) on the trades")

    # A concave cost is the cheapest of several tariffs, each a fee plus a rate. Let the trade be split among
    # them: splitting never pays, so the optimum picks one.
    limits, fees = bounds_for(bounds, x), -np.cumsum(changes * corners, axis=0)
    parts = [cp.Variable(x.size, name="tariff") for _ in breakpoints] if x.variables() else []
    model = fixed_cost(x, 0, limits) + slopes[0] @ cp.abs(x - sum(parts))
    for part, fee, slope in zip(parts, fees[1:], slopes[1:]):
        model += fixed_cost(part, fee, (np.minimum(limits[0], 0), np.maximum(limits[1], 0))) + slope @ cp.abs(part)
    return Defined("piecewise_cost", x, model, partial(_cheapest, fees, slopes))


def _cheapest(fees: Array, slopes: Array, x: Array) -> float:
    return float(np.min(fees + slopes * np.abs(x), axis=0).sum())
