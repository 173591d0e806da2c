"""The worst mean and covariance for a given portfolio."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cvxport.atoms.weights import portfolio
from cvxport.data.checks import Array, one_of
from cvxport.data.uncertainty.covariances import CovarianceEllipsoid, ModelList
from cvxport.errors import InputError
from cvxport.measures.robust.mean import as_mean_set, mean_that_attains
from cvxport.measures.robust.worst_volatility import WorstVolatility, as_covariance_set, precision
from cvxport.proof.tolerances import CONVEX_TOLERANCE
from cvxport.solving.solve import check_limits


@dataclass(frozen=True, eq=False)
class WorstCovariance:
    """The worst covariance that was found for a portfolio, with a bound on how bad any can be.

    Attributes
    ----------
    covariance : DataFrame
        A member of the set.
    variance : float
        The portfolio's variance under it.
    bound : float
        No member gives more than this.

    Examples
    --------
    >>> box = cx.CovarianceBox([[0.04, -0.01], [-0.01, 0.04]], [[0.04, 0.01], [0.01, 0.04]])
    >>> worst = cx.worst_covariance([0.5, 0.5], box)
    >>> round(float(worst.variance), 4), round(float(worst.bound), 4)
    (0.025, 0.025)
    """

    covariance: pd.DataFrame
    variance: float
    bound: float

    @property
    def gap(self) -> float:
        """The bound less the variance, as a share of the bound."""
        return (self.bound - self.variance) / self.bound if self.bound else 0.0


def worst_mean(w: Any, means: Any) -> pd.Series:
    r"""Find the expected returns in a set under which a portfolio earns least.

    .. math:: \operatorname{argmin}_{\mu \in \text{means}} \; \mu^\top w

    Parameters
    ----------
    w : Series, mapping, array, or Weights with a value
        The portfolio.
    means : MeanBox, MeanEllipsoid, an intersection of them, or Moments
        The set. ``Moments`` stand for their own mean alone.

    Returns
    -------
    Series
        The mean of each asset.

    References
    ----------
    Lobo, M. S. (2000). *Robust and Convex Optimization with Applications in Finance*. PhD thesis,
    Stanford University. Section 4.3.

    Examples
    --------
    A long position gets its lowest mean, and a short one its highest.

    >>> means = cx.MeanBox(pd.Series({"A": 0.02, "B": 0.01}), pd.Series({"A": 0.06, "B": 0.04}))
    >>> cx.worst_mean({"A": 1.3, "B": -0.3}, means).round(4).to_dict()
    {'A': 0.02, 'B': 0.04}
    """
    means = as_mean_set(means)
    return pd.Series(mean_that_attains(-_numbers(w, means.assets), means), means.assets)


def worst_covariance(
    w: Any,
    covariances: Any,
    method: str = "auto",
    *,
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> WorstCovariance:
    r"""Find the covariance in a set under which a portfolio varies most.

    .. math:: \max_{\Sigma \in \text{covariances}, \; \Sigma \succeq 0} \; w^\top \Sigma w

    Parameters
    ----------
    w : Series, mapping, array, or Weights with a value
        The portfolio.
    covariances : a set of covariances, or Moments
        Such as a ``CovarianceBox``, or an intersection of sets.
    method : {"auto", "sdp", "projection", "bisection", "arc"}
        ``"sdp"`` is for any set, and ``"projection"`` for a box of any size. ``"auto"`` uses a
        closed form where there is one. ``"bisection"`` and ``"arc"`` are Lobo's two algorithms for
        a box. They are for study, and leave a gap.
    tolerance : float, optional
        The relative gap at which the projection method stops: 1e-6 by default.
    time_limit : float, optional
        The seconds after which the projection method stops with the gap that it has, and a
        semidefinite program of over 25 assets gives up. By default there is no limit.

    Returns
    -------
    WorstCovariance
        The matrix, the variance that it gives, and an upper bound.

    Raises
    ------
    UnsupportedProblemError
        If the method needs one box, and the set is something else.
    LimitError
        If a semidefinite program runs out of time. Its unfinished answer is neither a member nor a
        bound.
    SolverError
        If a semidefinite program cannot be solved accurately.

    References
    ----------
    Lobo, M. S. (2000). *Robust and Convex Optimization with Applications in Finance*. PhD thesis,
    Stanford University. Section 4.5.

    Examples
    --------
    A hedge is worst off when its two sides move together least.

    >>> box = cx.CovarianceBox([[0.04, 0.01], [0.01, 0.04]], [[0.04, 0.03], [0.03, 0.04]])
    >>> worst = cx.worst_covariance([1, -1], box)
    >>> worst.covariance.round(4).to_numpy().tolist(), round(float(worst.variance), 4)
    ([[0.04, 0.01], [0.01, 0.04]], 0.06)
    """
    one_of(method, "method", ["auto", "projection", "sdp", "bisection", "arc"])
    check_limits(tolerance, time_limit)
    deadline = time.perf_counter() + (np.inf if time_limit is None else time_limit)
    covariances = as_covariance_set(covariances)
    x = _numbers(w, covariances.assets)
    if method == "auto" and isinstance(covariances, CovarianceEllipsoid | ModelList):
        matrix = _closed_form(x, covariances)
        lower = upper = float(x @ matrix @ x)
    else:
        measure = WorstVolatility(covariances)
        with precision(tolerance or CONVEX_TOLERANCE, deadline):
            member, lower, upper = measure.analyse(x, method)
        matrix = member * np.outer(measure.scale, measure.scale)
    return WorstCovariance(
        pd.DataFrame(matrix, covariances.assets, covariances.assets), lower, upper
    )


def _closed_form(x: Array, covariances: CovarianceEllipsoid | ModelList) -> Array:
    if isinstance(covariances, ModelList):
        return covariances.covariances[np.argmax(covariances.covariances @ x @ x)]
    exposure = covariances.centre @ x
    return covariances.centre + covariances.radius * np.outer(exposure, exposure) / (
        x @ exposure or 1.0
    )


def _numbers(w: Any, assets: pd.Index) -> Array:
    x = portfolio(w, assets).value
    if x is None:
        raise InputError("the portfolio has no value yet; solve first, or pass numbers")
    return np.asarray(x, dtype=float)
