"""The reader's front door."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cvxport.data.checks import listing, one_of, whole_number
from cvxport.data.labels import is_labelled
from cvxport.errors import InputError
from cvxport.files.files import contents
from cvxport.files.layout import Panel, column_names, panel_of, without_repeated_assets
from cvxport.files.meaning import as_fractions, from_prices, kind_of, without_gaps
from cvxport.files.options import Options, blaming
from cvxport.files.plain import plain_panel
from cvxport.files.tables import TextTable, tables_in

FilePath = str | os.PathLike[str]

MAX_BYTES = 2 * 1024**3
_ENDINGS = re.compile(r"(\.(csv|tsv|txt|xlsx|xls|ods|parquet|npy|gz|zip))+$", re.IGNORECASE)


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
    column: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> pd.DataFrame:
    """Simple returns as fractions, oldest first, from files of prices or returns as they were downloaded.

    Give one file, several, a folder, or a mapping from asset names to files. What the reader decided is listed
    in the result's ``attrs["notes"]``. Where it cannot know, it stops and names the argument that settles it:

    - ``values``: "prices" or "returns". ``percent``: whether returns are in percent.
    - ``missing``: "refuse", "drop-rows" or "drop-assets". ``duplicates``: "refuse", "first" or "last".
    - ``assets``: the ones to keep. ``table``: a sheet or table, by number from 1 or by part of its title.
    - ``column``: the field to use where an asset has several, such as "Close".
    - ``dayfirst``, ``decimal`` ("." or ",") and ``encoding``: how the file is spelled.
    - ``max_bytes``: the most that a file may hold once unpacked.
    """
    options = Options(
        whole_number(max_bytes, "max_bytes"),
        one_of(values, "values", [None, "prices", "returns"]),
        one_of(percent, "percent", [None, True, False]),
        one_of(missing, "missing", ["refuse", "drop-rows", "drop-assets"]),
        one_of(duplicates, "duplicates", ["refuse", "first", "last"]),
        one_of(dayfirst, "dayfirst", [None, True, False]),
        one_of(decimal, "decimal", [None, ".", ","]),
        encoding,
        table,
        column,
    )
    files = _files(path_or_paths)
    wanted = None if assets is None else [assets] if isinstance(assets, str) else list(assets)
    parts: dict[str, list[pd.DataFrame]] = {"prices": [], "returns": []}
    for name, path in files:
        with blaming(path):
            frame, kind, in_percent = _panel(path, options)
            if name is not None and frame.shape[1] > 1:
                raise InputError(f"it is given for {name!r}, but holds {frame.shape[1]} assets")
            frame = frame if name is None else frame.set_axis([name], axis=1)
            if wanted is not None and (frame := frame.loc[:, frame.columns.isin(wanted)]).empty:
                continue
            if not frame.index.is_monotonic_increasing:
                options.note("sorted the rows oldest first")
                frame = frame.sort_index()
            if len(files) > 1 and not isinstance(frame.index, pd.DatetimeIndex):
                raise InputError("it has no dates, so it cannot be lined up with the other files")
            if (values or kind or kind_of(frame)) == "prices":
                options.note("prices, turned into simple returns")
                from_prices(frame)  # For its checks, while the file can still be named.
                parts["prices"].append(frame)
            else:
                # The first row of computed returns is empty.
                parts["returns"].append(
                    as_fractions(frame.iloc[int(frame.iloc[0].isna().all()) :], in_percent, options)
                )

    with blaming(files[0][1] if len(files) == 1 else None):
        # Prices are lined up first, so that a day missing from one file shows as a gap and not as a longer return.
        frames = parts["returns"] + ([from_prices(_joined(parts["prices"]))] if parts["prices"] else [])
        if absent := [asset for asset in wanted or () if not any(asset in frame for frame in frames)]:
            raise InputError(f"there is no asset named {listing(absent)}")
        returns = without_repeated_assets(_joined(frames), options)
        returns = without_gaps(returns if wanted is None else returns[wanted], options)
        if returns.empty:
            raise InputError("no returns are left; prices need at least two complete rows")
    dated = isinstance(returns.index, pd.DatetimeIndex)
    span = f", {returns.index[0].date()} to {returns.index[-1].date()}" if dated else ""
    options.note(f"{len(returns):,} returns of {returns.shape[1]:,} asset{'s' * (returns.shape[1] > 1)}{span}")
    returns.attrs["notes"] = tuple(options.notes)
    return returns


def _files(given: Any) -> list[tuple[str | None, Path]]:
    if isinstance(given, Mapping):
        named = list(given.items())
    else:
        named = [
            (None, path) for path in (given if isinstance(given, Iterable) and not isinstance(given, str) else [given])
        ]
    if not named or not all(isinstance(path, str | os.PathLike) for _, path in named):
        raise InputError("read_returns needs the path of a file or folder, or several")
    files = []
    for name, path in ((name, Path(path).expanduser()) for name, path in named):
        inside = (
            sorted(each for each in path.iterdir() if _ENDINGS.search(each.name) and each.name[0] not in ".~")
            if path.is_dir()
            else [path]
        )
        if not inside:
            raise InputError(f"{path}: the folder holds no file of prices or returns")
        files += [(name, each) for each in inside]
    return files


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return frames[0] if len(frames) == 1 else pd.concat(frames, axis=1, sort=True)


def _panel(path: Path, options: Options) -> Panel:
    stem = _ENDINGS.sub("", path.name)
    if panel := plain_panel(path, stem, options):
        return panel
    found = contents(path, options)
    if isinstance(found, pd.DataFrame):
        names: list[Any] = list(found.columns) if is_labelled(found.columns) else [None] * found.shape[1]
        if isinstance(found.columns, pd.MultiIndex):
            names = column_names([["", *map(str, level)] for level in zip(*found.columns)], found.shape[1] + 1)[1:]
        if is_labelled(found.index):
            names = [name or "" for name in found.index.names] + names
            found = pd.concat(
                [found.index.to_frame(index=False), found.reset_index(drop=True)], axis=1, ignore_index=True
            )
        cells = found.set_axis(range(len(names)), axis=1).set_axis(range(1, len(found) + 1))
        if cells.empty:
            raise InputError("the table is empty")
        return panel_of(cells, names, stem, ",", options)

    table = _chosen([table for name, text in found.items() for table in tables_in(text, name)], options)
    # pandas would read 1.234 as a decimal, which is in doubt wherever a comma could be the decimal mark.
    doubtful = (
        options.decimal == "," or table.delimiter == ";" or any("," in cell for row in table.sample() for cell in row)
    )
    cells = table.cells(as_text=doubtful)
    return panel_of(cells, column_names(table.headers, cells.shape[1]), stem, table.delimiter, options)


def _chosen(tables: list[TextTable], options: Options) -> TextTable:
    if not tables:
        raise InputError("it holds no table of numbers")
    titles = [f"{number}: {table.title or 'untitled'}" for number, table in enumerate(tables, 1)]
    if options.table is None:
        # A line or two of key figures above the real table is a table in form only.
        chosen = [
            next(
                k
                for k, table in enumerate(tables)
                if len(table.lines) >= min(5, max(len(each.lines) for each in tables))
            )
        ]
    elif isinstance(options.table, str):
        chosen = [k for k, table in enumerate(tables) if options.table.casefold() in table.title.casefold()]
        chosen = [k for k in chosen if tables[k].title.casefold() == options.table.casefold()] or chosen
    else:
        chosen = [k for k in range(len(tables)) if k + 1 == options.table]
    if len(chosen) != 1:
        raise InputError(f"table={options.table!r} must pick out one of {listing(titles, 20)}")
    if len(tables) > 1:
        options.note(f"used table {titles[chosen[0]]}, of {len(tables)}; pass table= for another")
    return tables[chosen[0]]
