"""Opening a file, whatever its format and encoding, without spending more memory than the limit allows."""

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from cvxport.data.checks import listing
from cvxport.errors import InputError
from cvxport.files.options import Options

CHUNK = 1 << 24
#: A cell of a workbook is charged this much against the limit, as a sheet is unpacked in full, gaps included.
CELL_BYTES = 32
_CELL = re.compile(rb"""<(?:\w+:)?c [^>]*?r=["']([A-Z]{1,3})(\d+)""")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def contents(path: Path, options: Options) -> pd.DataFrame | dict[str, str]:
    """A typed table, or else text: one for each sheet of a workbook, or the file's own under the name ''."""
    try:
        options.check_size(path.stat().st_size, "the file")
        with path.open("rb") as file:
            start = file.read(8)
        if start.startswith(b"\x93NUMPY"):
            return _array(path, options)
        if start.startswith(b"PAR1"):
            return _parquet(path, options)
        if start.startswith(b"PK\x03\x04"):
            return _archive(path, options)
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            return _workbook(path, options)
        if start.startswith(b"\x1f\x8b"):
            with gzip.open(path) as packed:  # Counted first and kept second, as a header's own size can lie.
                while packed.read(CHUNK):
                    options.check_size(packed.tell(), "the unpacked file")
            return {"": _decoded(gzip.decompress(path.read_bytes()), options)}
        return {"": _decoded(path.read_bytes(), options)}
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


def _decoded(data: bytes, options: Options) -> str:
    encoding = options.encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"no encoding is named {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(
                f"it is not {encoding} text ({error.reason} at byte {error.start}); pass encoding="
            ) from None
        text = data.decode("cp1252", errors="replace")
        options.note("not UTF-8, so read as Windows-1252; if names look wrong, pass encoding=")
    if "\0" in text[:4096]:
        raise InputError("it is not a text table, a workbook, Parquet or .npy")
    return text.lstrip("\ufeff")


def _array(path: Path, options: Options) -> pd.DataFrame:
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiu":
        raise InputError(f"it holds an array of {array.dtype} with shape {array.shape}, not a table of numbers")
    options.check_size(8 * array.size, "the table")
    return pd.DataFrame(np.array(array, dtype=float))


def _parquet(path: Path, options: Options) -> pd.DataFrame:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError("reading Parquet needs pyarrow; install cvxport[parquet]") from None
    try:
        about = pyarrow.parquet.read_metadata(path)
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        options.check_size(max(unpacked, 8 * about.num_rows * about.num_columns), "the table")
        return pd.read_parquet(path)
    except pyarrow.ArrowException as error:
        raise InputError(f"cannot be read: {error}") from None


def _archive(path: Path, options: Options) -> dict[str, str]:
    with zipfile.ZipFile(path) as archive:
        members = [
            each for each in archive.infolist() if not each.is_dir() and not each.filename.startswith("__MACOSX")
        ]
        options.check_size(sum(member.file_size for member in members), "the unpacked file")
        for member in members:  # The sizes above are only claims. Reading in pieces holds each member to its own.
            with archive.open(member) as file:
                while file.read(CHUNK):
                    pass
        if not any(member.filename.startswith("xl/") or member.filename == "content.xml" for member in members):
            return {member.filename: _decoded(archive.read(member), options) for member in members}
    return _workbook(path, options)


def _workbook(path: Path, options: Options) -> dict[str, str]:
    import python_calamine as calamine

    sheets = {}
    try:
        options.check_size(CELL_BYTES * _cells_spanned(path), "the area that the sheets span")
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        for about in book.sheets_metadata:
            if about.typ == calamine.SheetTypeEnum.WorkSheet and about.visible == calamine.SheetVisibleEnum.Visible:
                text, rows = io.StringIO(), book.get_sheet_by_name(about.name).to_python(skip_empty_area=False)
                whole = (
                    [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in row]
                    for row in rows
                )
                csv.writer(text, lineterminator="\n").writerows(whole)
                sheets[about.name] = "sep=,\n" + text.getvalue()
    except calamine.CalamineError as error:
        raise InputError(f"cannot be read as a workbook: {error}") from None
    if not sheets:
        raise InputError(f"the workbook has no visible sheet among {listing(book.sheet_names)}")
    return sheets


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
