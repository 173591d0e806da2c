"""From a table of any layout to one with a row per date and a column per asset."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxport.data.checks import listing
from cvxport.errors import InputError
from cvxport.files.cells import decimal_mark, is_missing, is_number, numbers
from cvxport.files.dates import NAMES, as_dates
from cvxport.files.options import Options

#: The fields that can give an asset's value, best first, with what each holds.
VALUE_FIELDS = {
    **dict.fromkeys(["adjclose", "adjustedclose", "closeadj", "adjusted", "adjprice", "adjustedprice"], "prices"),
    **dict.fromkeys(
        ["close", "closelast", "closeprice", "closingprice", "pxlast", "last", "lastprice", "price", "nav"], "prices"
    ),
    **dict.fromkeys(
        ["schlusskurs", "schluss", "zuletzt", "kurs", "zamkniecie", "dernier", "clôture", "cierre", "último"], "prices"
    ),
    **dict.fromkeys(["return", "returns", "ret"], "returns"),
    "value": None,
}
_VOLUMES = {"volume", "vol", "volumen", "adjvolume", "turnover", "stuecke", "stücke", "wolumen"}
_OTHER_FIELDS = _VOLUMES | {
    "open",
    "high",
    "low",
    "change",
    "dividends",
    "stocksplits",
    "openint",
    "erster",
    "hoch",
    "tief",
}
_FIELDS = _OTHER_FIELDS | set(VALUE_FIELDS)
_SYMBOLS = ("symbol", "ticker", "asset", "stock", "security", "isin", "permno", "code", "name", "id")
_UNITS = re.compile(r"(?i)usd|eur|gbp|chf|jpy|shares|units?|in|[\W_]")
_REMARKS = {"note", "notes", "remark", "remarks", "comment", "comments", "source", "description"}
_COUNTERS = {"", "index", "id", "no", "nr", "row", "n", "obs", "scenario"}


class Panel(NamedTuple):
    """Values by date and asset, and what the file itself says they are."""

    values: pd.DataFrame
    kind: str | None
    in_percent: bool


def plain(name: Any) -> str:
    return "" if str(name).startswith("Unnamed: ") else re.sub(r"[\W_]", "", str(name).casefold())


def column_names(headers: list[list[str]], width: int) -> list[Any]:
    """One name per column: a string, or (asset, field) where the header has a row for each."""
    headers = [[""] * (len(row) == width - 1 and plain(row[0]) not in NAMES) + row for row in headers]
    headers = [(row + [""] * width)[:width] for row in headers]
    full = [row for row in headers if any(row[1:])] or headers
    if len(full) > 1 and not _UNITS.sub("", "".join(full[-1][1:])):
        full.pop()
    if len(full) > 1:
        filled = [
            pd.Series([None, *(cell or None for cell in row[1:])]).ffill().fillna("").tolist() for row in full[-2:]
        ]
        for fields, assets in (filled, filled[::-1]):
            if any(plain(field) in VALUE_FIELDS for field in fields) and not any(
                plain(each) in VALUE_FIELDS for each in assets
            ):
                return ["Date", *zip(assets[1:], fields[1:])]
    return [headers[-1][0], *full[-1][1:]] if headers else [None] * width


def panel_of(cells: pd.DataFrame, names: list[Any], stem: str, delimiter: str, options: Options) -> Panel:
    """``cells`` has columns 0, 1, … and is indexed by line number."""
    columns = {k: name for k, name in enumerate(names) if name or cells[k].notna().any()}
    dates = _take_dates(cells, columns, options)
    _drop_row_labels(cells, columns, dates is not None, options)
    symbols = _take_symbols(cells, columns) if dates is not None else None
    _drop_remarks(cells, columns, options)
    chosen, field = _value_columns(columns, symbols is not None, stem, options)

    text = [cells[k] for k in chosen if cells[k].dtype.kind not in "fiu"]
    mark = decimal_mark((str(cell) for each in text for cell in each.iloc[:: 1 + len(each) // 500]), delimiter, options)
    converted = [numbers(cells[k], mark, asset) for k, asset in chosen.items()]
    columns_read = zip(converted, chosen.values()) if text else ()
    signed = {flag: asset for (values, flag), asset in columns_read if np.nan_to_num(values).any()}
    if len(signed) == 2:
        raise InputError(f"{signed[True]!r} has percent signs, and {signed[False]!r} has none")
    index = pd.RangeIndex(len(cells)) if dates is None else dates
    values = pd.DataFrame(np.array([each for each, _ in converted]).T, index, list(chosen.values()), copy=False)
    if symbols is not None:
        parts = {symbol: _unrepeated(rows.iloc[:, 0], options) for symbol, rows in values.groupby(symbols, sort=False)}
        options.check_size(8 * len(parts) * index.nunique(), "the table of dates by assets")
        values = pd.concat(parts, axis=1, sort=True)
    return Panel(
        _unrepeated(values, options), "returns" if True in signed else VALUE_FIELDS.get(plain(field)), True in signed
    )


def without_repeated_assets(values: pd.DataFrame, options: Options) -> pd.DataFrame:
    return _unrepeated(values.T, options, "asset").T if values.columns.has_duplicates else values


def _unrepeated(values: Any, options: Options, what: str = "date") -> Any:
    if not values.index.has_duplicates:
        return values
    repeated = values.index[values.index.duplicated()].unique()
    names = listing(str(each).removesuffix(" 00:00:00") for each in repeated)
    if options.duplicates == "refuse":
        raise InputError(f'the {what} {names} appears more than once; pass duplicates="first" or "last"')
    options.note(f"kept the {options.duplicates} of each repeated {what}: {names}")
    return values[~values.index.duplicated(options.duplicates)]


def _take_dates(cells: pd.DataFrame, columns: dict[int, Any], options: Options) -> pd.DatetimeIndex | None:
    named = [k for k, name in columns.items() if plain(name) in NAMES]
    for k in dict.fromkeys([*named, *list(columns)[:3]]):
        could_be = k in named or cells[k].dtype.kind not in "fiu" or (k == 0 and len(columns) > 1)
        if could_be and (dates := as_dates(cells[k], k in named, options)) is not None:
            del columns[k]
            if clocks := [
                each
                for each in named
                if each != k and cells[each].astype(str).str.fullmatch(r"\d\d?:\d\d(:\d\d)?").all()
            ]:
                times = cells[clocks[0]].astype(str)
                dates += pd.to_timedelta(times.where(times.str.count(":") == 2, times + ":00")).to_numpy()
                del columns[clocks[0]]
            return dates
    if named and plain(columns[named[0]]) in ("date", "dates", "datum"):
        raise InputError(f"{str(cells[named[0]].iloc[0])[:40]!r} in line {cells.index[0]} is not a date")
    options.note("no dates, so the rows are taken in the order given")
    return None


def _drop_row_labels(cells: pd.DataFrame, columns: dict[int, Any], dated: bool, options: Options) -> None:
    for place, (k, name) in enumerate(list(columns.items())):
        if place > 0 and plain(name) not in _COUNTERS - {""}:
            continue
        counts = pd.to_numeric(cells[k], errors="coerce")
        whole = counts.notna().all() and not (counts % 1).any() and counts.is_unique
        counting = whole and len(counts) > 2 and (counts.diff().abs()[1:] == 1).all() and counts.min() <= 2
        labelled = name is not None and plain(name) in _COUNTERS | NAMES and plain(name) != "n"
        wordy = not dated and place == 0 and not any(is_number(str(cell)) for cell in cells[k].iloc[:200])
        if len(columns) > 1 and (counting or (whole and labelled) or wordy):
            options.note(f"ignored the row labels in column {k + 1}")
            del columns[k]


def _take_symbols(cells: pd.DataFrame, columns: dict[int, Any]) -> np.ndarray | None:
    """The asset of each row, if the table is a long one."""
    by_name = {plain(name): k for k, name in columns.items()}
    wordy = [
        k
        for k in columns
        if cells[k].dtype.kind not in "fiu"
        and cells[k].iloc[:200].astype(str).str.contains("[A-Za-z]").all()
        and not any(is_number(str(cell)) for cell in cells[k].iloc[:200])
    ]
    named = [by_name[name] for name in _SYMBOLS if name in by_name]
    is_long = len(columns) == 2 or any(name in VALUE_FIELDS for name in by_name)
    k = next(
        (k for k in named if is_long or k in wordy),
        wordy[0] if wordy and is_long and cells[wordy[0]].nunique() > 1 else None,
    )
    if k is None or len(columns) < 2:
        return None
    if cells[k].isna().any():
        raise InputError(f"line {cells.index[cells[k].isna()][0]} names no asset in the column {columns[k]!r}")
    del columns[k]
    return cells[k].astype(str).str.strip().to_numpy(dtype=object)


def _drop_remarks(cells: pd.DataFrame, columns: dict[int, Any], options: Options) -> None:
    """Leave out a column that is headed as a remark, or that has words and not one digit."""
    for k, name in list(columns.items()):
        if cells[k].dtype.kind not in "fiu" and len(columns) > 1 and plain(name) not in VALUE_FIELDS:
            said = [cell for cell in map(str, cells[k].dropna().unique()) if not is_missing(cell)]
            remark = plain(name) in _REMARKS and not any(map(is_number, said))
            if said and (remark or not re.search(r"\d", "".join(said))):
                options.note(f"ignored the text in the column {name!r}")
                del columns[k]


def _value_columns(columns: dict[int, Any], is_long: bool, stem: str, options: Options) -> tuple[dict[int, Any], str]:
    """The asset in each column that is to be read, and the field that they hold, if the header says."""
    if not columns:
        raise InputError("it has no column of values")
    fields = {plain(name) for name in columns.values()}
    one_asset = (
        is_long
        or plain(options.column) in fields - {"none"}
        or (bool(fields & set(VALUE_FIELDS)) and (len(fields) == 1 or len(fields & _FIELDS) > 1))
    )
    pairs = {
        k: (stem, name) if one_asset else name if isinstance(name, tuple) else _asset_and_field(name)
        for k, name in columns.items()
    }
    available = {plain(field): field for _, field in pairs.values() if field}
    if not one_asset and not (all(field for _, field in pairs.values()) and set(available) & set(VALUE_FIELDS)):
        volumes = [
            name
            for name in columns.values()
            if plain(name) in _VOLUMES - {"vol"} or plain(_asset_and_field(name)[1]) in _VOLUMES - {"vol"}
        ]
        if volumes:
            options.note(f"ignored {listing(volumes)}")
        kept = {k: name for k, name in columns.items() if name not in volumes}
        if unnamed := [k + 1 for k, name in kept.items() if name == ""]:
            raise InputError(f"column {unnamed[0]} has values but no name")
        if options.column or not kept:
            raise InputError(f"it has no column {options.column or 'of prices or returns'!r}")
        return {k: place if name is None else name for place, (k, name) in enumerate(kept.items())}, ""

    preferred = [name for name, kind in VALUE_FIELDS.items() if options.values in (None, kind) or kind is None]
    wanted = [plain(options.column)] if options.column else preferred + list(available) * (len(available) == 1)
    field = next((name for name in wanted if name in available and (options.column or name not in _VOLUMES)), None)
    if field is None:
        if not available:
            raise InputError("no header says which column holds the values; add one that names the columns")
        raise InputError(f"which of {listing(available.values())} holds the values? Pass column=")
    options.note(f"used the column {available[field]!r}")
    return {k: asset for k, (asset, each) in pairs.items() if plain(each) == field}, field


def _asset_and_field(name: Any) -> tuple[Any, str]:
    """Split names such as 'AAPL.Adjusted' and 'Close_AAPL'."""
    for gap in re.finditer(r"[ ._:-]+", name if isinstance(name, str) else ""):
        left, right = name[: gap.start()], name[gap.end() :]
        if plain(right) in _FIELDS or plain(left) in _FIELDS:
            return (left, right) if plain(right) in _FIELDS else (right, left)
    return name, ""
