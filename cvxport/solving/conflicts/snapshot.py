"""A problem as it stands now, for work that is put off until the user may have changed it."""

import pickle
from collections.abc import Callable

import cvxpy as cp

from cvxport.methods.method import beyond_memory

#: Data of more bytes than this are not worth holding twice.
MOST_BYTES = 5e7


def snapshot(problem: cp.Problem) -> Callable[[], cp.Problem] | None:
    """A function that gives a copy with the present parameters and data, or None if no copy can be
    kept.
    """
    if beyond_memory(problem) or any(
        isinstance(each, cp.CallbackParam) for each in problem.parameters()
    ):
        return None
    arrays: list[pickle.PickleBuffer] = []
    try:
        tree = pickle.dumps(
            (problem.objective, problem.constraints), protocol=5, buffer_callback=arrays.append
        )
    # Such as a measure's local function.
    except (pickle.PickleError, AttributeError, TypeError, RecursionError):
        return None
    if sum(each.raw().nbytes for each in arrays) > MOST_BYTES:
        return None
    copies = [bytearray(each.raw()) for each in arrays]
    return lambda: cp.Problem(*pickle.loads(tree, buffers=copies))
