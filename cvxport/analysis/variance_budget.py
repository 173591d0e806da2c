"""Risk budgets for a variance, by Newton's method on the covariance itself (Spinu, 2013)."""

import cvxpy as cp
import numpy as np

from cvxport.conic.compile.direct.affine import Unfamiliar
from cvxport.conic.compile.direct.stuffed import Stuffed
from cvxport.conic.reductions.condensed import condensed
from cvxport.data.checks import Array

#: With more assets, a factor model is quicker in its factors than as a dense matrix.
MOST_ASSETS = 1000
#: It ends when every share of the risk is within this share of its budget, and gives up after this
#: many steps.
SHARE_ERROR, MOST_STEPS = 1e-10, 60
#: A step shrinks no weight by more than this share.
MOST_SHRINKAGE = 0.9


def covariance_in(measure: cp.Expression, w: cp.Variable) -> Array | None:
    """The matrix Σ, if the measure is wᵀΣw / 2."""
    if w.size > MOST_ASSETS or not measure.is_quadratic() or len(measure.variables()) != 1:
        return None
    try:
        stuffed = Stuffed(cp.Minimize(measure), [], [w])
    except Unfamiliar:
        return None
    program = condensed(stuffed.program, columns := stuffed.maps[0].matrix.indices, True).program
    return None if program.b.size or program.q.any() else program.P[columns].toarray()[:, columns]


def with_shares(covariance: Array, budgets: Array) -> Array | None:
    """The x > 0 with xᵢ (Σx)ᵢ = budgetᵢ, which minimises xᵀΣx / 2 − Σ budgetᵢ log xᵢ; None if it is
    not found.

    Those equations are the definition of the answer, so meeting them needs no other proof.
    """
    with np.errstate(all="ignore"):
        x = np.sqrt(budgets / covariance.diagonal())
        x /= np.sqrt(x @ covariance @ x)
        for _ in range(MOST_STEPS if np.isfinite(x).all() else 0):
            excess = x * (covariance @ x) - budgets
            if (np.abs(excess) <= SHARE_ERROR * budgets).all():
                return x
            try:  # In relative changes of x, the Hessian is well scaled.
                fall = np.linalg.solve(covariance * np.outer(x, x) + np.diag(budgets), excess)
            except np.linalg.LinAlgError:
                return None
            x = x * (1 - fall / max(fall.max() / MOST_SHRINKAGE, 1.0))
    return None
