"""The root of an increasing function of one variable."""

import math
from collections.abc import Callable

import numpy as np

#: Stands in for zero where a logarithm or a quotient needs a positive number.
TINY = 1e-300
#: A step or a bracket this short, relative to the point, is rounding error.
SHORTEST_STEP = 4e-16
#: Enough steps to reach that by bisection alone.
MOST_STEPS = 200


def increasing_root(
    function: Callable[[float], tuple[float, float]],
    start: float,
    tolerance: float,
    low: float,
    high: float = np.inf,
    longest_step: float = np.inf,
) -> float:
    """The point of [low, high] nearest to the root, which is also the last one evaluated.

    ``function`` gives a value and a slope, and a value within ``tolerance`` counts as 0. Newton's
    method is safeguarded by bisection of a bracket, because on its own it can cycle.
    """
    below, above, ahead = -np.inf, np.inf, start
    for _ in range(MOST_STEPS):
        x = ahead
        value, slope = function(x)
        below, above = (x, above) if value < 0 else (below, x)
        step = min(abs(value) / max(slope, TINY), longest_step)
        ahead = min(max(x - math.copysign(step, value), low), high)
        is_stuck = min(abs(ahead - x), above - below) <= SHORTEST_STEP * max(abs(x), 1.0)
        if abs(value) <= tolerance or is_stuck:
            break
        if abs(ahead - x) > (above - below) / 2:
            ahead = (below + above) / 2
    return x
