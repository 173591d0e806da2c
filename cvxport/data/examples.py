"""Return models from the literature, for the demo, the tests and the benchmarks."""

import numpy as np
import pandas as pd

from cvxport.data.covariance import correlation_scale
from cvxport.data.scenarios import Moments


def five_indices() -> Moments:
    """Monthly returns of five indices: the model of Künzi-Bay and Mayer, as printed by Palczewski (2018)."""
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
    """The zero-mean families of Ahmadi-Javid and Fallah-Tafti (section 5.2), at 1% average volatility.

    ``cov1`` is diagonally dominant with uniform entries off the diagonal; ``cov2`` is AAᵀ for uniform A.
    """
    uniform = np.random.default_rng(seed).random((assets, assets))
    if family == "cov1":
        covariance = np.triu(uniform, 1) + np.triu(uniform, 1).T
        covariance += np.diag(covariance.sum(axis=1) + 1)
    else:
        covariance = uniform @ uniform.T
    volatility = correlation_scale(covariance)[0].mean()
    return Moments(np.zeros(assets), covariance * (0.01 / volatility) ** 2)
