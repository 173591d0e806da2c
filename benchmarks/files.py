"""Reading large files: what a spelling costs, and how the time grows with the rows."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import cvxport as cx
from benchmarks.harness import table, timed

ROWS, ASSETS = 25_000, 500


def _plain(rows: int) -> str:
    dates = pd.date_range("1950-01-01", periods=rows, name="Date")
    returns = np.random.default_rng(0).normal(0, 0.01, (rows, ASSETS))
    return (
        pd.DataFrame(returns, dates)
        .add_prefix("A")
        .to_csv(float_format="%.6f", lineterminator="\n")
    )


def _spellings(plain: str) -> Iterator[tuple[str, str]]:
    commas = plain.replace(",", ";").replace(".", ",")
    yield "plain", plain
    yield "decimal commas", commas
    yield "decimal commas, title and footer", f"Renditen\n\n{commas}\nQuelle: ein Anbieter\n"
    yield (
        "decimal commas in quotes",
        "".join('"' + line.replace(";", '","') + '"\n' for line in commas.splitlines()),
    )


def _seconds(text: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "returns.csv").write_text(text)
        return timed(lambda: cx.read_returns(path), 3)[0]


def spellings() -> None:
    small, large = (
        {name: _seconds(text) for name, text in _spellings(_plain(rows))}
        for rows in (ROWS // 10, ROWS)
    )
    table(
        f"Reading {ROWS:,} × {ASSETS} returns",
        ["spelling", "seconds", "time / plain", "time / a tenth of the rows"],
        [
            [name, seconds, seconds / large["plain"], seconds / small[name]]
            for name, seconds in large.items()
        ],
    )


PARTS = [spellings]
