"""Variance, volatility and tracking error, each the norm of a few linear functions of the portfolio."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxport.atoms.readable import called
from cvxport.atoms.weights import portfolio
from cvxport.data.checks import finite_array
from cvxport.data.factor_model import FactorModel
from cvxport.data.frames import as_pandas
from cvxport.data.labels import is_labelled, row_name, unique_labels
from cvxport.data.scenarios import Moments, Scenarios, root_of, rows_of, table_of
from cvxport.errors import InputError

Model = Moments | FactorModel | Scenarios


def variance(w: Any, model: Model) -> cp.Expression:
    """wᵀΣw. For ``Scenarios``, Σ is the covariance of that distribution: the divisor is N, not N − 1.

    >>> round(float(variance([0.5, 0.5], Moments([0, 0], [[0.04, 0], [0, 0.01]])).value), 6)
    0.0125
    """
    x = portfolio(w, checked_model(model).assets)
    parts, scale = deviations(x, model)
    return called("variance", x, scale**2 * sum(map(cp.sum_squares, parts[1:]), cp.sum_squares(parts[0])))


def volatility(w: Any, model: Model) -> cp.Expression:
    """The square root of ``variance``."""
    x = portfolio(w, checked_model(model).assets)
    return called("volatility", x, _length(*deviations(x, model)))


def tracking_error(w: Any, benchmark: Any, model: Model, *, centred: bool = False) -> cp.Expression:
    """The root of E[(portfolio return − benchmark return)²] (Lobo, section 3.8).

    ``benchmark`` holds the benchmark's weights, by asset. Or it holds the returns of an index, which are matched by
    date with the rows of ``Scenarios``. With ``centred`` the mean difference is left out.
    """
    x = portfolio(w, checked_model(model).assets)
    if (index := _index_returns(as_pandas(benchmark), model)) is None:
        active = x - portfolio(benchmark, model.assets, "benchmark")
    else:  # The index is one more asset, which is sold short.
        model, active = index, cp.hstack([x, -1.0])
    parts, scale = deviations(active, model)
    drift = [] if centred else [model.mean[None, :] / scale @ active]
    return called("tracking_error", x, _length(parts + drift, scale))


def _index_returns(benchmark: Any, model: Model) -> Scenarios | None:
    """The scenarios with the benchmark's returns as a last column; None if the benchmark is not a row of returns."""
    if isinstance(benchmark, pd.DataFrame) and benchmark.shape[1] == 1:
        benchmark = benchmark.iloc[:, 0]
    if isinstance(benchmark, cp.Expression | Mapping) or np.ndim(benchmark) != 1:
        return None
    given = benchmark.index if isinstance(benchmark, pd.Series) else pd.RangeIndex(len(benchmark))
    is_dated = isinstance(given, pd.DatetimeIndex | pd.PeriodIndex)
    if not isinstance(model, Scenarios):
        if is_dated:
            raise InputError(
                f"an index known by its returns needs Scenarios for the same dates, not {type(model).__name__}"
            )
        return None
    rows = rows_of(model)
    if is_labelled(given) and not given.isin(model.assets).all() and (is_dated or given.isin(rows).any()):
        if not is_labelled(rows):
            raise InputError(
                "the benchmark has dates and the scenarios have none; make them from a DataFrame with dates"
            )
        places = unique_labels(given, "benchmark").get_indexer(rows)
        if (places < 0).any():
            raise InputError(
                f"benchmark has no return {row_name(rows[places < 0][0])}, or for {(places < 0).sum()} rows in all"
            )
        benchmark = benchmark.iloc[places]
    elif is_labelled(given) or len(given) != len(model) or len(given) == len(model.assets):
        return None
    table_of(model).require_memory()
    return Scenarios(np.column_stack([model.returns, finite_array(benchmark, "benchmark")]), model.probabilities)


def checked_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            f"a bare {type(model).__name__} could hold returns or a covariance; "
            "wrap it as Scenarios(returns) or as Moments(mean, covariance)"
        )
    return model


def deviations(x: cp.Expression, model: Model) -> tuple[list[cp.Expression], float]:
    """Vectors and a scale, such that the variance is scale² times the sum of their squared norms.

    The scale is the typical volatility. Taking it out keeps the cones well scaled for plain CVXPY.
    """
    if isinstance(model, Scenarios) and len(model) <= len(model.assets):
        root = np.sqrt(model.probabilities)[:, None] * (table_of(model).rows(slice(None)) - model.mean)
    else:
        root = root_of(model.moments() if isinstance(model, Scenarios) else model)
    specific = model.specific_variance if isinstance(model, FactorModel) else np.zeros(1)
    scale = float(np.sqrt(np.sum(root**2) / x.size + specific.mean())) or 1.0
    parts = [(root / scale if root.size else np.zeros((1, x.size))) @ x]
    return parts + [cp.multiply(np.sqrt(specific) / scale, x)] * bool(specific.any()), scale


def _length(parts: list[cp.Expression], scale: float) -> cp.Expression:
    return scale * cp.norm(parts[0] if len(parts) == 1 else cp.hstack(parts))
