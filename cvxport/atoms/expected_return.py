"""The expected return of a portfolio."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.normal import is_normal
from cvxport.atoms.readable import called
from cvxport.atoms.weights import portfolio
from cvxport.data.scenarios import as_scenarios


def expected_return(w: Any, model: Any) -> cp.Expression:
    """mean @ w, which is affine. ``model`` is ``Moments``, ``FactorModel``, ``Scenarios`` or a table of returns."""
    if not is_normal(model):
        model = as_scenarios(model)
    x = portfolio(w, model.assets)
    return called("expected_return", x, model.mean @ x)
