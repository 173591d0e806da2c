"""Lower partial moments (Fishburn, 1977), of which the semivariance is the best known."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.atoms.arguments import portfolio_losses
from cvxport.atoms.readable import called
from cvxport.data.checks import number
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.losses import Losses
from cvxport.measures.shortfall_norm import ShortfallNorm, is_fraction


def semideviation(w: Any, returns: Any, target: float | None = None) -> cp.Expression:
    """√E[(target − return)₊²]. The target is the mean return unless it is given."""
    x, losses = _shortfalls(w, returns, target)
    return ShortfallNorm("semideviation", losses, 2.0)(x)


def semivariance(w: Any, returns: Any, target: float | None = None) -> cp.Expression:
    """The square of ``semideviation``."""
    deviation = semideviation(w, returns, target)
    return called("semivariance", deviation.args[0], cp.square(deviation))


def lower_partial_moment(w: Any, returns: Any, order: float = 1, target: float | None = 0.0) -> cp.Expression:
    """E[(target − return)₊^order], for an order of at least 1. A target of None stands for the mean return.

    >>> round(float(lower_partial_moment([1], [[-0.1], [0.2]], order=2).value), 6)
    0.005
    """
    x, losses = _shortfalls(w, returns, target)
    if number(order, "order", 1) == 1:
        return Hinge("lower_partial_moment", losses, penalty=1.0, floating=False)(x)
    norm = ShortfallNorm("shortfall_norm", losses, order)(x)
    return called("lower_partial_moment", x, cp.power(norm, order, approx=is_fraction(order)))


def _shortfalls(w: Any, returns: Any, target: float | None) -> tuple[cp.Expression, Losses]:
    x, losses = portfolio_losses(w, returns, centred=target is None)
    if target is not None and number(target, "target"):
        losses.offsets = np.broadcast_to(float(target), len(losses))
    return x, losses
