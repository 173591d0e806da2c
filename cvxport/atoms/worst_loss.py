"""The worst loss in any possible scenario."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.arguments import portfolio_losses
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.losses import Losses


def worst_loss(w: Any, returns: Any) -> cp.Expression:
    r"""The greatest loss over the scenarios of positive probability.

    .. math:: \max_{j : p_j > 0} L_j

    Here Lⱼ is the portfolio's loss in scenario j, and pⱼ the scenario's probability.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame or array
        Net returns as fractions, with a row per scenario.

    Returns
    -------
    cvxpy.Expression
        Convex. It is negative if every possible scenario gains.

    References
    ----------
    Young (1998). A minimax portfolio selection rule with linear programming solution. Management
    Science.

    Examples
    --------
    Half in each asset returns 3%, −3%, 5% and −1%:

    >>> returns = pd.DataFrame({"stocks": [0.05, -0.08, 0.10, -0.03], "bonds": [0.01, 0.02, 0.00, 0.01]})
    >>> round(float(cx.worst_loss([0.5, 0.5], returns).value), 4)
    0.03
    """
    x, losses = portfolio_losses(w, returns)
    # It is CVaR with a tail of one scenario, once all the possible ones are made equally likely.
    possible = losses.probabilities > 0
    return Hinge(
        "worst_loss",
        Losses(losses.table, possible / possible.sum()),
        float(possible.sum()),
        floating=True,
    )(x)
