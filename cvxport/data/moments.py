"""Returns described by their mean and covariance."""

from typing import Any

import numpy as np
import pandas as pd

from cvxport.data.checks import Array, finite_array, number, read_only, whole_number
from cvxport.data.covariance import square_root, symmetric
from cvxport.data.labels import aligned_matrix, aligned_vector, axis_of, is_labelled, unique_labels
from cvxport.data.scenarios import Scenarios
from cvxport.errors import InputError


class Moments:
    """The mean and covariance of net returns per period.

    Labelled inputs are matched by label, and take the order of the covariance. A singular covariance is
    fine. One with a negative eigenvalue is refused, unless ``repair=True``.
    """

    def __init__(self, mean: Any, covariance: Any, *, repair: bool = False) -> None:
        matrix = finite_array(covariance, "covariance", ndim=2)
        if matrix.shape[0] != matrix.shape[1] or not matrix.size:
            raise InputError(f"covariance must be square, but has shape {matrix.shape}")
        axes = [*(covariance.axes[::-1] if isinstance(covariance, pd.DataFrame) else ()), axis_of(mean)]
        named = (axis for axis in axes if axis is not None and is_labelled(axis))
        self._assets = unique_labels(next(named, pd.RangeIndex(len(matrix))), "the model")
        self._mean = read_only(aligned_vector(mean, self._assets, "mean", "the covariance"))
        matrix = aligned_matrix(matrix, covariance, self._assets, "covariance", "its columns")
        matrix = symmetric(matrix, self._assets, "covariance")
        self._root = read_only(square_root(matrix, repair=repair))
        self._covariance = read_only(self._root.T @ self._root if repair else matrix)

    @property
    def assets(self) -> pd.Index:
        return self._assets

    @property
    def mean(self) -> Array:
        return self._mean

    @property
    def covariance(self) -> Array:
        return self._covariance

    def sample(self, count: int, *, seed: Any = None, dof: float | None = None) -> Scenarios:
        """Draw normal scenarios, or Student-t ones with ``dof`` > 2, that have this mean and covariance."""
        count = whole_number(count, "count")
        if dof is not None and number(dof, "dof") <= 2:
            raise InputError(f"dof must be above 2 for the covariance to exist, not {dof}")
        random = np.random.default_rng(seed)
        returns = np.empty((count, len(self._assets)))
        for block in np.array_split(returns, 1 + count // 20_000):
            np.matmul(random.standard_normal((len(block), len(self._root))), self._root, out=block)
        if dof is not None:
            returns *= np.sqrt((dof - 2) / random.chisquare(dof, count))[:, None]
        returns += self._mean
        return Scenarios(pd.DataFrame(returns, columns=self._assets, copy=False))

    def __repr__(self) -> str:
        return f"Moments({len(self._assets):,} assets)"
