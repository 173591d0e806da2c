"""A CVXPY atom for any NumPy function of parameters, such as the square root of a covariance.

Its arguments are the user's parameters. Like any atom of constants, it is evaluated whenever the
problem is compiled or checked, by us or by plain CVXPY, and so always uses their present values.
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
    """Wraps a function that takes arrays and returns a named tuple, and caches its last result.

    So several ``Computed`` atoms, one for each field of the tuple, share one evaluation.
    """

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
    """The atom whose value is ``function(arguments).field``, for arguments with no variables.

    The caller declares the value's ``shape``, and whether it is nonnegative. Neither is checked.
    """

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

    # Being neither convex nor concave puts the problem outside CVXPY's rules for parameters (DPP).
    # Plain CVXPY then substitutes their values before each solve, and no derivative with respect to
    # them is reported.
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
    """Evaluate each ``Computed`` among these nodes, so that invalid parameters raise at once."""
    for node in every:
        if type(node) is Computed:
            node.function([each.value for each in node.args])
