"""Measures of the drawdown on summed returns (Chekhlov, Uryasev and Zabarankin, 2005).

Returns are added up and not compounded, which keeps the drawdown convex. The sum starts at 0, so a
loss in the first period counts. The rows must be in order of time.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp

from cvxport.atoms.arguments import portfolio_losses
from cvxport.data.checks import confidence_level, warn
from cvxport.data.history import dates_of
from cvxport.data.scenarios import as_scenarios, rows_of
from cvxport.errors import InputError
from cvxport.measures.drawdown import Drawdown
from cvxport.measures.entropic.measure import Entropic
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.losses import GivenLosses, Losses
from cvxport.measures.max_drawdown import MaxDrawdown
from cvxport.measures.measure import Measure
from cvxport.measures.relativistic.drawdown import drawdown_under
from cvxport.measures.relativistic.measure import relativistic
from cvxport.measures.shortfall_norm import ShortfallNorm


def max_summed_drawdown(w: Any, returns: Any) -> cp.Expression:
    r"""The deepest drawdown of the summed returns.

    .. math:: \max_t D_t, \qquad D_t = \max(S_0, \ldots, S_t) - S_t

    Here Sₜ is the sum of the portfolio's first t returns. They are added up and not compounded,
    which keeps the drawdown convex. The sum starts at S₀ = 0, so a loss in the first period counts.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame or array
        One history of net returns as fractions, oldest first. The rows are taken in the order
        given, whatever their dates, and cannot have unequal probabilities.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    References
    ----------
    Chekhlov, Uryasev and Zabarankin (2005). Drawdown measure in portfolio optimization.
    International Journal of Theoretical and Applied Finance.

    Examples
    --------
    >>> history = pd.DataFrame({"fund": [0.02, -0.01, -0.03, 0.01, 0.04]})  # Drawdowns of 0, 1%, 4%, 3% and 0.
    >>> round(float(cx.max_summed_drawdown([1], history).value), 4)
    0.04
    """
    x, losses = _history(w, returns)
    return MaxDrawdown(losses)(x)


def average_summed_drawdown(w: Any, returns: Any) -> cp.Expression:
    r"""The mean over time of the drawdown of the summed returns.

    .. math:: \frac{1}{N} \sum_{t=1}^N D_t

    Here Dₜ is the drawdown after t of the N periods, as in ``max_summed_drawdown``.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame or array
        One history of net returns as fractions, oldest first. The rows are taken in the order
        given, whatever their dates, and cannot have unequal probabilities.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    References
    ----------
    Chekhlov, Uryasev and Zabarankin (2005). Drawdown measure in portfolio optimization.
    International Journal of Theoretical and Applied Finance.

    Examples
    --------
    >>> history = pd.DataFrame({"fund": [0.02, -0.01, -0.03, 0.01, 0.04]})  # Drawdowns of 0, 1%, 4%, 3% and 0.
    >>> round(float(cx.average_summed_drawdown([1], history).value), 4)
    0.016
    """
    return _of_drawdowns(
        w, returns, lambda each: Hinge("average_summed_drawdown", each, 1.0, floating=False)
    )


def conditional_summed_drawdown(w: Any, returns: Any, confidence: float = 0.95) -> cp.Expression:
    r"""The CVaR of the drawdowns, known as CDaR.

    .. math:: \min_\tau \; \tau + \frac{1}{(1 - c) N} \sum_{t=1}^N (D_t - \tau)_+

    Here c is the confidence, and Dₜ the drawdown after t of the N periods, as in
    ``max_summed_drawdown``.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame or array
        One history of net returns as fractions, oldest first. The rows are taken in the order
        given, whatever their dates, and cannot have unequal probabilities.
    confidence : float
        At least 0 and below 1. 0.95 means the worst 5% of the periods.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    References
    ----------
    Chekhlov, Uryasev and Zabarankin (2005). Drawdown measure in portfolio optimization.
    International Journal of Theoretical and Applied Finance.

    Examples
    --------
    The mean of the two deepest of five:

    >>> history = pd.DataFrame({"fund": [0.02, -0.01, -0.03, 0.01, 0.04]})  # Drawdowns of 0, 1%, 4%, 3% and 0.
    >>> round(float(cx.conditional_summed_drawdown([1], history, confidence=0.6).value), 4)
    0.035
    """
    penalty = 1 / (1 - confidence_level(confidence))
    return _of_drawdowns(
        w, returns, lambda each: Hinge("conditional_summed_drawdown", each, penalty, floating=True)
    )


def entropic_summed_drawdown(w: Any, returns: Any, confidence: float = 0.95) -> cp.Expression:
    r"""The EVaR of the drawdowns, known as EDaR.

    .. math:: \inf_{s > 0} \; s \log \frac{\sum_{t=1}^N \exp(D_t / s)}{(1 - c) N}

    Here c is the confidence, and Dₜ the drawdown after t of the N periods, as in
    ``max_summed_drawdown``. It lies between CDaR and the deepest drawdown.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame or array
        One history of net returns as fractions, oldest first. The rows are taken in the order
        given, whatever their dates, and cannot have unequal probabilities.
    confidence : float
        At least 0 and below 1. 0.95 means the worst 5% of the periods.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    References
    ----------
    Cajas (2021). Entropic portfolio optimization: a disciplined convex programming framework.
    Working paper.

    Examples
    --------
    >>> history = pd.DataFrame({"fund": [0.02, -0.01, -0.03, 0.01, 0.04]})  # Drawdowns of 0, 1%, 4%, 3% and 0.
    >>> round(float(cx.entropic_summed_drawdown([1], history, confidence=0.6).value), 4)
    0.0367
    """
    return _of_drawdowns(
        w, returns, lambda each: Entropic("entropic_summed_drawdown", each, confidence)
    )


def relativistic_summed_drawdown(
    w: Any, returns: Any, confidence: float = 0.95, kappa: float = 0.3
) -> cp.Expression:
    """The relativistic value at risk of the drawdowns, known as RLDaR.

    It is ``rlvar`` with the drawdowns of ``max_summed_drawdown`` in place of the losses. It lies
    between EDaR and the deepest drawdown.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame or array
        One history of net returns as fractions, oldest first. The rows are taken in the order
        given, whatever their dates, and cannot have unequal probabilities.
    confidence : float
        At least 0 and below 1. 0.95 means the worst 5% of the periods.
    kappa : float
        Strictly between 0, which would give EDaR, and 1, which would give the deepest drawdown.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    References
    ----------
    Cajas (2023). Portfolio optimization of relativistic value at risk. Working paper.

    Examples
    --------
    >>> history = pd.DataFrame({"fund": [0.02, -0.01, -0.03, 0.01, 0.04]})  # Drawdowns of 0, 1%, 4%, 3% and 0.
    >>> round(float(cx.relativistic_summed_drawdown([1], history, confidence=0.6).value), 4)
    0.0371
    """
    x, losses = _history(w, returns)
    outer = relativistic("relativistic_summed_drawdown", _drawdowns_of(losses), confidence, kappa)
    return drawdown_under(outer, losses)(x)


def summed_ulcer_index(w: Any, returns: Any) -> cp.Expression:
    r"""The root of the mean squared drawdown of the summed returns.

    .. math:: \sqrt{\frac{1}{N} \sum_{t=1}^N D_t^2}

    Here Dₜ is the drawdown after t of the N periods, as in ``max_summed_drawdown``. The original
    index uses the drawdown of compounded returns, which is not convex.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame or array
        One history of net returns as fractions, oldest first. The rows are taken in the order
        given, whatever their dates, and cannot have unequal probabilities.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    References
    ----------
    Martin and McCann (1989). The Investor's Guide to Fidelity Funds. Wiley.

    Examples
    --------
    >>> history = pd.DataFrame({"fund": [0.02, -0.01, -0.03, 0.01, 0.04]})  # Drawdowns of 0, 1%, 4%, 3% and 0.
    >>> round(float(cx.summed_ulcer_index([1], history).value), 4)
    0.0228
    """
    return _of_drawdowns(w, returns, lambda each: ShortfallNorm("summed_ulcer_index", each, 2.0))


def _of_drawdowns(w: Any, returns: Any, outer: Callable[[Losses], Measure]) -> cp.Expression:
    x, losses = _history(w, returns)
    return Drawdown(losses, outer(_drawdowns_of(losses)))(x)


def _drawdowns_of(losses: Losses) -> Losses:
    return GivenLosses(losses.probabilities, nonnegative=True)


def _history(w: Any, returns: Any) -> tuple[cp.Expression, Losses]:
    x, losses = portfolio_losses(w, scenarios := as_scenarios(returns))
    dates = dates_of(rows_of(scenarios))
    # Any other order may be a resample, which is a history in its own right.
    if dates is not None and len(dates) > 2 and (dates[1:] < dates[:-1]).all():
        warn(
            "returns runs newest first, but a drawdown reads its rows as oldest first; call"
            " .sort_index()"
        )
    if not losses.equally_likely:
        raise InputError(
            "a drawdown follows one history in order of time, so its rows cannot have probabilities"
        )
    return x, losses
