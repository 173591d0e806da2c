"""What the other cells of a line say about its amount: that it is short, or one of several lots."""

import re

import numpy as np
import pandas as pd

from cvxport.data.checks import listing
from cvxport.errors import InputError
from cvxport.files.holdings.checks import TOTAL_ROUNDING
from cvxport.files.layout.words import plain
from cvxport.files.options import Options

_SIDES = ("side", "direction", "position", "longshort", "ls", "buysell")
_ACTIONS = (*_SIDES, "action", "type", "transaction", "transactiontype")
#: Under these headers, Long and Short are lengths of time.
_PERIOD = re.compile(r"term|period|tax|gain|duration|maturity|horizon", re.IGNORECASE)
_LOT = re.compile(r"\blot|acquired", re.IGNORECASE)
_ACCOUNT = re.compile(r"(?<!of )account|konto|depot", re.IGNORECASE)
_SNAPSHOT = re.compile(
    r"(report|valuation|statement|position|asof)?(date|datum)|asof|stichtag|month|period"
)


def with_sides(
    values: pd.Series, table: pd.DataFrame, header: list[str], options: Options
) -> pd.Series:
    """The amounts, negative where only a word says that the position is short."""
    for k in table:
        words, title = table.loc[values.index, k].map(plain), header[k] if k < len(header) else ""
        is_positive = values > 0
        if plain(title) in _ACTIONS and (sold := words.isin(["sell", "sold"]) & is_positive).any():
            raise InputError(
                f"line {sold.idxmax()} is a sale, so these seem to be trades; give the positions"
                " held"
            )
        shorts = (words == "short") & is_positive
        if (
            not shorts.any()
            or _PERIOD.search(title)
            or not set(words) <= {"long", "short", "", "cash"}
        ):
            continue
        if plain(title) not in _SIDES:
            raise InputError(
                f"line {shorts.idxmax()} says Short, but its amount is positive; head that column"
                " 'side' if the position is short, or else 'term'"
            )
        options.note(f"made the amounts negative where {title!r} says Short")
        values = values.mask(shorts, -values)
    return values


def sum_of_lots(label: str, values: pd.Series, table: pd.DataFrame, header: list[str]) -> float:
    """The sum of one asset's lines, if they are its accounts or lots and none counts the same
    shares again.
    """
    rows, columns = table.loc[values.index], dict(zip(table, header))
    lots = [k for k, title in columns.items() if _LOT.search(title)]
    is_split = any(_ACCOUNT.search(title) for title in header) and not rows.duplicated().any()
    if not (lots or is_split):
        raise InputError(
            f"it names {label!r} more than once, again in line {values.index[1]}; keep one line"
            " for it"
        )
    for k, title in columns.items():
        if not lots and _SNAPSHOT.fullmatch(plain(title)) and rows[k].nunique() > 1:
            raise InputError(
                f"it has {label!r} on the dates {listing(rows[k].unique())}; keep the lines of one"
                " date, or if they are lots head that column 'acquired'"
            )
    for line, value in values.items():
        rest = rows.drop(line)
        has_no_lot = any(
            not rows.at[line, k].strip("-") and rest[k].str.strip("-").all() for k in lots
        )
        is_summary = has_no_lot or "summary" in map(plain, rows.loc[line])
        if is_summary and np.isclose(value, values.drop(line).sum(), rtol=TOTAL_ROUNDING):
            raise InputError(
                f"line {line} seems to sum up the other lines of {label!r}; keep either it or them"
            )
    return float(values.sum())
