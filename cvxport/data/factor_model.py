"""A covariance of the form B F Bᵀ + D, kept in its parts."""

from typing import Any

import numpy as np
import pandas as pd

from cvxport.data.checks import Array, finite_array, listing, read_only
from cvxport.data.covariance import square_root, symmetric
from cvxport.data.labels import aligned_matrix, aligned_vector, axis_of, is_labelled, unique_labels
from cvxport.errors import InputError


class FactorModel:
    r"""Returns driven by a few factors, with the covariance kept in its parts.

    .. math:: \Sigma = B F B^\top + \operatorname{diag}(d)

    The n × n covariance is never formed. Labelled inputs are matched by label.

    Parameters
    ----------
    loadings : DataFrame or array
        B, with a row for each of n assets and a column for each of k factors.
    factor_covariance : DataFrame or array
        F, the k × k covariance of the factors' returns per period. It must be positive
        semidefinite.
    specific_variance : Series, mapping or array
        d, the variance of each asset that the factors leave unexplained. It cannot be negative.
    mean : Series, mapping or array, optional
        The expected net return of each asset. Without it the model serves only for measures that
        need no mean, such as ``variance``.

    Examples
    --------
    The market gives a volatility of 4%, and the specific risk one of 3%:

    >>> loadings = pd.DataFrame({"market": {"AAPL": 1.2, "XOM": 0.8}})
    >>> model = cx.FactorModel(loadings, [[0.04**2]], {"AAPL": 0.002, "XOM": 0.0016})
    >>> round(float(cx.volatility([0.5, 0.5], model).value), 4)
    0.05
    """

    def __init__(
        self, loadings: Any, factor_covariance: Any, specific_variance: Any, mean: Any = None
    ) -> None:
        self._loadings = finite_array(loadings, "loadings", ndim=2)
        rows, factors = (
            loadings.axes
            if isinstance(loadings, pd.DataFrame)
            else map(pd.RangeIndex, self._loadings.shape)
        )
        named = (
            axis
            for axis in (rows, axis_of(specific_variance), axis_of(mean))
            if axis is not None and is_labelled(axis)
        )
        self._assets = unique_labels(next(named, rows), "the model")
        if len(self._assets) != len(rows) or not self._loadings.size:
            raise InputError(
                "loadings needs a row per asset and a column per factor, not shape"
                f" {self._loadings.shape}"
            )
        matrix = finite_array(factor_covariance, "factor_covariance", ndim=2)
        matrix = aligned_matrix(
            matrix, factor_covariance, factors, "factor_covariance", "the loadings"
        )
        self._factor_covariance = read_only(symmetric(matrix, factors, "factor_covariance"))
        self._root = square_root(self._factor_covariance, "factor_covariance") @ self._loadings.T
        self._specific = read_only(
            aligned_vector(specific_variance, self._assets, "specific_variance", "the loadings")
        )
        if (self._specific < 0).any():
            raise InputError(
                f"specific_variance is negative for {listing(self._assets[self._specific < 0])}"
            )
        self._mean = (
            None
            if mean is None
            else read_only(aligned_vector(mean, self._assets, "mean", "the loadings"))
        )

    @property
    def assets(self) -> pd.Index:
        """The labels of the assets; 0, 1, 2, … if no input has any."""
        return self._assets

    @property
    def loadings(self) -> Array:
        """The n × k array of loadings, with its rows in the order of ``assets``."""
        return self._loadings

    @property
    def factor_covariance(self) -> Array:
        """The k × k covariance of the factors, in the order of the loadings' columns."""
        return self._factor_covariance

    @property
    def specific_variance(self) -> Array:
        """The variance that the factors leave unexplained, in the order of ``assets``."""
        return self._specific

    @property
    def mean(self) -> Array:
        """The expected returns, in the order of ``assets``. It raises ``InputError`` if none were
        given.
        """
        if self._mean is None:
            raise InputError(
                "this needs expected returns, and the FactorModel has none; give it mean="
            )
        return self._mean

    def __repr__(self) -> str:
        return "FactorModel({:,} assets × {:,} factors)".format(*np.shape(self._loadings))
