"""Printing an answer, and writing it to files."""

import json
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import cvxport as cx
from cvxport.analysis.plots import pyplot
from cvxport.cli.options import Output
from cvxport.cli.text import for_spreadsheet, printable


def check_destinations(out: Output, inputs: Sequence[Path | None]) -> None:
    """Refuse now what would fail, or destroy an input, only after a long solve."""
    for flag, path, endings in (
        ("--output", out.output, (".csv", ".json")),
        ("--plot", out.plot, (".png", ".svg", ".pdf")),
    ):
        if path is None:
            continue
        if path.suffix.lower() not in endings:
            raise cx.InputError(f"{flag} must end in {' or '.join(endings)}, not {path.name!r}")
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise cx.InputError(
                f"{flag} cannot write {path}: "
                + ("it is a folder" if path.is_dir() else "no such folder")
            )
        if path.exists() and any(
            each is not None
            and each.exists()
            and (path.samefile(each) or path.resolve().parent == each.resolve())
            for each in inputs
        ):
            raise cx.InputError(f"{flag} would overwrite the input {path}")
    if out.plot is not None:
        pyplot().switch_backend("agg")


def formatted(table: pd.DataFrame, styles: Mapping[str, str], default: str = ".6g") -> str:
    """A table for the terminal."""
    cells = {
        printable(name): [
            ""
            if pd.isna(cell)
            else cell
            if isinstance(cell, str)
            else f"{cell:{styles.get(name, default)}}"
            for cell in column
        ]
        for name, column in table.items()
    }
    return pd.DataFrame(cells, table.index.map(printable).rename(None)).to_string()


def deliver(
    out: Output, text: str, facts: dict[str, Any], table: pd.DataFrame, picture: Callable[[], Any]
) -> None:
    """Print the answer first, so that it is not lost if a file cannot be written."""
    encoded = json.dumps(facts, indent=2, allow_nan=False)
    print(encoded if out.json else text)
    if out.output is not None and out.output.suffix.lower() == ".json":
        _write(out.output, lambda path: path.write_text(encoded + "\n", encoding="utf-8"))
    elif out.output is not None:
        safe = table.rename(
            columns=for_spreadsheet,
            index=lambda name: for_spreadsheet(name) if isinstance(name, str) else name,
        )
        content = safe.to_csv(lineterminator="\n")
        # Excel takes a file without a byte-order mark for the local code page.
        _write(
            out.output,
            lambda path: path.write_text(
                content, encoding="utf-8" if content.isascii() else "utf-8-sig"
            ),
        )
    if out.plot is not None:
        figure = picture().figure
        _write(out.plot, lambda path: figure.savefig(path, dpi=150))
        pyplot().close(figure)


def _write(destination: Path, write: Callable[[Path], Any]) -> None:
    """Write beside the destination and then rename, so that it is never left half written."""
    destination = destination.resolve()
    with tempfile.TemporaryDirectory(dir=destination.parent, prefix=".cvxport-") as folder:
        draft = Path(folder, destination.name)
        write(draft)
        if destination.exists():
            draft.chmod(destination.stat().st_mode)
        os.replace(draft, destination)
