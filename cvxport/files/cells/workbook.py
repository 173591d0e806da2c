"""The sheets of a workbook, as text."""

import csv
import io
import re
import zipfile
from pathlib import Path
from typing import Any

from cvxport.data.checks import listing
from cvxport.errors import InputError
from cvxport.files.options import Options

#: A cell of a workbook is charged this much against the limit, as a sheet is unpacked in full, gaps
#: included.
CELL_BYTES = 32
_CELL = re.compile(rb"""<(?:\w+:)?c [^>]*?r=["']([A-Z]{1,3})(\d+)""")


def sheets_of(path: Path, options: Options) -> dict[str, str]:
    """Each visible sheet as CSV, by name."""
    import python_calamine as calamine

    sheets = {}
    options.check_size(CELL_BYTES * _cells_spanned(path), "the area that the sheets span")
    try:
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        for about in book.sheets_metadata:
            if (
                about.typ == calamine.SheetTypeEnum.WorkSheet
                and about.visible == calamine.SheetVisibleEnum.Visible
            ):
                text, rows = (
                    io.StringIO(),
                    book.get_sheet_by_name(about.name).to_python(skip_empty_area=False),
                )
                csv.writer(text, lineterminator="\n").writerows(map(_spelled, row) for row in rows)
                sheets[about.name] = "sep=,\n" + text.getvalue()
    except calamine.CalamineError as error:
        raise InputError(f"cannot be read as a workbook: {error}") from None
    except BaseException as error:
        # A panic in the library's Rust code is no Exception, and its class cannot be imported.
        if not isinstance(error, OverflowError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"a cell cannot be read ({error}); look for a huge number that is formatted as a date"
            " or a time"
        ) from None
    if not sheets:
        raise InputError(f"the workbook has no visible sheet among {listing(book.sheet_names)}")
    return sheets


def _spelled(cell: Any) -> Any:
    if isinstance(cell, str):
        return re.sub(r"\s*[\r\n]\s*", " ", cell)
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def _cells_spanned(path: Path) -> int:
    """One stray cell in a far corner makes a tiny workbook span billions."""
    if not zipfile.is_zipfile(path):
        return 0
    total = 0
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                height = width = 0
                for match in _CELL.finditer(archive.read(name)):
                    height, width = max(height, int(match[2])), max(width, _column_number(match[1]))
                total += height * width
    return total


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
