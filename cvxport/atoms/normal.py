"""Closed forms for normal returns, where every measure is the mean loss plus a multiple of the volatility."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.readable import called
from cvxport.atoms.weights import portfolio
from cvxport.data.moments import Moments


def is_normal(model: Any) -> bool:
    return isinstance(model, Moments)


def normal_risk(name: str, w: Any, model: Any, multiple: float, centred: bool = False) -> cp.Expression:
    x = portfolio(w, model.assets)
    spread = multiple * cp.norm(model._root @ x)
    return called(name, x, spread if centred else spread - model.mean @ x)
