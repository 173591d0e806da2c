"""Reading what the flags point at."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cvxport as cx
from cvxport.cli.options import Data
from cvxport.cli.text import printable
from cvxport.files.amounts import read_amounts


def scenarios_from(data: Data) -> cx.Scenarios:
    options: dict[str, Any] = vars(data) | {
        "assets": None if data.assets is None else [name.strip() for name in data.assets.split(",")],
        "table": int(data.table) if data.table and data.table.isdecimal() and len(data.table) < 4 else data.table,
    }
    returns = cx.read_returns(options.pop("files"), **options)
    for note in returns.attrs["notes"]:
        print(f"note: {printable(note)}", file=sys.stderr)
    return cx.Scenarios(returns.rename(columns=str))


def portfolio_from(source: str | Path, assets: pd.Index) -> pd.Series:
    """Equal weights, or those in a file. An asset that the file leaves out is not held."""
    if source == "equal":
        return pd.Series(np.full(len(assets), 1 / len(assets)), assets)
    return read_amounts(Path(source), assets)
