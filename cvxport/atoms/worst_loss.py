"""The worst loss in any possible scenario."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.arguments import portfolio_losses
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.losses import Losses


def worst_loss(w: Any, returns: Any) -> cp.Expression:
    """The greatest loss over the scenarios of positive probability.

    >>> round(float(worst_loss([1], [[0.02], [-0.03], [0.01]]).value), 6)
    0.03
    """
    x, losses = portfolio_losses(w, returns)
    # It is CVaR with a tail of one scenario, once all the possible ones are made equally likely.
    possible = losses.probabilities > 0
    return Hinge("worst_loss", Losses(losses.table, possible / possible.sum()), float(possible.sum()), floating=True)(x)
