"""The expected return of a portfolio."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.readable import called
from cvxport.atoms.weights import portfolio
from cvxport.data.moments import Moments
from cvxport.data.scenarios import as_scenarios


def expected_return(w: Any, model: Any) -> cp.Expression:
    """mean @ w, an affine expression. ``model`` is ``Moments``, ``Scenarios`` or a table of returns."""
    if not isinstance(model, Moments):
        model = as_scenarios(model)
    x = portfolio(w, model.assets)
    return called("expected_return", x, model.mean @ x)
