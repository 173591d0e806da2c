"""Reading numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from cvxport.errors import InputError
from cvxport.files.options import Options

MISSING = frozenset([
    "", "-", "--", "–", "—", ".", "..", "?", "na", "n/a", "n.a.", "n.a", "nan", "nat", "nd", "null", "none", "nil",
    "missing", "<na>", "\\n", "k.a.", "#n/a", "#n/a n/a", "#na", "#nv", "#value!", "#div/0!", "#ref!", "#num!",
])  # fmt: skip
#: Kenneth French's library, CRSP and others mark a missing value with these.
MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0)

_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺]|USD|EUR|GBP|CHF|JPY|CAD|AUD|PLN|SEK|NOK|DKK|zł|kr\.?)"
_DECORATION = re.compile(rf"""{_CURRENCY}|^=|[\s'’"%]""")
_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?")


def bare(cell: str) -> str:
    """A cell without currency, spaces and percent sign, and with any minus sign in front."""
    cell = _DECORATION.sub("", cell).replace("−", "-").replace("–", "-")
    if cell[:1] == "(" and cell[-1:] == ")":
        return "-" + cell[1:-1]
    return "-" + cell[:-1] if len(cell) > 1 and cell[-1] == "-" else cell


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(bare(cell)))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING or bare(cell) == "-"


def decimal_mark(cells: Iterable[str], delimiter: str, options: Options) -> str:
    """Whether these numbers have a decimal point or a decimal comma. Stops if they could be read either way."""
    if options.decimal:
        return options.decimal
    evidence, doubtful = {}, {}
    for cell in cells:
        digits = re.split("[eE]", bare(cell).lstrip("+-"))[0]
        if is_number(cell) and (marks := re.findall("[.,]", digits)):
            other = ".,".replace(marks[-1], "")
            if marks.count(marks[-1]) > 1:
                evidence[other] = cell
            elif other in marks or not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
                evidence[marks[-1]] = cell
            else:
                doubtful[marks[-1]] = cell
    if len(evidence) == 2:
        raise InputError(f"it mixes decimal marks, as in {evidence['.']!r} and {evidence[',']!r}")
    if not evidence and (cell := doubtful.get(",") or (doubtful.get(".", "") if delimiter == ";" else "")):
        raise InputError(
            f'{cell!r} could have a decimal mark or a thousands separator; pass decimal="." or decimal=","'
        )
    if "," in evidence:
        options.note("decimal comma")
    return "," if "," in evidence else "."


def numbers(column: pd.Series, mark: str, asset: object) -> tuple[np.ndarray, bool]:
    """The values of a column whose index holds line numbers, and whether they carried a percent sign."""
    if column.dtype.kind in "fiu":
        values, signed = column.to_numpy(dtype=float, na_value=np.nan), False
    else:
        other, point = re.escape(".,".replace(mark, "")), re.escape(mark)
        valid = re.compile(
            rf"[-+]?(?:\d+|\d{{1,3}}(?:{other}\d{{2,3}})*{other}\d{{3}}|(?={point}\d))(?:{point}\d*)?(?:[eE][-+]?\d+)?"
        )
        values, signs = np.full(len(column), np.nan), {}
        for row, (line, cell) in enumerate(column.astype(object).where(column.notna(), "").items()):
            if valid.fullmatch(digits := bare(cell := str(cell))):
                values[row] = float(digits.replace(".,".replace(mark, ""), "").replace(",", "."))
                if values[row] and values[row] not in MISSING_CODES:
                    signs["%" in cell] = line
            elif not is_missing(cell):
                raise InputError(f"{cell[:40]!r} for {asset!r} in line {line} is not a number")
        if len(signs) == 2:
            raise InputError(f"{asset!r} has a percent sign in line {signs[True]}, and none in line {signs[False]}")
        signed = True in signs
    if values.min(initial=0) > max(MISSING_CODES):
        return values, signed
    return np.where(np.isin(values, MISSING_CODES), np.nan, values), signed
