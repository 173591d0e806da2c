"""A short cut for a large CSV that needs no cleaning: pandas reads it straight from the disk."""

import warnings
from pathlib import Path

import pandas as pd

from cvxport.files.dates import is_date
from cvxport.files.layout import Panel, column_names, panel_of
from cvxport.files.options import Options
from cvxport.files.tables import tables_in

HEAD_BYTES = 1 << 18


def plain_panel(path: Path, stem: str, options: Options) -> Panel | None:
    """The panel, if the file is one header line over nothing but numbers, with or without dates. Otherwise None."""
    if options.table or options.decimal or options.encoding:
        return None
    notes = len(options.notes)
    try:
        if not 4 * HEAD_BYTES < path.stat().st_size <= options.max_bytes:
            return None
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES).rpartition(b"\n")[0].decode("ascii")
        (table,) = tables_in(head, "")
        if table.delimiter != "," or len(table.headers) != 1 or min(table.lines) != 2 or '"' in head:
            return None
        with warnings.catch_warnings(action="error", category=pd.errors.DtypeWarning):
            cells = pd.read_csv(
                path, header=None, skiprows=1, na_filter=False, skip_blank_lines=False, compression=None
            )
        dated = is_date(table.sample()[0][0])
        if cells.shape[1] != len(table.headers[0]) or any(
            kind.kind not in "fi" for kind in cells.dtypes.iloc[int(dated) :]
        ):
            return None
        cells.index = pd.RangeIndex(2, len(cells) + 2)
        panel = panel_of(cells, column_names(table.headers, cells.shape[1]), stem, ",", options)
        if isinstance(panel.values.index, pd.DatetimeIndex) == dated:
            return panel
    except (OSError, ValueError, pd.errors.DtypeWarning):  # The careful way will read it, or say what is wrong.
        pass
    del options.notes[notes:]
    return None
