"""The root of an increasing function of one variable."""

import math
from collections.abc import Callable

import numpy as np

#: A positive number near the smallest float. It replaces zero in a logarithm or a denominator.
TINY = 1e-300
#: The root search stops when its step or its bracket is shorter than this fraction of max(|x|, 1),
#: which is about two units in the last place.
MIN_RELATIVE_STEP = 4e-16
#: The most steps of the root search: enough to reach machine precision by bisection alone.
MAX_ROOT_STEPS = 200


def increasing_root(
    function: Callable[[float], tuple[float, float]],
    start: float,
    tolerance: float,
    low: float,
    high: float = np.inf,
    longest_step: float = np.inf,
) -> float:
    """The root by Newton's method, or the end of [low, high] that is nearest to the root.

    ``function(x)`` returns a value and a derivative; a value within ``tolerance`` counts as 0. The
    result is always the last x evaluated. Newton's method alone can cycle, so a step that is longer
    than half the bracket around the root is replaced by bisection.
    """
    below, above = -np.inf, np.inf  # The bracket around the root.
    next_x = start
    for _ in range(MAX_ROOT_STEPS):
        x = next_x
        value, slope = function(x)
        if value < 0:
            below = x
        else:
            above = x
        step = min(abs(value) / max(slope, TINY), longest_step)
        next_x = min(max(x - math.copysign(step, value), low), high)
        is_stuck = min(abs(next_x - x), above - below) <= MIN_RELATIVE_STEP * max(abs(x), 1.0)
        if abs(value) <= tolerance or is_stuck:
            break
        if abs(next_x - x) > (above - below) / 2:
            next_x = (below + above) / 2
    return x
