"""When a policy decides, and what it may see."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cvxport.data.checks import Array, listing, whole_number
from cvxport.data.history import dates_of
from cvxport.errors import InputError

CALENDAR = {"day": "D", "week": "W", "month": "M", "quarter": "Q", "year": "Y"}


@dataclass(frozen=True, eq=False)
class Schedule:
    """``decisions`` numbers the rows before which the policy is asked."""

    returns: pd.DataFrame
    window: int
    growing: bool
    decisions: Array

    def history_before(self, row: int) -> pd.DataFrame:
        """The window, for the assets that have all of it. It is a copy, so that nothing leads from
        it to later rows.
        """
        rows = slice(0 if self.growing else row - self.window, row)
        values = self.returns.to_numpy()[rows]
        offered = ~np.isnan(values).any(axis=0)
        dates, assets = self.returns.index[rows].copy(deep=True), self.returns.columns[offered]
        return pd.DataFrame(values[:, offered], dates, assets, copy=False)


def decision_rows(rows: pd.Index, window: int, every: Any) -> Array:
    """The row ``window``, and then every so many rows, or the first row of each calendar period."""
    if window >= len(rows):
        raise InputError(
            f"window must be below the number of rows, {len(rows):,}, to leave some to test on"
        )
    if not isinstance(every, str):
        return np.arange(window, len(rows), whole_number(every, "every"))
    if every not in {*CALENDAR, *CALENDAR.values()}:
        raise InputError(
            f"every must be a number of rows or one of {listing(CALENDAR)}, not {every!r}"
        )
    if (dates := dates_of(rows)) is None:
        raise InputError(
            f"every={every!r} needs rows that are labelled by dates; give a number of rows instead"
        )
    periods = dates[window:].to_period(CALENDAR.get(every, every))
    return window + np.flatnonzero(~periods.duplicated())
