"""Work on the scenarios a block at a time. In memory there is one block; on a cluster there are
many.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from cvxport.data.checks import Array

Work = Callable[..., Any]


class Blocks:
    """One item for each block of scenarios, kept wherever the block is.

    Each method calls ``work(item, *arguments)`` for every block. An argument that is itself
    ``Blocks`` stands for its item in the same block. The work may be sent to another machine, so it
    must not change its arguments, and should be a plain function.
    """

    def __init__(self, items: Sequence[Any]) -> None:
        self.items = items

    def map(self, work: Work, *arguments: Any) -> "Blocks":
        """The results, left where they are."""
        return Blocks(self.collect(work, *arguments))

    def lazily(self, work: Work, *arguments: Any) -> "Blocks":
        """Like ``map``, for results too large to keep: on a cluster they are made again at each
        use.
        """
        return self.map(work, *arguments)

    def collect(self, work: Work, *arguments: Any) -> Sequence[Any]:
        """The results, brought here. They should be small."""
        return [
            work(item, *(each.items[k] if isinstance(each, Blocks) else each for each in arguments))
            for k, item in enumerate(self.items)
        ]

    def sum(self, work: Work, *arguments: Any) -> Any:
        """The total of the results; entry by entry, if they are tuples."""
        results = self.collect(work, *arguments)
        if isinstance(results[0], tuple):
            return tuple(reduce(add, entries) for entries in zip(*results))
        return reduce(add, results)

    def join(self, work: Work, *arguments: Any) -> tuple[Array, ...]:
        """The results, which are tuples of arrays, joined end to end."""
        results = self.collect(work, *arguments)
        return results[0] if len(results) == 1 else tuple(map(np.concatenate, zip(*results)))
