"""Mean absolute deviation (Konno and Yamazaki, 1991), and its lower half."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.arguments import portfolio_losses
from cvxport.measures.hinge.measure import Hinge


def lsad(w: Any, returns: Any) -> cp.Expression:
    """E[(mean return − return)₊]: the lower semi-absolute deviation."""
    x, losses = portfolio_losses(w, returns, centred=True)
    return Hinge("lsad", losses, penalty=1.0, floating=False)(x)


def mad(w: Any, returns: Any) -> cp.Expression:
    """E|return − mean return|. Deviations above and below the mean balance, so it is twice ``lsad``.

    >>> round(float(mad([1.0], [[0.01], [0.03], [-0.04]]).value), 6)
    0.026667
    """
    x, losses = portfolio_losses(w, returns, centred=True)
    return Hinge("mad", losses, penalty=2.0, floating=False)(x)
