"""A CVXPY atom for any NumPy function of parameters, such as the square root of a covariance.

Its arguments are the user's parameters. Like any atom of constants, it is evaluated whenever the
problem is compiled or judged, by us or by plain CVXPY, and so always has their present values.
"""

import uuid
from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom

from cvxport.data.checks import Array


class CachedFunction:
    """A function from arrays to a named tuple of arrays, which remembers its last call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.token = uuid.uuid4().hex
        self._last: tuple[list[Array], Any] | None = None

    def __call__(self, values: Sequence[Any]) -> Any:
        arrays = [each.toarray() if sp.issparse(each) else each for each in values]
        last = self._last
        # Values are compared, and not identities, since an array may have been changed in place.
        if last is None or not all(map(np.array_equal, arrays, last[0])):
            last = self._last = [np.array(each) for each in arrays], self.function(*arrays)
        return last[1]


class Computed(Atom):
    """The output ``field`` of a function of constant expressions. It has the given shape."""

    def __init__(
        self,
        arguments: Sequence[Any],
        function: CachedFunction,
        field: str,
        shape: tuple[int, ...],
        nonneg: bool,
    ) -> None:
        self.function = function
        self.field = field
        self._given_shape = shape
        self._is_nonneg = nonneg
        super().__init__(*arguments)

    def numeric(self, values: list[Any]) -> Any:
        return getattr(self.function(values), self.field)

    def name(self) -> str:
        return f"{self.field}({', '.join(each.name() for each in self.parameters())})"

    def get_data(self) -> list[str]:
        # CVXPY merges atoms whose arguments and data are equal.
        return [self.function.token, self.field]

    def copy(self, args: list[Any] | None = None, id_objects: dict[int, Any] | None = None) -> Any:
        if id_objects and id(self) in id_objects:
            return id_objects[id(self)]
        return Computed(args or self.args, self.function, self.field, self.shape, self._is_nonneg)

    def shape_from_args(self) -> tuple[int, ...]:
        return self._given_shape

    def sign_from_args(self) -> tuple[bool, bool]:
        return self._is_nonneg, False

    # Being neither convex nor concave makes the problem not DPP. Plain CVXPY then substitutes the
    # parameters' values before each solve, and nothing reports a derivative by them.
    def is_atom_convex(self) -> bool:
        return False

    def is_atom_concave(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def _grad(self, values: list[Any]) -> list[None]:
        return [None] * len(values)


def check_computed(every: Sequence[cp.Expression]) -> None:
    """Evaluate each ``Computed`` among these nodes, so that invalid values raise their error now."""
    for node in every:
        if type(node) is Computed:
            node.function([each.value for each in node.args])
