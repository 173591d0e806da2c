"""Return models from the literature, for the demo, the tests and the benchmarks."""

import numpy as np
import pandas as pd

from cvxport.data.covariance import correlation_scale
from cvxport.data.scenarios import Moments
from cvxport.errors import InputError


def five_indices() -> Moments:
    """The mean and covariance of the monthly returns of five indices.

    This is the model of Künzi-Bay and Mayer, as printed by Palczewski.

    Returns
    -------
    Moments
        Of three stock indices and two bond indices, as fractions.

    References
    ----------
    Künzi-Bay and Mayer (2006). Computational aspects of minimizing conditional value-at-risk.
    Computational Management Science.

    Palczewski (2018). LP algorithms for portfolio optimization: the PortfolioOptim package. The R
    Journal.

    Examples
    --------
    >>> from cvxport.data.examples import five_indices
    >>> five_indices().assets.tolist()
    ['MSCI.CH', 'MSCI.E', 'MSCI.W', 'Pictet.Bond', 'JPM.Global']
    >>> five_indices().sample(1000, seed=0)
    Scenarios(1,000 scenarios × 5 assets)
    """
    assets = ["MSCI.CH", "MSCI.E", "MSCI.W", "Pictet.Bond", "JPM.Global"]
    mean = [7417, 5822, 4236, 4231, 5534]
    covariance = [
        [3059, 2556, 2327, 95, 533],
        [2556, 3384, 2929, 32, 762],
        [2327, 2929, 3509, 36, 908],
        [95, 32, 36, 69, 48],
        [533, 762, 908, 48, 564],
    ]
    return Moments(pd.Series(mean, assets) / 1e6, np.array(covariance) / 1e6)


def random_moments(assets: int, family: str = "cov1", seed: int = 0) -> Moments:
    """A random covariance with a mean of zero, scaled to an average volatility of 1%.

    Parameters
    ----------
    assets : int
        The number of assets.
    family : str
        ``"cov1"`` is diagonally dominant with uniform entries off the diagonal; ``"cov2"`` is AAᵀ
        for uniform A.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    Moments
        Without labels.

    References
    ----------
    Ahmadi-Javid and Fallah-Tafti. Portfolio optimization with entropic value-at-risk. Section 5.2.

    Examples
    --------
    >>> from cvxport.data.examples import random_moments
    >>> moments = random_moments(50, "cov2")
    >>> round(float(np.sqrt(moments.covariance.diagonal()).mean()), 4)
    0.01
    """
    if (kind := str(family).lower()) not in ("cov1", "cov2"):
        raise InputError(f"family must be 'cov1' or 'cov2', not {family!r}")
    uniform = np.random.default_rng(seed).random((assets, assets))
    if kind == "cov1":
        covariance = np.triu(uniform, 1) + np.triu(uniform, 1).T
        covariance += np.diag(covariance.sum(axis=1) + 1)
    else:
        covariance = uniform @ uniform.T
    volatility = correlation_scale(covariance)[0].mean()
    return Moments(np.zeros(assets), covariance * (0.01 / volatility) ** 2)
