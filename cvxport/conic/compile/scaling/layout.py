"""Which rows of a program are one constraint, and which columns are one variable."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from cvxport.conic.program import Affine
from cvxport.data.checks import Array


class Link(NamedTuple):
    """The variable in ``column`` stands for a function of ``argument``, whose size is
    ``magnitude``.
    """

    column: int
    argument: Affine
    magnitude: Callable[[Array], float]


class Layout(NamedTuple):
    owners: Array  # The number of each row's constraint. They never fall.
    blocks: Array  # The number of each column's variable.
    switches: Array  # The columns that are boolean, and so have no units to pass on.
    links: Sequence[Link]
