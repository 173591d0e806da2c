"""Telling prices from returns, and fractions from percent, or saying that it cannot be done."""

import warnings

import numpy as np
import pandas as pd

from cvxport.data.checks import listing
from cvxport.data.labels import row_name
from cvxport.errors import InputError
from cvxport.files.options import Options

#: A typical move below the first is a fraction, and above the second is percent. Between them, either could be.
FRACTION, PERCENT = 0.25, 0.7


def kind_of(values: pd.DataFrame) -> str:
    """Prices are positive and move by a small share of their level. Returns are often negative and have no level."""
    start = values.iloc[:: 1 + len(values) // 2000].to_numpy()
    following = values.iloc[1 :: 1 + len(values) // 2000].to_numpy()
    if len(values) < 2000:
        start, following = values.to_numpy(), values.to_numpy()[1:]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # Some columns may be empty.
        level, known = np.nanmedian(start, axis=0), np.isfinite(start).sum(axis=0)
        moves = np.nanmedian(np.abs(following - start[: len(following)]), axis=0)
        spread = np.nanmedian(np.abs(start - level), axis=0)
        negative = (start < 0).sum(axis=0) / known
    steady = (level > 0) & (moves < 0.25 * level)
    clear_prices = (negative < 0.1) & (level > 0.05) & (steady | (level >= 10)) | (steady & (level >= 10))
    clear_returns = (negative >= 0.1) & ~steady & (level < 10)
    gross = np.abs(level - 1) < 0.05
    if gross[known > 0].all() and np.nanmedian(moves / np.maximum(spread, 1e-300)) > 0.9 and len(values) > 10:
        raise InputError(
            'the values stay near 1, like gross returns; subtract 1, or if they are prices pass values="prices"'
        )
    # A cash rate in percent is steady too, so beside returns only a high level is taken for a price.
    priced = clear_prices & (level >= 10) if clear_returns.any() else clear_prices
    if clear_returns.any() and priced.any():
        raise InputError(
            f"{listing(values.columns[priced], 3)} look like prices and {listing(values.columns[clear_returns], 3)} "
            'like returns; choose columns with assets=, or pass values="prices" or values="returns"'
        )
    if not (clear_returns.any() or priced.any()):
        raise InputError('these could be prices or returns; pass values="prices" or values="returns"')
    return "returns" if clear_returns.any() else "prices"


def from_prices(prices: pd.DataFrame) -> pd.DataFrame:
    values = prices.to_numpy()
    if (bad := (values <= 0) | np.isinf(values)).any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"the price of {listing(prices.columns[[column]])} {row_name(prices.index[row])} is "
            f"{values[row, column]:g}; a price must be positive and finite"
        )
    return pd.DataFrame(values[1:] / values[:-1] - 1, prices.index[1:], prices.columns, copy=False)


def as_fractions(returns: pd.DataFrame, marked: bool, options: Options) -> pd.DataFrame:
    percent = True if marked else options.percent
    if percent is None:
        sample = returns.iloc[:: 1 + len(returns) // 2000]
        typical = float(np.sqrt((sample**2).mean()).median())
        percent = typical > PERCENT or (typical > FRACTION and sample.min().min() < -1)
        if not percent and (typical > FRACTION or (sample < -1).any().any()):
            raise InputError(
                f"returns of typically ±{typical:.2g}, down to {sample.min().min():.3g}, could be fractions or "
                "percent; pass percent=True or percent=False"
            )
    options.note("returns in percent, divided by 100" if percent else "returns as fractions")
    return returns / 100 if percent else returns


def without_gaps(returns: pd.DataFrame, options: Options) -> pd.DataFrame:
    gaps = ~np.isfinite(returns.to_numpy())
    if not gaps.any():
        return returns
    assets, rows = gaps.any(axis=0), gaps.any(axis=1)
    if options.missing == "refuse":
        row, column = np.argwhere(gaps)[0]
        raise InputError(
            f"returns are missing for {listing(returns.columns[assets], 12)}, first for "
            f"{listing(returns.columns[[column]])} {row_name(returns.index[row])}; "
            f'pass missing="drop-rows", which keeps {(~rows).sum():,} of {len(rows):,} rows, '
            f'or missing="drop-assets", which keeps {(~assets).sum()} of {len(assets)} assets'
        )
    if options.missing == "drop-rows":
        options.note(f"dropped {rows.sum():,} rows with missing returns")
        return returns[~rows]
    options.note(f"dropped assets with missing returns: {listing(returns.columns[assets], 30)}")
    return returns.loc[:, ~assets]
