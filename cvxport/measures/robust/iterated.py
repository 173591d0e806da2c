"""The two algorithms of Lobo's section 4.5.2, for the worst covariance in a box.

Each yields what ``Box.bounds`` does: a member or None, and a matrix N ⪰ 0 for the upper bound. The
thesis has no N. Here it is what the projection onto the cone added, over the length of the step
along xxᵀ. Portfolios x have length 1.
"""

from collections.abc import Iterator

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.robust.projection import Box, negative_part

Bounds = Iterator[tuple[Array | None, Array]]

#: Projections are cycled this many times at most, or until none moves an entry by more than STILL.
CYCLES, STILL = 300, 1e-10
#: Halvings of the range of the variance, and of the range of log κ.
LEVELS, SCALINGS = 30, 5
#: The arc is searched between these κ. Its method stops when a step gains less than LEAST_GAIN of
#: the variance.
SHORTEST, LONGEST, LEAST_GAIN = 1e-2, 1e2, 1e-7


def bisection(box: Box, x: Array, start: Array) -> Bounds:
    """Cycle through three projections: onto a level of variance, the box and the cone. Bisect on
    the level.

    As the thesis warns, slow convergence looks like a level that is out of reach. So only N is
    trusted for a bound.
    """
    weights, matrix = np.outer(x, x), start
    low, high = x @ start @ x, box.greatest(weights)
    for _ in range(LEVELS):
        level = (low + high) / 2
        for _ in range(CYCLES):
            step = max(level - x @ matrix @ x, 0.0)
            inside = box.nearest(matrix + step * weights)
            before, matrix = matrix, inside + (added := negative_part(inside))
            if np.abs(matrix - before).max() <= STILL:
                break
        yield box.repaired(matrix), added / (step or np.inf)
        is_fixed_point = max(step, np.abs(added).max()) <= (high - low) / 100
        low, high = (level, high) if is_fixed_point else (low, level)


def arc(box: Box, x: Array, start: Array) -> Bounds:
    """Step by κxxᵀ, and alternate two projections to get back. Bisect on κ for the arc's best
    point, and repeat.
    """
    member = start
    while True:
        low, high, best = np.log(SHORTEST), np.log(LONGEST), member
        for _ in range(SCALINGS):
            middle, values = (low + high) / 2, []
            for kappa in np.exp([(low + middle) / 2, (middle + high) / 2]):
                found, added = _projected_back(box, member + kappa * np.outer(x, x))
                yield found, added / kappa
                values.append(-np.inf if found is None else x @ found @ x)
                if found is not None and values[-1] > x @ best @ x:
                    best = found
            low, high = (low, middle) if values[0] >= values[1] else (middle, high)
        if x @ (best - member) @ x <= LEAST_GAIN * (x @ best @ x):
            return
        member = best


def _projected_back(box: Box, matrix: Array) -> tuple[Array | None, Array]:
    """A member, and all that the projections onto the cone have added on the way to it."""
    total = np.zeros_like(matrix)
    for _ in range(CYCLES):
        added = negative_part(inside := box.nearest(matrix))
        matrix, total = inside + added, total + added
        if np.abs(added).max() <= STILL:
            break
    return box.repaired(matrix), total
