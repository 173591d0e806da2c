"""Absolute central moments, of which the fourth is the numerator of the kurtosis."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.absolute_deviation import mad
from cvxport.atoms.arguments import portfolio_losses
from cvxport.atoms.readable import called
from cvxport.atoms.variance import variance, volatility
from cvxport.data.checks import number
from cvxport.data.scenarios import as_scenarios
from cvxport.measures.shortfall_norm import ShortfallNorm, is_fraction


def central_moment(w: Any, returns: Any, order: float, *, root: bool = False) -> cp.Expression:
    r"""An absolute central moment of the return, such as the numerator of the kurtosis.

    .. math:: \mathbb{E} \lvert r - \mathbb{E} r \rvert^p

    Here r is the portfolio's return. It is a norm of the scenarios to a power, so it needs no
    semidefinite program. Order 1 is ``mad`` and order 2 is ``variance``. Order 4 is the kurtosis
    before it is divided by the squared variance, which would not be convex. An odd order gives the
    absolute moment, and not the skewness.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame or array
        Net returns as fractions, with a row per scenario.
    order : float
        The power p, at least 1.
    root : bool
        Take the root of that order, which is in the units of the returns, as a ratio or a sum with
        costs needs.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    Examples
    --------
    >>> returns = pd.DataFrame({"fund": [0.02, 0.01, 0.03, -0.06]})
    >>> round(float(cx.central_moment([1], returns, 4).value), 8)
    3.48e-06
    >>> round(float(cx.central_moment([1], returns, 4, root=True).value), 4)
    0.0432
    """
    scenarios, order = as_scenarios(returns), number(order, "order", 1)
    if order == 1:
        return mad(w, scenarios)
    if order == 2:
        return (volatility if root else variance)(w, scenarios)
    x, losses = portfolio_losses(w, scenarios, centred=True)
    norm = ShortfallNorm("central_moment_root", losses, order, two_sided=True)(x)
    return (
        norm
        if root
        else called("central_moment", x, cp.power(norm, order, approx=is_fraction(order)))
    )
