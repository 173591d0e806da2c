"""Turning a table that has a column per date and a row per asset."""

import csv
import io
import itertools
import re

import pandas as pd

from cvxport.errors import InputError
from cvxport.files.cells.date_numbers import dates_from_numbers
from cvxport.files.cells.dates import is_date
from cvxport.files.cells.lines import is_value, lines_of, split
from cvxport.files.cells.numbers import is_number
from cvxport.files.options import Options

#: A header is looked for among so many lines, within so many characters.
TITLE_LINES, HEAD_CHARACTERS = 30, 1 << 20


def upright(text: str, name: str, options: Options) -> str:
    """The text of the table with a row per date, which is ``text`` itself unless its header is a
    run of dates.
    """
    if _header(*lines_of(text[:HEAD_CHARACTERS], bool(name))) is None:
        return text
    lines, delimiter = lines_of(text, bool(name))
    if (found := _header(lines, delimiter)) is None:
        return text
    top, labels = found
    rows = {number: split(line, delimiter) for number, line in lines.items() if number >= top}
    width = len(rows[top])
    for number, cells in rows.items():
        if any(cells[width:]):
            raise InputError(
                f"line {number} has {len(cells)} cells, where the table has {width} columns"
            )
    table = [
        cells
        for number, cells in rows.items()
        if any(cells[labels:]) or (number - 1 in rows and len(cells) >= width)
    ]
    columns = [
        list(column) for column in itertools.zip_longest(*table, fillvalue="") if any(column)
    ]
    options.note(
        "the dates run across, so the table was turned; lines and columns are counted after"
        " turning it"
    )
    turned = io.StringIO()
    csv.writer(turned, delimiter=delimiter, lineterminator="\n").writerows(columns)
    return f"sep={delimiter}\n{turned.getvalue()}"


def _header(lines: dict[int, str], delimiter: str) -> tuple[int, int] | None:
    """The number of the line that has labels and then dates, over lines of labels and numbers; and
    how many labels.
    """
    rows = [
        (number, split(line, delimiter))
        for number, line in itertools.islice(lines.items(), TITLE_LINES)
    ]
    for (number, cells), (_, below) in itertools.pairwise(rows):
        labels = next((k for k, cell in enumerate(cells) if is_value(cell)), None)
        if labels is None:
            continue
        if labels == 0:
            return None
        dates = list(filter(None, cells[labels:]))
        has_dates_below = any(is_date(cell) for _, row in rows for cell in row[:labels])
        if _is_timeline(dates) and not has_dates_below and any(map(is_number, below[labels:])):
            return number, labels
        if sum(map(is_number, dates)) > 1:
            return None
    return None


def _is_timeline(cells: list[str]) -> bool:
    if len(cells) < 2:
        return False
    if all(map(is_date, cells)):
        return True
    if not all(re.fullmatch(r"\d{4,8}", cell) for cell in cells):
        return False
    numbers = pd.Series(map(int, cells))
    # Codes such as 2002 look like years, but they do not advance as a calendar does.
    runs_one_way = numbers.is_unique and (
        numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
    )
    return runs_one_way and dates_from_numbers(numbers, named=False) is not None
