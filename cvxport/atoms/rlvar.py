"""Relativistic value at risk (Cajas, 2023)."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.arguments import equally_likely_losses
from cvxport.measures.relativistic.measure import relativistic


def rlvar(w: Any, returns: Any, confidence: float = 0.95, kappa: float = 0.3) -> cp.Expression:
    r"""Relativistic value at risk, which lies between EVaR and the worst loss.

    .. math::

        \max_q \sum_j q_j L_j \quad \text{subject to} \quad
        \sum_j q_j \ln_\kappa q_j \le \ln_\kappa \frac{1}{(1 - c) N}

    Here q is a distribution on the N scenarios, L the portfolio's loss, and c the confidence. The
    deformed logarithm is lnκ(q) = (q^κ − q^−κ) / 2κ. Unlike EVaR and the worst loss, the measure
    depends on N: repeating every row changes it.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame or array
        Net returns as fractions, with a row for each of N equally likely scenarios.
    confidence : float
        At least 0 and below 1. 0.95 means the worst 5%.
    kappa : float
        Strictly between 0, which would give EVaR, and 1, which would give the worst loss.

    Returns
    -------
    cvxpy.Expression
        Convex. Plain CVXPY needs a solver with power cones, such as Clarabel.

    References
    ----------
    Cajas (2023). Portfolio optimization of relativistic value at risk. Working paper.

    Examples
    --------
    >>> returns = pd.DataFrame({"fund": [0.02, -0.01, -0.03, 0.01, 0.04, -0.02, 0.01, 0.02]})
    >>> round(float(cx.rlvar([1], returns, confidence=0.5).value), 4)
    0.0207
    """
    x, losses = equally_likely_losses("rlvar", w, returns)
    return relativistic("rlvar", losses, confidence, kappa)(x)
