"""The state that CVXPY keeps outside a problem: the values of variables, and the counter of their
ids.
"""

import os
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import cvxpy as cp
from cvxpy.lin_ops import lin_utils

_lock = threading.RLock()


def _after_fork() -> None:
    global _lock
    _lock = threading.RLock()  # The thread that held it does not exist in the child.


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def locked() -> AbstractContextManager[Any]:
    """While this is held, no other solve reads or writes the state of CVXPY's objects."""
    return _lock


def set_values(variables: Sequence[cp.Variable], point: Mapping[int, Any]) -> None:
    """Give each variable its value in the point, or None."""
    with _lock:
        for variable in variables:
            value = point.get(variable.id)
            variable.save_value(None if value is None else value.copy())


@contextmanager
def holding(variables: Sequence[cp.Variable], point: Mapping[int, Any]) -> Iterator[None]:
    """Within this block the variables hold the point's values, and no other solve can see or change
    them.
    """
    with _lock:
        before = [variable._value for variable in variables]
        try:
            set_values(variables, point)
            yield
        finally:
            for variable, value in zip(variables, before):
                variable._value = value


def reserve_ids(used: Iterable[int]) -> None:
    """Make sure that CVXPY gives none of these ids to a new object.

    Its counter starts afresh in each process, and a problem that was pickled brings its own ids
    along.
    """
    highest = max(used, default=0)
    with _lock:
        if highest >= lin_utils.ID_COUNTER.count:
            lin_utils.ID_COUNTER.count = highest + 1
