"""A file of holdings or weights: a name and an amount on each line, or the JSON that the command line writes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from cvxport.data.checks import finite_array, listing
from cvxport.data.labels import unique_labels
from cvxport.errors import InputError
from cvxport.files.cells import decimal_mark, is_number, numbers
from cvxport.files.files import contents
from cvxport.files.options import Options, blaming
from cvxport.files.tables import lines_of, split

_PREFERRED = ("weight", "amount", "value", "holding", "market value")


def read_amounts(path: Path, assets: pd.Index) -> pd.Series:
    """An amount for each of ``assets``, which is 0 for those that the file leaves out."""
    options = Options(max_bytes=10**8)
    with blaming(path):
        found = contents(path, options)
        if isinstance(found, pd.DataFrame):
            raise InputError("holdings must be in a text file or a workbook")
        text = next(iter(found.values()), "")
        amounts = _from_json(text) if text.lstrip().startswith("{") else _from_lines(text, assets, options)
        if unknown := [name for name in unique_labels(amounts.index, "it") if name not in assets]:
            raise InputError(f"it names {listing(unknown)}, for which there are no returns")
        if not finite_array(amounts, "it").any():
            raise InputError("it holds no asset with an amount")
    return amounts.astype(float).reindex(assets, fill_value=0.0)


def _from_json(text: str) -> pd.Series:
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    return pd.Series(stored["weights"] if isinstance(stored.get("weights"), dict) else stored, dtype=object)


def _from_lines(text: str, assets: pd.Index, options: Options) -> pd.Series:
    lines, delimiter = lines_of(text)
    rows = {number: cells for number, line in lines.items() if len(cells := split(line, delimiter)) > 1}
    first = next((number for number, cells in rows.items() if any(map(is_number, cells[1:])) and cells[0]), None)
    if first is None:
        raise InputError("each line needs the name of an asset and then its amount")
    header = [name.casefold() for name in ([[]] + [cells for number, cells in rows.items() if number < first])[-1]]
    column = next((header.index(name) for name in _PREFERRED if name in header[1:]), 1)
    if column == 1 and len(list(filter(None, rows[first]))) > 2 and not set(header) & set(_PREFERRED):
        raise InputError(f"it has several columns; call the one to use {listing(_PREFERRED)}, or remove the others")
    rows = {
        number: cells
        for number, cells in rows.items()
        if number >= first and (cells[0] in assets or cells[0].casefold() != "total")
    }
    cells = pd.Series({number: [*row, *[""] * column][column] for number, row in rows.items()})
    values, in_percent = numbers(cells, decimal_mark(cells, delimiter, options), "the amount")
    names = [row[0] if row[0] in assets else row[0].removeprefix("'") for row in rows.values()]
    return pd.Series(values / np.where(in_percent, 100, 1), names)
