"""The reader's settings, and its record of what it decided."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from cvxport.errors import InputError


@dataclass(frozen=True)
class Options:
    """See ``read_returns``."""

    max_bytes: int
    values: str | None = None
    percent: bool | None = None
    missing: str = "refuse"
    duplicates: str = "refuse"
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    table: int | str | None = None
    column: str | None = None
    notes: list[str] = field(default_factory=list)

    def note(self, decision: str) -> None:
        if decision not in self.notes:
            self.notes.append(decision)

    def check_size(self, size: float, what: str) -> None:
        if size > self.max_bytes:
            raise InputError(f"{what} is over the limit of {self.max_bytes:,} bytes; raise it with max_bytes=")


@contextmanager
def blaming(path: Path | None) -> Iterator[None]:
    """Put the file's name in front of any complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from None
