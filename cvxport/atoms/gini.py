"""The Gini mean difference (Yitzhaki, 1982)."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.arguments import portfolio_losses
from cvxport.measures.gini.measure import Gini


def gini_mean_difference(w: Any, returns: Any) -> cp.Expression:
    """E|return − return′| for two independent draws. For N equally likely scenarios the divisor is N².

    >>> float(gini_mean_difference([1], [[0.0], [0.5]]).value)
    0.25
    """
    x, losses = portfolio_losses(w, returns, centred=True)
    return Gini(losses)(x)
