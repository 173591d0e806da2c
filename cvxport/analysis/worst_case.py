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
from cvxport.proof.ledger import CONVEX_TOLERANCE
from cvxport.solving.solve import check_limits


@dataclass(frozen=True, eq=False)
class WorstCovariance:
    """``covariance`` is in the set and gives the portfolio this ``variance``. No member gives more than ``bound``."""

    covariance: pd.DataFrame
    variance: float
    bound: float

    @property
    def gap(self) -> float:
        return (self.bound - self.variance) / self.bound if self.bound else 0.0


def worst_mean(w: Any, means: Any) -> pd.Series:
    """The expected returns in the set under which this portfolio earns least."""
    means = as_mean_set(means)
    return pd.Series(mean_that_attains(-_numbers(w, means.assets), means), means.assets)


def worst_covariance(
    w: Any, covariances: Any, method: str = "auto", *, tolerance: float | None = None, time_limit: float | None = None
) -> WorstCovariance:
    """The covariance in the set under which this portfolio varies most.

    ``method`` is ``"sdp"`` for any set, or ``"projection"`` for a box of any size. ``"auto"`` uses a closed form
    where there is one. The projection method stops at a gap of ``tolerance`` or after ``time_limit`` seconds.
    ``"bisection"`` and ``"arc"`` are Lobo's two algorithms for a box. They are for study, and leave a gap.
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
    return WorstCovariance(pd.DataFrame(matrix, covariances.assets, covariances.assets), lower, upper)


def _closed_form(x: Array, covariances: CovarianceEllipsoid | ModelList) -> Array:
    if isinstance(covariances, ModelList):
        return covariances.covariances[np.argmax(covariances.covariances @ x @ x)]
    exposure = covariances.centre @ x
    return covariances.centre + covariances.radius * np.outer(exposure, exposure) / (x @ exposure or 1.0)


def _numbers(w: Any, assets: pd.Index) -> Array:
    x = portfolio(w, assets).value
    if x is None:
        raise InputError("the portfolio has no value yet; solve first, or pass numbers")
    return np.asarray(x, dtype=float)
