"""Which rows of a program are one constraint, and which columns are one variable."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from cvxport.conic.program import Affine
from cvxport.data.checks import Array


class Link(NamedTuple):
    """The tie between a risk measure's epigraph variable and its argument, which no row shows."""

    #: The column of the epigraph variable.
    column: int
    argument: Affine
    #: The map from the sizes of the argument's entries to the size of the measure.
    magnitude: Callable[[Array], float]


class Layout(NamedTuple):
    """The structure of the user's problem that the matrices alone do not show."""

    #: The number of the constraint that each row belongs to. The numbers are in ascending order.
    constraint_of_row: Array
    #: The number of the CVXPY variable that each column belongs to.
    variable_of_column: Array
    #: The columns of boolean variables. Their size of 1 says nothing about other variables' sizes.
    booleans: Array
    links: Sequence[Link]
