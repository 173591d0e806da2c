"""The worst-case atoms. Wherever a set is expected, ``Moments`` stand for the set of that one
model.
"""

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
    r"""The greatest volatility over a set of covariances.

    .. math:: \max_{\Sigma \in S} \sqrt{w^\top \Sigma w}

    Only the positive semidefinite members of the set S count. A ``CovarianceEllipsoid`` or a
    ``ModelList`` alone has a closed form. The other sets need a semidefinite cone, and their value
    is an upper bound found by a search.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    covariances : set of covariances, or Moments
        A ``CovarianceBox``, ``CovarianceEllipsoid``, ``CorrelationBounds``, ``VarianceBounds`` or
        ``ModelList``, or an intersection made with ``&``. It must be bounded and not empty.
        ``Moments`` stand for their one covariance.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    References
    ----------
    Lobo (2000). Robust and Convex Optimization with Applications in Finance. Thesis, Stanford.
    Section 4.2.

    Examples
    --------
    Volatilities of 4% and 2% with any correlation. At worst nothing is diversified:

    >>> unknown = cx.CorrelationBounds(-1, 1, variances={"stocks": 0.04**2, "bonds": 0.02**2})
    >>> round(float(cx.worst_case_volatility([0.5, 0.5], unknown).value), 4)
    0.03
    """
    covariances = as_covariance_set(covariances)
    x = portfolio(w, covariances.assets)
    # The worst member stretches the centre along w alone.
    if isinstance(covariances, CovarianceEllipsoid):
        root = np.sqrt(1 + covariances.radius) * root_of(covariances)
        return called(
            "worst_case_volatility", x, cp.norm((root if root.size else np.zeros((1, x.size))) @ x)
        )
    if isinstance(covariances, ModelList):
        return called(
            "worst_case_volatility",
            x,
            cp.max(cp.hstack([cp.norm(root @ x) for root in root_of(covariances)])),
        )
    return WorstVolatility(covariances)(x)


def worst_case_variance(w: Any, covariances: Any) -> cp.Expression:
    r"""The greatest variance over a set of covariances.

    .. math:: \max_{\Sigma \in S} w^\top \Sigma w

    Only the positive semidefinite members of the set S count. It is the square of
    ``worst_case_volatility``.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    covariances : set of covariances, or Moments
        A ``CovarianceBox``, ``CovarianceEllipsoid``, ``CorrelationBounds``, ``VarianceBounds`` or
        ``ModelList``, or an intersection made with ``&``. It must be bounded and not empty.
        ``Moments`` stand for their one covariance.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    References
    ----------
    Lobo (2000). Robust and Convex Optimization with Applications in Finance. Thesis, Stanford.
    Equation 4.2.

    Examples
    --------
    Three assets have volatilities of 10%. The outer two have correlations of at least 0.8 with the
    middle one, so their own cannot be below 0.28, though the box allows −1:

    >>> lower = 0.01 * np.array([[1, 0.8, -1], [0.8, 1, 0.8], [-1, 0.8, 1]])
    >>> box = cx.CovarianceBox(lower, upper=0.01)
    >>> round(float(cx.worst_case_variance([1, 0, -1], box).value), 6)
    0.0144
    """
    x = portfolio(w, as_covariance_set(covariances).assets)
    return called("worst_case_variance", x, cp.square(worst_case_volatility(x, covariances)))


def worst_case_return(w: Any, means: Any) -> cp.Expression:
    r"""The least expected return over a set of means.

    .. math:: \min_{\mu \in M} \mu^\top w

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    means : set of means, or Moments
        A ``MeanBox``, ``MeanEllipsoid`` or ``ModelList``, or an intersection made with ``&``.
        ``Moments`` stand for their one mean.

    Returns
    -------
    cvxpy.Expression
        Concave.

    References
    ----------
    Lobo (2000). Robust and Convex Optimization with Applications in Finance. Thesis, Stanford.
    Section 4.3.

    Examples
    --------
    A long position gets the lowest mean and a short one the highest, so 1.5 · 2% − 0.5 · 1%:

    >>> means = cx.MeanBox({"stocks": 0.02, "bonds": 0.0}, {"stocks": 0.06, "bonds": 0.01})
    >>> round(float(cx.worst_case_return([1.5, -0.5], means).value), 4)
    0.025
    """
    means = as_mean_set(means)
    x = portfolio(w, means.assets)
    return called("worst_case_return", x, -greatest_mean(-x, means))


def worst_case_value_at_risk(
    w: Any, means: Any, covariances: Any, confidence: float = 0.95, distribution: str = "normal"
) -> cp.Expression:
    r"""The greatest value at risk when the mean and the covariance vary separately.

    .. math:: -\min_{\mu \in M} \mu^\top w + k \max_{\Sigma \in S} \sqrt{w^\top \Sigma w}

    Here M and S are the two sets, and k is as in ``value_at_risk``.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    means : set of means, or Moments
        A ``MeanBox``, ``MeanEllipsoid`` or ``ModelList``, or an intersection made with ``&``.
        ``Moments`` stand for their one mean.
    covariances : set of covariances, or Moments
        A ``CovarianceBox``, ``CovarianceEllipsoid``, ``CorrelationBounds``, ``VarianceBounds`` or
        ``ModelList``, or an intersection made with ``&``. It must be bounded and not empty.
        ``Moments`` stand for their one covariance.
    confidence : float
        A probability below 1, such as 0.95. For ``"normal"`` it must be at least 0.5.
    distribution : str
        ``"normal"``, or a bound for every distribution: ``"cantelli"`` or ``"chebyshev"``. See
        ``value_at_risk``.

    Returns
    -------
    cvxpy.Expression
        Convex. A positive value is a loss.

    References
    ----------
    Lobo (2000). Robust and Convex Optimization with Applications in Finance. Thesis, Stanford.
    Equation 4.3.

    Examples
    --------
    The worst mean is 1%, the worst volatility 5%, and k is 3:

    >>> means, covariances = cx.MeanBox([0.01], [0.02]), cx.CovarianceBox([[0.03**2]], [[0.05**2]])
    >>> round(float(cx.worst_case_value_at_risk([1], means, covariances, 0.9, "cantelli").value), 4)
    0.14
    """
    x = portfolio(w, as_covariance_set(covariances).assets)
    spread = safety_multiple(confidence, distribution) * worst_case_volatility(x, covariances)
    return called("worst_case_value_at_risk", x, spread - worst_case_return(x, means))


def worst_case_tracking_error(
    w: Any, benchmark: Any, means: Any, covariances: Any
) -> cp.Expression:
    r"""The greatest tracking error when the mean and the covariance vary separately.

    .. math:: \max_{\mu \in M, \Sigma \in S} \sqrt{(w - v)^\top (\Sigma + \mu \mu^\top) (w - v)}

    Here M and S are the two sets, and v is the benchmark.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    benchmark : Series, mapping, array or CVXPY vector
        The benchmark's weights, by asset. Unlike in ``tracking_error``, it cannot be the returns of
        an index.
    means : set of means, or Moments
        A ``MeanBox``, ``MeanEllipsoid`` or ``ModelList``, or an intersection made with ``&``.
        ``Moments`` stand for their one mean.
    covariances : set of covariances, or Moments
        A ``CovarianceBox``, ``CovarianceEllipsoid``, ``CorrelationBounds``, ``VarianceBounds`` or
        ``ModelList``, or an intersection made with ``&``. It must be bounded and not empty.
        ``Moments`` stand for their one covariance.

    Returns
    -------
    cvxpy.Expression
        Convex, and not negative.

    References
    ----------
    Lobo (2000). Robust and Convex Optimization with Applications in Finance. Thesis, Stanford. The
    root of equation 4.4.

    Examples
    --------
    A tenth too much is in an asset whose mean is at most 3% and whose volatility is at most 4%:

    >>> means, covariances = cx.MeanBox([0.01], [0.03]), cx.CovarianceBox([[0.02**2]], [[0.04**2]])
    >>> round(float(cx.worst_case_tracking_error([1.1], [1.0], means, covariances).value), 4)
    0.005
    """
    assets, means = as_covariance_set(covariances).assets, as_mean_set(means)
    x = portfolio(w, assets)
    active = x - portfolio(benchmark, assets, "benchmark")
    ordered = portfolio(active, means.assets)
    drift = cp.maximum(greatest_mean(ordered, means), greatest_mean(-ordered, means), 0)
    return called(
        "worst_case_tracking_error",
        x,
        cp.norm(cp.hstack([worst_case_volatility(active, covariances), drift])),
    )
