"""A copy of a problem, so that its infeasibility can be explained after the user has changed it."""

import pickle
from collections.abc import Callable

import cvxpy as cp

from cvxport.methods.method import beyond_memory

#: A problem whose arrays take more bytes than this is not copied. It is explained at once instead.
MAX_COPY_BYTES = 5e7


def snapshot(problem: cp.Problem) -> Callable[[], cp.Problem] | None:
    """A function that rebuilds the problem with its present data; None if it cannot be copied."""
    has_callback = any(isinstance(each, cp.CallbackParam) for each in problem.parameters())
    if has_callback or beyond_memory(problem):
        return None
    parts = (problem.objective, problem.constraints)
    arrays: list[pickle.PickleBuffer] = []
    try:
        tree = pickle.dumps(parts, protocol=5, buffer_callback=arrays.append)
    except (pickle.PickleError, AttributeError, TypeError, RecursionError):
        # Some problems cannot be pickled, such as one whose measure holds a local function.
        return None
    if sum(each.raw().nbytes for each in arrays) > MAX_COPY_BYTES:
        return None
    copies = [bytearray(each.raw()) for each in arrays]
    return lambda: cp.Problem(*pickle.loads(tree, buffers=copies))
