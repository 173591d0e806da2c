"""A finite distribution of asset returns."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxport.data.checks import Array, as_floats, finite_array, listing, one_of, read_only, warn
from cvxport.data.labels import is_labelled, positions, row_name, unique_labels
from cvxport.data.table import Table
from cvxport.errors import InputError

if TYPE_CHECKING:
    from cvxport.data.moments import Moments


class Scenarios:
    """N scenarios of the net returns of n assets, as fractions.

    ``returns`` is an N × n array or DataFrame. A float64 array is viewed and not copied, so leave it
    unchanged while the scenarios are in use. ``probabilities`` are equal unless given. Rows with missing
    or infinite values are refused, unless ``missing="drop"``.

    >>> Scenarios([[0.01, 0.02], [0.03, -0.02]], probabilities=[0.75, 0.25]).mean
    array([0.015, 0.01 ])
    """

    def __init__(self, returns: Any, probabilities: Any = None, *, missing: str = "refuse") -> None:
        one_of(missing, "missing", ["refuse", "drop"])
        if isinstance(returns, pd.Series):
            returns = returns.to_frame()
        values = as_floats(returns, "returns")
        if values.ndim != 2 or 0 in values.shape:
            raise InputError(f"returns needs a row per scenario and a column per asset, but has shape {values.shape}")
        framed = isinstance(returns, pd.DataFrame)
        rows, assets = returns.axes if framed else map(pd.RangeIndex, values.shape)
        self._assets = unique_labels(assets, "returns")
        chances = checked_probabilities(probabilities, rows)

        table = Table(values)
        # A sum is finite only if its terms are, so one pass both checks the data and gives its mean.
        with np.errstate(invalid="ignore", over="ignore"):
            totals = table.combine(np.ones(len(rows)))
        if not np.isfinite(totals).all():
            complete = _complete_rows(values, rows, self._assets, missing)
            if not chances[complete].any():
                raise InputError("no scenario is left once the rows with missing values are dropped")
            table, chances = Table(read_only(values[complete])), chances[complete] / chances[complete].sum()
        elif probabilities is None:
            self.__dict__["mean"] = read_only(totals / len(rows))
        self._table, self._probabilities = table, read_only(chances)
        _warn_of_prices(table)

    @property
    def assets(self) -> pd.Index:
        """The column labels; 0, 1, 2, … for an array."""
        return self._assets

    @property
    def returns(self) -> Array:
        return self._table.values

    @property
    def probabilities(self) -> Array:
        return self._probabilities

    @cached_property
    def mean(self) -> Array:
        """The expected return of each asset, in the order of ``assets``."""
        return read_only(self._table.combine(self._probabilities))

    def moments(self) -> "Moments":
        """The mean and covariance of this distribution: the divisor is N, not N − 1."""
        from cvxport.data.moments import Moments

        covariance = self._table.scatter(self._probabilities, self.mean)
        return Moments(pd.Series(self.mean, self._assets), covariance)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"Scenarios are immutable; make new ones to change {name}")
        super().__setattr__(name, value)

    def __len__(self) -> int:
        return len(self._probabilities)

    def __repr__(self) -> str:
        return f"Scenarios({len(self):,} scenarios × {len(self._assets):,} assets)"


def as_scenarios(returns: Any) -> Scenarios:
    if isinstance(returns, Scenarios):
        return returns
    if hasattr(returns, "assets") and not isinstance(returns, pd.DataFrame):
        raise InputError(
            f"this measure needs scenarios, not {type(returns).__name__}; draw some with Moments.sample(count, seed=0)"
        )
    return Scenarios(returns)


def checked_probabilities(probabilities: Any, rows: pd.Index) -> Array:
    """One probability per row. They must already sum to 1: only rounding error is divided out."""
    if probabilities is None:
        return np.full(len(rows), 1 / len(rows))
    chances = finite_array(probabilities, "probabilities", ndim=1)
    given = probabilities.index if isinstance(probabilities, pd.Series) else pd.RangeIndex(len(chances))
    if is_labelled(given) or isinstance(probabilities, pd.Series) or len(given) != len(rows):
        order = positions(given, rows, "probabilities", "the scenarios")
        chances = chances if order is None else chances[order]
    if chances.min() < 0:
        first = int(np.argmax(chances < 0))
        raise InputError(f"probabilities has a negative value, {chances[first]:g} {row_name(rows[first])}")
    if abs(chances.sum() - 1) > 1e-6:
        raise InputError(f"probabilities sum to {chances.sum():.9g}, not 1; divide them by their sum")
    return chances / chances.sum()


def _complete_rows(values: Array, rows: pd.Index, assets: pd.Index, missing: str) -> Array:
    bad = ~np.isfinite(values)
    if not bad.any():
        raise InputError("returns holds numbers too large to add up")
    if missing == "refuse":
        row, column = np.unravel_index(np.argmax(bad), bad.shape)
        count = int(bad.sum())
        raise InputError(
            f"returns has {count} missing or infinite value{'s' * (count > 1)}, the first for "
            f"{listing([assets[column]])} {row_name(rows[row])}; "
            'drop those rows or pass missing="drop" to Scenarios'
        )
    return np.count_nonzero(bad, axis=1) == 0


def _warn_of_prices(table: Table) -> None:
    sample = table.sample()
    if len(sample) > 1 and sample.min() > 0 and np.median(sample) > 0.5:
        warn(
            f"every return is positive and the median is {np.median(sample):.3g}: these look like prices or "
            "gross returns; you probably meant prices.pct_change().dropna(), or the gross returns minus 1"
        )
