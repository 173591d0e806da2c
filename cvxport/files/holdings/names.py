"""Matching the names in a file of holdings to those of the assets."""

from collections import Counter
from collections.abc import Iterable
from typing import Any


class Names:
    """The known assets. Without any, every name is taken as it is written."""

    def __init__(self, assets: Iterable[Any] | None) -> None:
        self.assets = None if assets is None else list(assets)
        self._exact = {str(asset): asset for asset in self.assets or ()}
        counts = Counter(map(_loosely, self._exact))
        self._loose = {
            _loosely(name): asset
            for name, asset in self._exact.items()
            if counts[_loosely(name)] == 1
        }

    def find(self, cell: str) -> Any | None:
        """The asset that a cell names: exactly, with a spreadsheet's apostrophe or a broker's
        stars, or in any case.
        """
        for name in (cell, cell.removeprefix("'"), cell.removesuffix("**")):
            if name in self._exact:
                return self._exact[name]
        return self._loose.get(_loosely(cell.removeprefix("'")))

    def knows(self, cell: str) -> bool:
        return self.find(cell) is not None


def _loosely(name: str) -> str:
    return " ".join(name.casefold().split())
