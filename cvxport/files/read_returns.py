"""The reader's front door."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from cvxport.files.history import history_of
from cvxport.files.options import MAX_BYTES, FilePath, Options
from cvxport.files.paths import files_of


def read_returns(
    path_or_paths: FilePath | Iterable[FilePath] | Mapping[str, FilePath],
    *,
    values: str | None = None,
    percent: bool | None = None,
    missing: str = "refuse",
    duplicates: str = "refuse",
    assets: Iterable[Any] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    table: int | str | None = None,
    column: int | str | None = None,
    max_bytes: int = MAX_BYTES,
) -> pd.DataFrame:
    """Simple returns as fractions, oldest first, from files of prices or returns as they were downloaded.

    Give one file, several, a folder, or a mapping from asset names to files. What the reader decided is listed
    in the result's ``attrs["notes"]``. Where it cannot know, it stops and names the argument that settles it:

    - ``values``: "prices" or "returns". ``percent``: whether returns are in percent.
    - ``missing``: "refuse", "common-dates", "drop-rows" or "drop-assets". For prices, "common-dates" is best:
      it keeps the move across a gap. "keep" leaves the gaps as NaN, for a backtest.
    - ``duplicates``: "refuse", "first" or "last".
    - ``assets``: the ones to keep. ``table``: a sheet or table, by number from 1 or by part of its title.
    - ``column``: the field to use where an asset has several, such as "Close", or its number from 1.
    - ``dayfirst``, ``decimal`` ("." or ",") and ``encoding``: how the file is spelled.
    - ``max_bytes``: the most that a file may hold once unpacked.
    """
    options = Options(
        max_bytes=max_bytes,
        values=values,
        percent=percent,
        missing=missing,
        duplicates=duplicates,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        table=table,
        column=column,
        assets=None if assets is None else (assets,) if isinstance(assets, str) else tuple(assets),
    )
    return history_of(files_of(path_or_paths), options).returns
