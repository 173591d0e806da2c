"""Returns as a time series: their dates, their order, and their gaps."""

from typing import Any

import numpy as np
import pandas as pd

from cvxport.data.checks import as_floats, listing, one_of
from cvxport.data.frames import as_pandas
from cvxport.data.labels import row_name, unique_labels
from cvxport.data.scenarios import Scenarios, _warn_of_prices
from cvxport.data.table import Table
from cvxport.errors import InputError

#: Dates settle a frequency if they fill this share of its periods. Holidays take up to 7% of an exchange's weekdays.
FILLED = 0.92
#: Fewer dates than this need not span a weekend, so they cannot tell trading days from calendar days.
FEWEST_DATES = 8
TRADING_DAYS = 252
_PERIODS_PER_YEAR = {"D": 365, "W": 52, "M": 12, "Q": 4, "Y": 1}


def as_history(returns: Any, name: str = "returns") -> pd.DataFrame:
    """A table of floats with a row per period and a column per asset. It may have gaps, which are NaN."""
    if hasattr(returns, "assets") and not isinstance(returns, pd.DataFrame | pd.Series):
        raise InputError(f"{name} must be a table with a row per period, not {type(returns).__name__}")
    if isinstance(returns := as_pandas(returns), pd.Series):
        returns = returns.to_frame()
    values = as_floats(returns, name)
    if values.ndim != 2 or 0 in values.shape:
        raise InputError(f"{name} needs a row per period and a column per asset, but has shape {values.shape}")
    rows, assets = returns.axes if isinstance(returns, pd.DataFrame) else map(pd.RangeIndex, values.shape)
    history = pd.DataFrame(values, rows, unique_labels(assets, name), copy=False)
    if np.isinf(values).any():
        raise InputError(f"{name} has an infinite value {first_cell(history, np.isinf(values))}")
    return history


def warn_of_prices(history: pd.DataFrame) -> None:
    values = history.to_numpy()
    _warn_of_prices(Table(values[~np.isnan(values)][:, None]))


def first_cell(history: pd.DataFrame, marked: Any) -> str:
    """The asset and the row of the first marked cell."""
    row, column = np.argwhere(marked)[0]
    return f"for {listing(history.columns[[column]])} {row_name(history.index[row])}"


def complete_part(history: pd.DataFrame, missing: str) -> tuple[Scenarios, Any]:
    """The history without its gaps, and the numbers of the rows that are left."""
    one_of(missing, "missing", ["refuse", "drop-rows", "drop-assets"])
    gaps = np.isnan(history.to_numpy())
    if not gaps.any():
        return Scenarios(history), np.arange(len(history))
    rows, assets = ~gaps.any(axis=1), ~gaps.any(axis=0)
    if missing == "drop-rows" and rows.any():
        return Scenarios(history.loc[rows]), np.flatnonzero(rows)
    if missing == "drop-assets" and assets.any():
        return Scenarios(history.loc[:, assets]), np.arange(len(history))
    raise InputError(
        f"returns are missing for {listing(history.columns[~assets])}, first {first_cell(history, gaps)}; "
        f'missing="drop-rows" keeps {rows.sum():,} of {len(rows):,} rows, '
        f'and missing="drop-assets" keeps {assets.sum():,} of {len(assets):,} assets'
    )


def dates_of(rows: pd.Index) -> pd.DatetimeIndex | None:
    """The rows' labels as local dates, if they are dates, periods, or text such as 2024-01-15."""
    if isinstance(rows, pd.PeriodIndex):
        return rows.to_timestamp()
    is_text = rows.inferred_type == "string" and rows.str.match(r"\d{4}-\d\d").all()
    if not (is_text or rows.inferred_type in ("datetime64", "datetime", "date")):
        return None
    try:
        return pd.DatetimeIndex(pd.to_datetime(rows, format="ISO8601" if is_text else None)).tz_localize(None)
    except ValueError:
        return None


def check_oldest_first(rows: pd.Index) -> None:
    """Refuse dates that are out of order. Rows without dates are taken to be in order."""
    dates = rows if isinstance(rows, pd.DatetimeIndex) else dates_of(rows)  # Local times can repeat in autumn.
    if dates is None:
        return
    if dates.hasnans:
        raise InputError(f"returns has no date in row {np.argmax(dates.isna())}")
    if len(faults := np.flatnonzero(dates[1:] <= dates[:-1])):
        before, after = dates[faults[0]], dates[faults[0] + 1]
        if before == after:
            raise InputError(f"returns has more than one row {row_name(after)}; keep one of them")
        raise InputError(
            f"returns must be oldest first, but the row {row_name(after)} follows the one {row_name(before)}; "
            "call .sort_index()"
        )


def periods_per_year_of(rows: pd.Index) -> int | None:
    """252, 365, 52, 12, 4 or 1, where ascending dates leave no doubt.

    >>> periods_per_year_of(pd.bdate_range("2024-01-01", periods=30))
    252
    """
    dates = dates_of(rows)
    if dates is None or len(dates) < FEWEST_DATES:
        return None
    if not dates.normalize().has_duplicates and dates.day_of_week.max() < 5:
        weekdays = np.busday_count(dates[0].date(), dates[-1].date()) + 1
        if len(dates) >= FILLED * weekdays:
            return TRADING_DAYS
    for frequency, count in _PERIODS_PER_YEAR.items():
        periods = dates.to_period(frequency)
        if not periods.has_duplicates and len(periods) >= FILLED * (periods[-1].ordinal - periods[0].ordinal + 1):
            return count
    return None
