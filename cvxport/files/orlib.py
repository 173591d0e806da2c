"""The portfolio files of J. E. Beasley's OR-Library."""

import os

import numpy as np

from cvxport.data.scenarios import Moments
from cvxport.errors import InputError


def read_orlib(path: str | os.PathLike[str]) -> Moments:
    """The file holds n; then n lines ``mean stdev``; then a line ``i j correlation`` per pair, counting from 1."""
    try:
        with open(path, encoding="utf-8-sig") as file:
            numbers = np.array(file.read().split(), dtype=float)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} as an OR-Library portfolio file: {error}") from None
    count = int(numbers[0]) if numbers.size and np.isfinite(numbers[0]) else 0
    expected = 1 + 2 * count + 3 * count * (count + 1) // 2
    if count < 1 or len(numbers) != expected:
        raise InputError(f"{path} holds {len(numbers)} numbers, but a file of {count} assets holds {expected}")
    mean, volatility = numbers[1 : 1 + 2 * count].reshape(count, 2).T
    pairs = numbers[1 + 2 * count :].reshape(-1, 3)
    if not np.isin(pairs[:, :2], np.arange(1, count + 1)).all():
        raise InputError(f"{path} has a correlation for an asset that is not numbered from 1 to {count}")
    (i, j), correlation = pairs[:, :2].T.astype(int) - 1, np.full((count, count), np.nan)
    correlation[i, j] = correlation[j, i] = pairs[:, 2]
    if np.isnan(correlation).any():
        i, j = np.argwhere(np.isnan(correlation))[0] + 1
        raise InputError(f"{path} lacks the correlation of assets {i} and {j}")
    return Moments(mean, correlation * np.outer(volatility, volatility))
