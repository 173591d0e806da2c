"""Simple returns from a CSV file of prices."""

from pathlib import Path

import pandas as pd

from cvxport.data.checks import as_floats, listing
from cvxport.data.labels import row_name
from cvxport.errors import InputError


def read_prices(path: Path) -> pd.DataFrame:
    """Dates in the first column, and a column of prices per asset."""
    try:
        prices = pd.read_csv(path, index_col=0)
        prices.index = pd.to_datetime(prices.index, format="ISO8601")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    rows, columns = (as_floats(prices, str(path)) <= 0).nonzero()
    if rows.size:
        raise InputError(
            f"the price of {listing(prices.columns[columns[:1]])} {row_name(prices.index[rows[0]])} is not positive"
        )
    prices = prices.sort_index()
    return (prices / prices.shift() - 1).iloc[1:]
