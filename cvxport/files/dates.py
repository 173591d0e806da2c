"""Reading dates in their usual spellings, and stopping where day and month cannot be told apart."""

import re

import pandas as pd

from cvxport.errors import InputError
from cvxport.files.options import Options

NAMES = frozenset([
    "date", "dates", "datetime", "time", "timestamp", "day", "week", "month", "year", "period", "yyyymm",
    "yyyymmdd", "tradedate", "caldt", "observationdate", "datum", "data", "fecha",
])  # fmt: skip
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"(?:,?[ T]+\d{1,2}:\d\d.*)?"
_ISO = re.compile(r"(\d{4})[-/.年] ?(\d{1,2})[-/.月] ?(\d{1,2})日?" + f"({_TIME})")
_EITHER_WAY = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)" + f"({_TIME})")
_PERIOD = re.compile(r"\d{4}(?:[-/m]\d\d?|[- ]?q[1-4])|\d\d?/\d{4}", re.IGNORECASE)
_WORDY = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d\d?(?:st|nd|rd|th|\.)?[- /]?{_MONTH}[- /,]*\d{{2,4}}"
    rf"|{_MONTH}[- /](?:\d\d?(?:st|nd|rd|th)?[-, /]+)?\d{{2,4}}|\d{{4}}[- ]{_MONTH}[- ]\d\d?){_TIME}",
    re.IGNORECASE,
)


def is_date(cell: str) -> bool:
    cell = cell.strip().lstrip("'")
    return any(pattern.fullmatch(cell) for pattern in (_ISO, _EITHER_WAY, _PERIOD, _WORDY))


def as_dates(column: pd.Series, named: bool, options: Options) -> pd.DatetimeIndex | None:
    """The dates in a column whose index holds line numbers; None if it holds something else."""
    if column.dtype.kind == "M":
        dates = column.dt.tz_localize(None) if column.dt.tz else column
    elif column.dtype.kind in "fiu":
        if (dates := _from_numbers(column, named)) is None:
            return None
    else:
        text = column.fillna("").astype(str).str.strip().str.lstrip("'")
        sample = text.iloc[:: 1 + len(text) // 20]
        if sum(map(is_date, sample)) <= len(sample) / 2:
            digits = pd.to_numeric(text, errors="coerce")
            return as_dates(digits, named, options) if digits.notna().mean() > 0.5 else None
        dates = _from_text(text, options)
    if dates.isna().any():
        line = dates.index[dates.isna()][0]
        raise InputError(f"{'' if pd.isna(column[line]) else str(column[line])[:40]!r} in line {line} is not a date")
    return pd.DatetimeIndex(dates, name="date").as_unit("us")


def _from_numbers(column: pd.Series, named: bool) -> pd.Series | None:
    known = column.dropna()
    if known.empty:
        return None
    if not (known % 1).any():
        for low, high, spelling in ((18000101, 22001231, "%Y%m%d"), (180001, 220012, "%Y%m"), (1800, 2200, "%Y")):
            if known.between(low, high).mean() > 0.9:
                dates = pd.to_datetime(column.astype("Int64").astype(str), format=spelling, errors="coerce")
                steady = known.diff().abs().median() == 1
                if named or (dates.notna().mean() > 0.9 and (steady or low > 10**7)):
                    return dates
    if named and known.between(10_000, 80_000).all():  # A spreadsheet's count of days.
        return pd.to_datetime(column, unit="D", origin="1899-12-30").dt.round("s")
    if named and known.min() > 1e8:
        return pd.to_datetime(column, unit="s" if known.max() < 1e11 else "ms", errors="coerce")
    return None


def _from_text(text: pd.Series, options: Options) -> pd.Series:
    # Local clock time is what lines up the trading days of several files, so any time zone is dropped.
    if text.str.len().max() > 11:
        text = text.str.replace(r"(?<=:\d\d)(\.\d+)?\s*(?:Z|UTC|GMT|[-+]\d\d:?\d\d)$", r"\1", regex=True)
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce")
    rest = text[dates.isna()]
    if rest.empty:
        return dates
    spellings = rest.unique()
    parts = {cell: match.groups() for cell in spellings if (match := _EITHER_WAY.fullmatch(cell))}
    dayfirst = _is_day_first(parts, options) if parts else False

    def parsed(cell: str) -> pd.Timestamp:
        if cell in parts:
            first, _, second, year, time = parts[cell]
            year = year if len(year) == 4 else pd.to_datetime(year, format="%y").year
            cell = f"{year}-{second}-{first}{time}" if dayfirst else f"{year}-{first}-{second}{time}"
        elif not is_date(cell):
            return pd.NaT
        if match := _ISO.fullmatch(cell):
            day = pd.to_datetime("-".join(match.groups()[:3]), format="%Y-%m-%d", errors="coerce")
            return (
                day
                if pd.isna(day) or not match[4]
                else pd.to_datetime(f"{day.date()} {match[4].strip(', T')}", errors="coerce")
            )
        short_year = re.fullmatch(r"([A-Za-z]{3})[- ](\d\d)", cell)
        return (
            pd.to_datetime("-".join(short_year.groups()), format="%b-%y", errors="coerce")
            if short_year
            else pd.to_datetime(cell, errors="coerce")
        )

    return pd.concat(
        [dates.dropna(), pd.to_datetime(rest.map({cell: parsed(cell) for cell in spellings}))]
    ).sort_index()


def _is_day_first(parts: dict[str, tuple[str, ...]], options: Options) -> bool:
    if options.dayfirst is not None:
        return options.dayfirst
    proof = {place == 0: cell for cell, fields in parts.items() for place in (0, 2) if int(fields[place]) > 12}
    if len(proof) == 2:
        raise InputError(f"{proof[True]!r} has the day first, and {proof[False]!r} the month")
    if not proof and any(fields[1] != "." for fields in parts.values()):  # With dots, the day comes first everywhere.
        raise InputError(
            f"in dates such as {next(iter(parts))!r} either the day or the month could be first; "
            "pass dayfirst=True or dayfirst=False"
        )
    dayfirst = next(iter(proof), True)
    options.note(f"dates have the {'day' if dayfirst else 'month'} first")
    return dayfirst
