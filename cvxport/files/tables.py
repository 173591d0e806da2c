"""Finding the tables in a text, among titles, footers and empty rows."""

import csv
import io
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field

import pandas as pd

from cvxport.errors import InputError
from cvxport.files.cells import is_missing, is_number
from cvxport.files.dates import is_date

_DELIMITERS = "\t;|,"
_VARIANTS = re.compile("[\u00a0\u2000-\u200a\u202f\u3000\uff01-\uff5e]")
_STARTS_WITH_DIGIT = re.compile(r'[ "]*\d')


@dataclass
class TextTable:
    title: str
    delimiter: str
    headers: list[list[str]]
    lines: dict[int, str] = field(default_factory=dict)  # By line number.

    def sample(self) -> list[list[str]]:
        lines = list(self.lines.values())
        return [split(line, self.delimiter) for line in lines[:: 1 + len(lines) // 200]]

    def cells(self, as_text: bool) -> pd.DataFrame:
        """The rows, indexed by line number. Unless ``as_text``, columns of plain numbers come back as numbers."""
        widths = {number: _width(line, self.delimiter) for number, line in self.lines.items()}
        usual = Counter(widths.values()).most_common(1)[0][0]
        width = max(usual, len(self.headers[-1]) if self.headers else 0)
        for number in (number for number, count in widths.items() if count > width):
            if any(split(self.lines[number], self.delimiter)[width:]):
                raise InputError(f"line {number} has {widths[number]} cells, where the table has {width} columns")
        frame = pd.read_csv(
            io.BytesIO("\n".join(self.lines.values()).encode()),
            sep=self.delimiter,
            header=None,
            names=range(max(width, *widths.values())),
            skipinitialspace=True,
            dtype=str if as_text else None,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
            skip_blank_lines=False,
        )
        if len(frame) != len(self.lines):
            raise InputError("a quotation mark is opened and never closed")
        return frame.iloc[:, :width].set_axis(list(self.lines))


def split(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError(f"a line cannot be split into cells: {error}") from None


def lines_of(text: str, is_sheet: bool = False) -> tuple[dict[int, str], str]:
    """The lines that hold anything, by number, and the delimiter."""
    if not text.isascii():  # One spelling for accents, and plain digits, spaces and punctuation.
        text = unicodedata.normalize("NFC", _VARIANTS.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text))
    lines = re.split("\r\n|\r|\n", text) if "\r" in text else text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0]):
        lines = lines[1:] if is_sheet else ["", *lines[1:]]
    delimiter = declared[1] if declared else _delimiter(lines)
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    skipped = re.compile(rf'[\s"{re.escape(delimiter)}\x1a]*$|#[^N{re.escape(delimiter)}]')
    return {number: line for number, line in enumerate(lines, 1) if not skipped.match(line)}, delimiter


def tables_in(text: str, name: str) -> list[TextTable]:
    filled, delimiter = lines_of(text, is_sheet=bool(name))
    if not filled:
        return []
    sample = [split(line, delimiter) for line in list(filled.values())[:: 1 + len(filled) // 200]]
    rows = [cells for cells in sample if any(map(_is_value, cells))] or sample
    width = Counter(map(len, rows)).most_common(1)[0][0]
    keyed = sum(_is_value(cells[0]) for cells in rows) >= len(rows) / 2  # Whether rows start with a date or number.

    tables: list[TextTable] = []
    above: list[tuple[int, list[str]]] = []
    for number, line in filled.items():
        # Inside a table, a look at the first character spares nearly all lines from being split.
        if not (
            tables
            and not above
            and keyed
            and _STARTS_WITH_DIGIT.match(line)
            and delimiter in line
            and not line[-1].isalpha()
        ):
            cells = split(line, delimiter)
            if not _is_row(cells, keyed, width, inside=bool(tables) and not above):
                above.append((number, cells))
                continue
        if above or not tables:
            _start_table(tables, above, split(line, delimiter), name, delimiter)
            above = []
        tables[-1].lines[number] = line
    for number, cells in above if tables else ():
        if re.match(r"\d", cells[0]) and sum(map(is_number, cells[1:])) > (len(cells) - 1) / 2:
            raise InputError(f"{cells[0][:40]!r} in line {number} is not a date")
    return tables


def _start_table(
    tables: list[TextTable], above: list[tuple[int, list[str]]], first: list[str], name: str, delimiter: str
) -> None:
    """Begin a table under these lines, unless they only interrupt the last one."""
    needed = max(sum(map(bool, first)) - 1, min(len(first), 2))
    headers: list[list[str]] = []
    for _, cells in reversed(above):
        # A header may have several rows, of which the last can be nearly empty, as when pandas names the index.
        if sum(map(bool, cells)) >= min(needed, len(first) - 1 or 1) or (
            not headers and len(cells) >= len(first) and len(above) > 2
        ):
            headers.insert(0, cells)
        else:
            break
    titles = [" ".join(filter(None, cells)) for _, cells in above[: len(above) - len(headers)]]
    if tables and (not headers or (not titles and headers[-1:] == tables[-1].headers[-1:])):
        return
    if tables and any(map(is_number, above[-1][1][1:])) and not titles:
        raise InputError(f"{above[-1][1][0][:40]!r} in line {above[-1][0]} is not a date")
    tables.append(TextTable(": ".join(filter(None, [name, *titles[-1:]])), delimiter, headers))


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _is_row(cells: list[str], keyed: bool, width: int, inside: bool) -> bool:
    if inside and cells[0].casefold().rstrip(":s") in ("total", "grand total", "sum") and not any(map(is_date, cells)):
        return False
    if keyed and _is_value(cells[0]):
        if not inside and len(cells) > 1 and cells == [str(number) for number in range(len(cells))]:
            return False  # The header that pandas writes for unnamed columns.
        others = [cell for cell in cells[1:] if cell]
        return (
            width == 1
            or any(map(_is_value, others))
            or (len(cells) > 1 and all(map(is_missing, others)) and (inside or is_date(cells[0])))
        )
    if keyed:
        return (
            inside
            and is_missing(cells[0])
            and (width == 1 or any("." in cell or "," in cell for cell in cells[1:] if is_number(cell)))
        )
    return (
        any(map(_is_value, cells[1:])) and len(cells) >= width and (inside or sum(map(bool, cells)) > 2 or width <= 2)
    )


def _width(line: str, delimiter: str) -> int:
    return len(split(line, delimiter)) if '"' in line else line.count(delimiter) + 1


def _delimiter(lines: list[str]) -> str:
    """The first that splits most lines into the same number of cells. A comma may be a decimal mark, so it is late."""
    sample = [line for line in lines[:: 1 + len(lines) // 200] if re.search(r"\d", line)]
    for delimiter in _DELIMITERS:
        counts = [count for line in sample if (count := len(split(line, delimiter))) > 1]
        if len(counts) > len(sample) / 2 or (counts and len(counts) == len(sample) / 2):
            return delimiter
    spaced = sum(len(line.split()) > 1 and all(map(_is_value, line.split())) for line in sample)
    return " " if spaced > len(sample) / 2 else ","
