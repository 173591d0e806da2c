"""A covariance of the form B F Bᵀ + D, kept in its parts."""

from typing import Any

import numpy as np
import pandas as pd

from cvxport.data.checks import Array, finite_array, listing, read_only
from cvxport.data.covariance import square_root, symmetric
from cvxport.data.labels import aligned_matrix, aligned_vector, axis_of, is_labelled, unique_labels
from cvxport.errors import InputError


class FactorModel:
    """Returns driven by k factors. The n × n covariance is never formed.

    ``loadings`` is n × k, ``factor_covariance`` is k × k, and ``specific_variance`` has an entry per asset.
    Without a ``mean`` the model serves for risk alone.
    """

    def __init__(self, loadings: Any, factor_covariance: Any, specific_variance: Any, mean: Any = None) -> None:
        self._loadings = finite_array(loadings, "loadings", ndim=2)
        rows, factors = (
            loadings.axes if isinstance(loadings, pd.DataFrame) else map(pd.RangeIndex, self._loadings.shape)
        )
        named = (
            axis for axis in (rows, axis_of(specific_variance), axis_of(mean)) if axis is not None and is_labelled(axis)
        )
        self._assets = unique_labels(next(named, rows), "the model")
        if len(self._assets) != len(rows) or not self._loadings.size:
            raise InputError(
                f"loadings needs a row per asset and a column per factor, not shape {self._loadings.shape}"
            )
        matrix = finite_array(factor_covariance, "factor_covariance", ndim=2)
        matrix = aligned_matrix(matrix, factor_covariance, factors, "factor_covariance", "the loadings")
        self._factor_covariance = read_only(symmetric(matrix, factors, "factor_covariance"))
        self._root = square_root(self._factor_covariance, "factor_covariance") @ self._loadings.T
        self._specific = read_only(aligned_vector(specific_variance, self._assets, "specific_variance", "the loadings"))
        if (self._specific < 0).any():
            raise InputError(f"specific_variance is negative for {listing(self._assets[self._specific < 0])}")
        self._mean = None if mean is None else read_only(aligned_vector(mean, self._assets, "mean", "the loadings"))

    @property
    def assets(self) -> pd.Index:
        return self._assets

    @property
    def loadings(self) -> Array:
        return self._loadings

    @property
    def factor_covariance(self) -> Array:
        return self._factor_covariance

    @property
    def specific_variance(self) -> Array:
        return self._specific

    @property
    def mean(self) -> Array:
        if self._mean is None:
            raise InputError("this needs expected returns, and the FactorModel has none; give it mean=")
        return self._mean

    def __repr__(self) -> str:
        return "FactorModel({:,} assets × {:,} factors)".format(*np.shape(self._loadings))
