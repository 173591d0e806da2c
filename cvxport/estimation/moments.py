"""A mean and a covariance from a history."""

from typing import Any

import numpy as np
import pandas as pd

from cvxport.data.checks import Array, one_of
from cvxport.data.history import as_history, complete_part
from cvxport.data.scenarios import Moments, Scenarios, reweighted, rows_of, table_of
from cvxport.errors import InputError
from cvxport.estimation.decay import decay
from cvxport.estimation.means import bayes_stein, james_stein

_SHRUNK_MEANS = {"james-stein": james_stein, "bayes-stein": bayes_stein}
#: The correction for bias divides by 1 − Σ p². Below this, rounding in the probabilities would show
#: in the answer.
LEAST_SPREAD = 1e-8


def estimate(
    returns: Any,
    *,
    covariance: Any = "sample",
    mean: str = "sample",
    half_life: float | None = None,
    missing: str = "refuse",
) -> Moments:
    r"""Estimate the mean and covariance of returns per period.

    With a weight :math:`p_t` on each row, equal or decaying, the covariance is

    .. math:: \frac{\sum_t p_t (r_t - m)(r_t - m)^\top}{1 - \sum_t p_t^2}, \quad \text{where } m = \sum_t p_t r_t.

    For equal weights that is the divisor N − 1, as in ``DataFrame.cov``.

    Parameters
    ----------
    returns : DataFrame, array, or Scenarios that are equally likely
        A row per period, and a column per asset.
    covariance : {"sample", "exponential", "ledoit-wolf", "oas"}, or a scikit-learn covariance estimator
        "ledoit-wolf" and "oas" are scikit-learn's: they shrink towards a multiple of the identity,
        and divide by N. An estimator that you pass is cloned, and so left unfitted.
    mean : {"sample", "exponential", "james-stein", "bayes-stein"}
        The last two shrink the sample means: towards their average, or towards the mean of the
        least-variance portfolio. Both measure the noise by the chosen covariance.
    half_life : float, optional
        For "exponential": the age, in rows, at which a row counts half as much as the last.
    missing : {"refuse", "drop-rows", "drop-assets"}
        What to do about gaps and ragged histories.

    Returns
    -------
    Moments
        Per period; nothing is annualised.

    References
    ----------
    Ledoit, O. and Wolf, M. (2004). A well-conditioned estimator for large-dimensional covariance
    matrices. *Journal of Multivariate Analysis*, 88(2).

    Chen, Y., Wiesel, A., Eldar, Y. C. and Hero, A. O. (2010). Shrinkage algorithms for MMSE
    covariance estimation. *IEEE Transactions on Signal Processing*, 58(10).

    Jorion, P. (1986). Bayes-Stein estimation for portfolio analysis. *Journal of Financial and
    Quantitative Analysis*, 21(3).

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [0.02, -0.01, 0.03, 0.0], "B": [0.01, 0.0, -0.02, 0.03]})
    >>> moments = cx.estimate(returns)
    >>> moments.mean.round(4).tolist(), np.sqrt(moments.covariance.diagonal()).round(4).tolist()
    ([0.01, 0.005], [0.0183, 0.0208])
    """
    one_of(mean, "mean", ["sample", "exponential", *_SHRUNK_MEANS])
    if isinstance(covariance, str):
        one_of(covariance, "covariance", ["sample", "exponential", "ledoit-wolf", "oas"])
    elif isinstance(covariance, type) or not hasattr(covariance, "fit"):
        raise InputError(
            'covariance must be a name such as "ledoit-wolf", or a scikit-learn estimator such as'
            " MinCovDet(), "
            f"not {covariance.__name__ if isinstance(covariance, type) else 'a ' + type(covariance).__name__}"
        )
    if ("exponential" in (mean, covariance)) != (half_life is not None):
        raise InputError(
            'half_life goes with covariance="exponential" or mean="exponential": give both, or'
            " neither"
        )

    history = equally_likely_history(returns)
    equal, kept = complete_part(history, missing)
    if len(equal) < 2:
        raise InputError("a covariance needs at least two complete rows of returns")
    decayed = (
        equal if half_life is None else reweighted(equal, decay(history.index, kept, half_life))
    )
    if covariance in ("sample", "exponential"):
        matrix = _unbiased(equal if covariance == "sample" else decayed)
    else:
        matrix = _fitted(covariance, equal)
    means = decayed.mean if mean == "exponential" else equal.mean
    if mean in _SHRUNK_MEANS:
        means = _SHRUNK_MEANS[mean](means, matrix, len(equal))
    return Moments(pd.Series(means, equal.assets), matrix)


def equally_likely_history(returns: Any) -> pd.DataFrame:
    if not isinstance(returns, Scenarios):
        return as_history(returns)
    if np.ptp(returns.probabilities):
        raise InputError(
            "an estimate needs equally likely rows; for the moments of these Scenarios call"
            " .moments()"
        )
    table_of(returns).require_memory()
    return pd.DataFrame(returns.returns, rows_of(returns), returns.assets, copy=False)


def _unbiased(scenarios: Scenarios) -> Array:
    spread = 1 - scenarios.probabilities @ scenarios.probabilities
    if spread < LEAST_SPREAD:
        raise InputError(
            "half_life is so short that only the last row counts; it is a number of rows, such"
            " as 60"
        )
    # Rounding in its mean would give it a trace of variance.
    is_riskless = np.ptp(scenarios.returns, axis=0) == 0
    centre = np.where(is_riskless, scenarios.returns[0], scenarios.mean)
    return table_of(scenarios).scatter(scenarios.probabilities, centre) / spread


def _fitted(estimator: Any, scenarios: Scenarios) -> Array:
    from sklearn.base import clone  # It takes a second to load.
    from sklearn.covariance import OAS, LedoitWolf

    if isinstance(estimator, str):
        estimator = {"ledoit-wolf": LedoitWolf, "oas": OAS}[estimator](store_precision=False)
    estimator = clone(estimator, safe=False)
    estimator.fit(np.array(scenarios.returns))
    if not hasattr(estimator, "covariance_"):
        raise InputError(
            f"{type(estimator).__name__} is no covariance estimator: fitting it sets no covariance_"
        )
    return np.asarray(estimator.covariance_)
