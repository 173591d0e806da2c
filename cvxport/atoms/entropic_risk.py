"""The entropic risk of exponential utility (Föllmer and Schied, 2002)."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.arguments import portfolio_losses
from cvxport.atoms.expected_return import expected_return
from cvxport.atoms.normal import is_normal
from cvxport.atoms.readable import called
from cvxport.atoms.variance import variance
from cvxport.atoms.weights import as_vector
from cvxport.data.checks import number
from cvxport.errors import InputError
from cvxport.measures.log_sum_exp import LogMeanExp


def entropic_risk(w: Any, returns: Any, risk_aversion: float = 1.0) -> cp.Expression:
    r"""The sure loss that exponential utility finds as bad as the portfolio.

    .. math:: \frac{1}{a} \log \mathbb{E} \exp(a L)

    Here L is the portfolio's loss. Its minimum has the greatest expected utility, where the utility
    of a return r is −exp(−a r).

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame, array, Moments or FactorModel
        Net returns as fractions, with a row per scenario. The last two give the normal closed form,
        a · variance / 2 − mean.
    risk_aversion : float
        The a above, which is positive and per unit of wealth. Near 0 the risk is the mean loss, and
        as a grows it nears the worst loss.

    Returns
    -------
    cvxpy.Expression
        Convex.

    References
    ----------
    Föllmer and Schied (2002). Convex measures of risk and trading constraints. Finance and
    Stochastics.

    Examples
    --------
    An even chance of gaining or losing 10% is as bad as a sure loss of about 2%:

    >>> round(float(cx.entropic_risk([1], [[0.1], [-0.1]], risk_aversion=4).value), 4)
    0.0195
    """
    if not (aversion := number(risk_aversion, "risk_aversion")) > 0:
        raise InputError(
            f"risk_aversion must be positive, not {aversion:g}; without any, use expected_return"
        )
    if is_normal(returns):
        return called(
            "entropic_risk",
            as_vector(w),
            aversion / 2 * variance(w, returns) - expected_return(w, returns),
        )
    x, losses = portfolio_losses(w, returns)
    return called("entropic_risk", x, LogMeanExp("entropic_risk", losses)(aversion * x) / aversion)
