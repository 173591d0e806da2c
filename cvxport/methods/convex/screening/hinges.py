"""A sum of hinges, and how many of them to keep in a working set."""

from typing import NamedTuple

import numpy as np

from cvxport.data.checks import Array

#: At the optimum, about one hinge is on its kink for each variable that is off its bounds. A
#: working set has this many hinges for each such variable.
HINGES_PER_VARIABLE = 3
#: A working set has this many hinges besides those for each free variable.
SPARE_HINGES = 80
#: In scaled units, a variable this near a bound counts as on it.
ON_BOUND = 1e-7


class Hinges(NamedTuple):
    """The function Σⱼ weightsⱼ · max(rⱼ, 0) of the residuals r = rows @ y − limits.

    The weights are positive. The rows should be about equally long, so that a move of y changes
    all the residuals by about as much.
    """

    rows: Array
    limits: Array
    weights: Array

    def residuals(self, y: Array) -> Array:
        return self.rows @ y - self.limits

    def subset(self, kept: Array) -> "Hinges":
        return Hinges(self.rows[kept], self.limits[kept], self.weights[kept])


def count_free(y: Array, low: Array, high: Array) -> int:
    """How many variables are off their bounds."""
    return int(np.count_nonzero((y > low + ON_BOUND) & (y < high - ON_BOUND)))


def working_set_size(free: int) -> int:
    return HINGES_PER_VARIABLE * free + SPARE_HINGES


def kth_least(values: Array, k: int) -> float:
    """The value that has k others below it, or the largest if there are too few."""
    k = min(k, len(values) - 1)
    return float(np.partition(values, k)[k])


def root_mean_square(values: Array) -> float:
    return float(np.sqrt(values @ values / len(values)))
