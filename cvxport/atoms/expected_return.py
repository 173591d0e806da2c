"""The expected return of a portfolio."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.normal import is_normal
from cvxport.atoms.readable import called
from cvxport.atoms.weights import portfolio
from cvxport.data.scenarios import as_scenarios


def expected_return(w: Any, model: Any) -> cp.Expression:
    r"""The expected return of the portfolio, per period.

    .. math:: \mathbb{E} r = \mu^\top w

    Here μ holds the mean return of each asset.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    model : Moments, FactorModel, Scenarios, DataFrame or array
        The source of μ. A table holds net returns, with a row per scenario. A ``FactorModel`` must
        have a mean.

    Returns
    -------
    cvxpy.Expression
        Affine.

    Examples
    --------
    >>> returns = pd.DataFrame({"stocks": [0.07, -0.03], "bonds": [0.00, 0.01]})
    >>> round(float(cx.expected_return({"bonds": 0.4, "stocks": 0.6}, returns).value), 4)
    0.014
    """
    if not is_normal(model):
        model = as_scenarios(model)
    x = portfolio(w, model.assets)
    return called("expected_return", x, model.mean @ x)
