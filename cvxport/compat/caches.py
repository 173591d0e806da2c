"""Clearing what CVXPY has cached about an expression, where it is no longer true.

CVXPY works out the sign, the curvature and the matrix form (``canonical_form``) of each node once.
Two things make those stale. A constant may share its memory with a Series that is then changed in
place. And ``copy.deepcopy`` gives each variable a new id, but copies a matrix form that has the old
one, which aborts the process in CVXPY's C++ code.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.compat.trees import nodes
from cvxport.compat.variables import locked

#: The attributes in which a constant remembers what it has found out about its value.
_FACTS = (
    "_nonneg",
    "_nonpos",
    "_symm",
    "_herm",
    "_psd_test",
    "_nsd_test",
    "_cached_is_pos",
    "_skew_symm",
)


def forget_stale_signs(every: Sequence[Any]) -> None:
    """If a constant among these nodes has changed sign, clear all that CVXPY has concluded about
    them.
    """
    constants = [node for node in every if type(node) is cp.Constant and node.ndim]
    for constant in filter(_has_changed_sign, constants):
        # The mark stays, since other problems may share the constant, and have stale conclusions of
        # their own.
        vars(constant).update(dict.fromkeys(_FACTS), _cvxport_edited=True)
    if not any(hasattr(constant, "_cvxport_edited") for constant in constants):
        return
    for node in every:
        _clear(node)
        if isinstance(node, cp.constraints.Inequality | cp.constraints.Equality):
            _clear(node.expr)  # The difference of the two sides.
            _clear(node.expr.args[-1])  # The negated right side.


def _has_changed_sign(constant: cp.Constant) -> bool:
    value = constant.value
    if not isinstance(value, np.ndarray):
        value = value.data  # The stored entries of a sparse matrix.
    return bool(
        (constant._nonneg and value.min(initial=0) < 0)
        or (constant._nonpos and value.max(initial=0) > 0)
    )


def _clear(node: Any) -> None:
    for name in list(vars(node)):
        if name.endswith("__cache__"):
            vars(node)[name] = {}


@contextmanager
def fresh_matrix_forms(problem: cp.Problem) -> Iterator[None]:
    """For compiling by CVXPY: it finds no matrix form that might be stale, and leaves none for a
    copy to inherit.
    """
    every = [*nodes(problem), *problem.variables(), *problem.parameters()]
    with locked():
        _forget_matrix_forms(every)
        try:
            yield
        finally:
            _forget_matrix_forms(every)


def _forget_matrix_forms(every: Sequence[Any]) -> None:
    for node in every:
        vars(node).pop("_lazy_canonical_form", None)
