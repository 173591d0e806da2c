"""Measures that are the mean loss plus a multiple of the volatility, as all are for normal returns."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.readable import called
from cvxport.atoms.variance import Model, checked_model, volatility
from cvxport.atoms.weights import portfolio
from cvxport.data.factor_model import FactorModel
from cvxport.data.scenarios import Moments


def is_normal(model: Any) -> bool:
    return isinstance(model, Moments | FactorModel)


def normal_risk(
    name: str, w: Any, model: Model, multiple: float, centred: bool = False
) -> cp.Expression:
    x = portfolio(w, checked_model(model).assets)
    spread = multiple * volatility(x, model)
    return called(name, x, spread if centred else spread - model.mean @ x)
