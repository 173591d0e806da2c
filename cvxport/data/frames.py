"""Taking the data frames of other libraries, such as Polars, as pandas' own."""

from typing import Any

import pandas as pd

_LIBRARIES = ("polars", "pyarrow", "narwhals")


def as_pandas(table: Any) -> Any:
    """Such a frame has no index, so a lone column of dates becomes that. Anything else is left as
    it is.
    """
    if type(table).__module__.partition(".")[0] not in _LIBRARIES:
        return table
    import narwhals as nw

    frame: Any = nw.from_native(table, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return table
    columns = pd.DataFrame({name: frame[name].to_numpy() for name in frame.columns})
    dates = [name for name, kind in frame.schema.items() if kind in (nw.Date, nw.Datetime)]
    return columns.set_index(dates[0]) if len(dates) == 1 else columns
