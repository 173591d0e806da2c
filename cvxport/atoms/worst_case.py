"""The worst-case atoms. Wherever a set is expected, ``Moments`` stand for the set of that one model."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.atoms.readable import called
from cvxport.atoms.shortfall import safety_multiple
from cvxport.atoms.weights import portfolio
from cvxport.data.scenarios import root_of
from cvxport.data.uncertainty.covariances import CovarianceEllipsoid, ModelList
from cvxport.measures.robust.mean import as_mean_set, greatest_mean
from cvxport.measures.robust.worst_volatility import WorstVolatility, as_covariance_set


def worst_case_volatility(w: Any, covariances: Any) -> cp.Expression:
    """The greatest √(wᵀΣw) over the set. Two kinds of set have a closed form; the others need a semidefinite cone."""
    covariances = as_covariance_set(covariances)
    x = portfolio(w, covariances.assets)
    if isinstance(covariances, CovarianceEllipsoid):  # The worst member stretches the centre along w alone.
        root = np.sqrt(1 + covariances.radius) * root_of(covariances)
        return called("worst_case_volatility", x, cp.norm((root if root.size else np.zeros((1, x.size))) @ x))
    if isinstance(covariances, ModelList):
        return called(
            "worst_case_volatility", x, cp.max(cp.hstack([cp.norm(root @ x) for root in root_of(covariances)]))
        )
    return WorstVolatility(covariances)(x)


def worst_case_variance(w: Any, covariances: Any) -> cp.Expression:
    """The greatest wᵀΣw over the positive semidefinite members of the set (Lobo, equation 4.2).

    >>> from cvxport import CovarianceBox
    >>> box = CovarianceBox([[1, 0.8, -1], [0.8, 1, 0.8], [-1, 0.8, 1]], np.ones((3, 3)))
    >>> round(float(worst_case_variance([1, 0, -1], box).value), 6)
    1.44
    """
    x = portfolio(w, as_covariance_set(covariances).assets)
    return called("worst_case_variance", x, cp.square(worst_case_volatility(x, covariances)))


def worst_case_return(w: Any, means: Any) -> cp.Expression:
    """The least expected return over the set of means. It is concave."""
    means = as_mean_set(means)
    x = portfolio(w, means.assets)
    return called("worst_case_return", x, -greatest_mean(-x, means))


def worst_case_value_at_risk(
    w: Any, means: Any, covariances: Any, confidence: float = 0.95, distribution: str = "normal"
) -> cp.Expression:
    """The greatest ``value_at_risk`` when the mean and the covariance vary separately (equation 4.3)."""
    x = portfolio(w, as_covariance_set(covariances).assets)
    spread = safety_multiple(confidence, distribution) * worst_case_volatility(x, covariances)
    return called("worst_case_value_at_risk", x, spread - worst_case_return(x, means))


def worst_case_tracking_error(w: Any, benchmark: Any, means: Any, covariances: Any) -> cp.Expression:
    """The greatest ``tracking_error`` when the mean and the covariance vary separately (the root of 4.4)."""
    assets, means = as_covariance_set(covariances).assets, as_mean_set(means)
    x = portfolio(w, assets)
    active = x - portfolio(benchmark, assets, "benchmark")
    ordered = portfolio(active, means.assets)
    drift = cp.maximum(greatest_mean(ordered, means), greatest_mean(-ordered, means), 0)
    return called(
        "worst_case_tracking_error", x, cp.norm(cp.hstack([worst_case_volatility(active, covariances), drift]))
    )
