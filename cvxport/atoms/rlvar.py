"""Relativistic value at risk (Cajas, 2023)."""

from typing import Any

import cvxpy as cp

from cvxport.atoms.arguments import equally_likely_losses
from cvxport.measures.relativistic.measure import relativistic


def rlvar(w: Any, returns: Any, confidence: float = 0.95, kappa: float = 0.3) -> cp.Expression:
    """The largest Σ qⱼ lossⱼ over the distributions q with Σ qⱼ lnκ(qⱼ) ≤ lnκ(1 / ((1 − confidence) · N)).

    Here lnκ(q) = (q^κ − q^−κ) / 2κ. This is the relativistic value at risk of Cajas (2023), which lies between EVaR
    and the worst loss. Unlike them it depends on N: repeating every row changes it.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame or array
        Net returns, with a row for each of N equally likely scenarios.
    confidence : float
        0.95 means the worst 5%.
    kappa : float
        Strictly between 0, which would give EVaR, and 1, which would give the worst loss.

    Returns
    -------
    cvxpy.Expression
        Convex. Plain CVXPY needs a solver with power cones, such as Clarabel.

    Examples
    --------
    >>> returns = [[0.02], [-0.01], [-0.03], [0.01], [0.04], [-0.02], [0.01], [0.02]]
    >>> round(float(rlvar([1], returns, confidence=0.5).value), 4)
    0.0207
    """
    x, losses = equally_likely_losses("rlvar", w, returns)
    return relativistic("rlvar", losses, confidence, kappa)(x)
