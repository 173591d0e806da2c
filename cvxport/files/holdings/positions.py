"""From the lines of a statement to an amount for each asset, and the cash."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cvxport.data.checks import listing
from cvxport.errors import InputError
from cvxport.files.cells.numbers import decimal_mark, is_missing, is_number, numbers, rough_numbers
from cvxport.files.holdings.checks import (
    TOTAL_ROUNDING,
    check_alignment,
    check_currency,
    check_totals,
)
from cvxport.files.holdings.columns import Amounts, amount_column, headed, name_column
from cvxport.files.holdings.lots import sum_of_lots, with_sides
from cvxport.files.holdings.names import Names
from cvxport.files.holdings.statement import Statement
from cvxport.files.holdings.words import PRICES, is_currency_balance, is_total, scale_of
from cvxport.files.layout.words import is_cash, plain, says_percent
from cvxport.files.options import Options

#: The header of what `cvxport risk --output` writes: its weights are whatever the user gave, money
#: included.
_OWN_HEADER = re.compile(r"asset,weight,[^,]+,share")
#: Weights that add up to more than this are hardly fractions.
MOST_LEVERAGE = 10


def positions_of(
    statement: Statement, names: Names, prices: Mapping[Any, float], options: Options
) -> tuple[dict[Any, float], float]:
    table = statement.table()
    name = name_column(table, statement.header, names)
    rough = {k: np.fmax(rough_numbers(table[k], "."), rough_numbers(table[k], ",")) for k in table}
    amounts = amount_column(statement.header, name, rough)
    if statement.header:
        used = (statement.header[name], statement.header[amounts.column])
        rest = [cell for cell in statement.header if cell and cell not in used]
        options.note(
            f"took the amounts from {used[1]!r}"
            + f", and left out {listing(rest, len(rest))}" * bool(rest)
        )

    labels = {line: _label(cells, name) for line, *cells in table.itertuples()}
    unknown = [line for line, label in labels.items() if not names.knows(label)]
    totals = [
        line
        for line in unknown
        if is_total(labels[line]) or (not labels[line] and line == table.index[-1])
    ]
    price = headed(statement.header, PRICES, name)
    at_par = pd.Series(
        True if price is None else ~(np.abs(rough[price] - 1) > TOTAL_ROUNDING), table.index
    )
    cash = [
        line
        for line in unknown
        if line not in totals and _is_cash(labels[line], statement.rows[line], at_par[line])
    ]

    cells = table[amounts.column].copy()
    for line in cash:  # Brokers put an amount that is pending under any column.
        if (
            is_missing(cells[line])
            and len(found := list(filter(is_number, statement.rows[line]))) == 1
        ):
            cells[line] = found[0]
    check_alignment(statement, table.drop(totals + cash), amounts.column)
    check_currency(table.drop(index=totals, columns=name), amounts, statement.header)
    # A workbook's numbers, like a comma-separated file's, have decimal points. Elsewhere 1.200 is
    # in doubt.
    numeric = [
        cell
        for k in table
        if k != name
        for cell in table[k]
        if k == amounts.column or is_number(cell)
    ]
    mark = decimal_mark(numeric, "," if statement.delimiter in ", " else ";", options)
    values, is_signed = _values(cells, labels, totals, mark)
    check_totals(values, totals, labels, options)
    values = with_sides(values.drop(totals), table.drop(columns=name), statement.header, options)
    title = statement.header[amounts.column] if statement.header else ""
    if (scale := scale_of(title)) != 1:
        options.note(f"multiplied the amounts by {scale:,.0f}, as {title!r} says")
        values = values * scale

    if amounts.kind == "shares" and not is_signed:
        quoted = {} if price is None else dict(zip(table.index, rough_numbers(table[price], mark)))
        held = [line for line in values.index if line not in cash]
        values[held] *= [_price(labels[line], line, names, prices, quoted) for line in held]
        options.note("numbers of shares, valued at the last price")
    elif is_signed or _is_percent(values, amounts, statement.header, options):
        options.note("amounts in percent, divided by 100")
        values = values / 100
    if cash:
        options.note(
            f"took {listing(labels[line] for line in cash)} for cash: {values[cash].sum():,.10g}"
        )
    is_money = amounts.kind != "weights" and not is_signed and not says_percent(title)
    balance = (
        float(values[cash].sum()) if cash or not is_money else _cash_above(statement, mark, options)
    )
    return _by_asset(values.drop(cash), labels, names, statement, options), balance


def _is_cash(label: str, cells: list[str], is_at_par: bool) -> bool:
    return (is_at_par and is_cash(label, cells)) or is_currency_balance(label, cells)


def _cash_above(statement: Statement, mark: str, options: Options) -> float:
    """The cash that a summary above the table gives."""
    if not statement.balances:
        return 0.0
    (line, (label, amount)), *others = statement.balances.items()
    if others:
        raise InputError(
            f"lines {line} and {others[0][0]} both give cash above the table; keep one line for it"
        )
    balance = float(numbers(pd.Series([amount], [line], dtype=object), mark, label)[0][0])
    options.note(f"took {label!r} in line {line} for cash: {balance:,.10g}")
    return balance


def _label(cells: list[str], name: int) -> str:
    """The line's name. A line of cash or a total may have it in another column."""
    if cells[name] and cells[name].strip("-"):
        return cells[name]
    return next((cell for cell in cells if is_total(cell) or is_cash(cell, [cell])), "")


def _values(
    cells: pd.Series, labels: dict[int, str], totals: list[int], mark: str
) -> tuple[pd.Series, bool]:
    values, signs = {}, {}
    for line in cells.index:
        (values[line],), is_signed = numbers(cells[[line]], mark, labels[line])
        # -999 is a code in prices, but here a short position.
        if np.isnan(values[line]) and is_number(cells[line]):
            values[line] = -numbers(
                cells[[line]].str.replace(r"[-−–()]", "", regex=True), mark, labels[line]
            )[0][0]
        if not np.isfinite(values[line]) and line not in totals:
            raise InputError(
                f"{labels[line]!r} in line {line} has no amount, only {cells[line]!r}; give one, or"
                " 0 if it is not held"
            )
        if values[line] and np.isfinite(values[line]):
            signs[is_signed] = line
    if len(signs) == 2:
        raise InputError(
            f"the amount in line {signs[True]} has a percent sign, and that in line {signs[False]}"
            " has none"
        )
    return pd.Series(values, dtype=float), True in signs


def _price(
    label: str, line: int, names: Names, prices: Mapping[Any, float], quoted: dict[int, float]
) -> float:
    asset = _asset(label, line, names)
    price = prices.get(asset, np.nan)
    price = price if price > 0 else quoted.get(line, np.nan)
    if not 0 < price < np.inf:
        raise InputError(
            f"it holds numbers of shares, and there is no last price for {label!r} in line {line}; "
            "give each position's value instead, or add a column 'price'"
        )
    return price


def _is_percent(values: pd.Series, amounts: Amounts, header: list[str], options: Options) -> bool:
    title = header[amounts.column] if header else ""
    adds_up_to = {total: abs(values.sum() / total - 1) <= TOTAL_ROUNDING for total in (1, 100)}
    if says_percent(title) or plain(title) in ("percent", "percentage", "pct"):
        return not adds_up_to[1]  # A workbook holds 0.6 where it shows 60%.
    could_be_shares = (values[values != 0] % 1 == 0).any() and not adds_up_to[1]
    if amounts.kind == "unknown" and title not in ("", "0") and could_be_shares:
        options.caution(f"took {title!r} for money; if it is not, head it 'shares' or 'weight (%)'")
    if amounts.kind != "weights" or _OWN_HEADER.fullmatch(",".join(header)):
        return False
    if values.sum() > MOST_LEVERAGE and not adds_up_to[100]:
        options.caution(
            f"{title!r} adds up to {values.sum():,.10g}, and was read as it is; "
            "if it is in percent, head it 'weight (%)'"
        )
    return adds_up_to[100]


def _asset(label: str, line: int, names: Names) -> Any:
    if not label:
        raise InputError(f"line {line} has an amount but no name")
    if names.assets is None:
        return label.removeprefix("'")
    if not names.knows(label):
        raise InputError(
            f"it names {label!r} in line {line}, for which there are no returns; add them, or"
            " remove the line"
        )
    return names.find(label)


def _by_asset(
    values: pd.Series, labels: dict[int, str], names: Names, statement: Statement, options: Options
) -> dict[Any, float]:
    lines: dict[Any, list[int]] = defaultdict(list)
    for line in values.index:
        lines[_asset(labels[line], line, names)].append(line)
    amounts, table = (
        {asset: float(values[own[0]]) for asset, own in lines.items()},
        statement.table(),
    )
    for asset, own in lines.items():
        if len(own) > 1:
            amounts[asset] = sum_of_lots(labels[own[1]], values[own], table, statement.header)
            options.note(f"added up the lines of {labels[own[1]]!r}")
    return amounts
