"""Measures of the drawdown on summed returns (Chekhlov, Uryasev and Zabarankin, 2005).

Returns are added up and not compounded, which keeps the drawdown convex. The sum starts at 0, so a loss in
the first period counts. The rows must be in order of time.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp

from cvxport.atoms.arguments import portfolio_losses
from cvxport.data.checks import confidence_level
from cvxport.errors import InputError
from cvxport.measures.drawdown import Drawdown
from cvxport.measures.entropic.measure import Entropic
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.losses import GivenLosses, Losses
from cvxport.measures.measure import Measure
from cvxport.measures.relativistic.drawdown import drawdown_under
from cvxport.measures.relativistic.measure import relativistic
from cvxport.measures.shortfall_norm import ShortfallNorm


def max_summed_drawdown(w: Any, returns: Any) -> cp.Expression:
    """The deepest drawdown.

    >>> float(max_summed_drawdown([1], [[-0.1], [-0.1], [0.05]]).value)
    0.2
    """
    return _of_drawdowns(w, returns, lambda each: Hinge("max_summed_drawdown", each, len(each), floating=True))


def average_summed_drawdown(w: Any, returns: Any) -> cp.Expression:
    """The mean drawdown over time."""
    return _of_drawdowns(w, returns, lambda each: Hinge("average_summed_drawdown", each, 1.0, floating=False))


def conditional_summed_drawdown(w: Any, returns: Any, confidence: float = 0.95) -> cp.Expression:
    """The CVaR of the drawdowns, known as CDaR."""
    penalty = 1 / (1 - confidence_level(confidence))
    return _of_drawdowns(w, returns, lambda each: Hinge("conditional_summed_drawdown", each, penalty, floating=True))


def entropic_summed_drawdown(w: Any, returns: Any, confidence: float = 0.95) -> cp.Expression:
    """The EVaR of the drawdowns, known as EDaR."""
    return _of_drawdowns(w, returns, lambda each: Entropic("entropic_summed_drawdown", each, confidence))


def relativistic_summed_drawdown(w: Any, returns: Any, confidence: float = 0.95, kappa: float = 0.3) -> cp.Expression:
    """The ``rlvar`` of the drawdowns, known as RLDaR (Cajas, 2023). It lies between EDaR and the deepest drawdown.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame or array
        One history of net returns, oldest first.
    confidence : float
        0.95 means the worst 5% of the periods.
    kappa : float
        Strictly between 0, which would give EDaR, and 1, which would give the deepest drawdown.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    Examples
    --------
    >>> history = [[0.02], [-0.01], [-0.03], [0.01], [0.04], [-0.02], [0.01], [0.02]]
    >>> round(float(relativistic_summed_drawdown([1], history, confidence=0.5).value), 4)
    0.032
    """
    x, losses = _history(w, returns)
    outer = relativistic("relativistic_summed_drawdown", _drawdowns_of(losses), confidence, kappa)
    return drawdown_under(outer, losses)(x)


def summed_ulcer_index(w: Any, returns: Any) -> cp.Expression:
    """The root of the mean squared drawdown."""
    return _of_drawdowns(w, returns, lambda each: ShortfallNorm("summed_ulcer_index", each, 2.0))


def _of_drawdowns(w: Any, returns: Any, outer: Callable[[Losses], Measure]) -> cp.Expression:
    x, losses = _history(w, returns)
    return Drawdown(losses, outer(_drawdowns_of(losses)))(x)


def _drawdowns_of(losses: Losses) -> Losses:
    return GivenLosses(losses.probabilities, nonnegative=True)


def _history(w: Any, returns: Any) -> tuple[cp.Expression, Losses]:
    x, losses = portfolio_losses(w, returns)
    if not losses.equally_likely:
        raise InputError("a drawdown follows one history in order of time, so its rows cannot have probabilities")
    return x, losses
