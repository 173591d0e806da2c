"""The two algorithms of Lobo's thesis, section 4.5.2, for the worst covariance matrix in a box.

Both maximise xᵀΣx, for x of unit length, over the positive semidefinite (PSD) matrices Σ in the
box. Like ``Box.bounds``, they yield pairs: a feasible Σ or None, for a lower bound, and a dual
matrix N ⪰ 0, for an upper bound. The thesis has no N. Here N is the correction made by projecting
onto the PSD cone, divided by the length of the step along xxᵀ.
"""

from collections.abc import Iterator

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.robust.projection import Box, negative_part

#: A sequence of pairs: a feasible covariance matrix or None, and a dual matrix N ⪰ 0.
Bounds = Iterator[tuple[Array | None, Array]]

#: The most cycles in one run of alternating projections.
MAX_PROJECTION_CYCLES = 300
#: Alternating projections stop once a cycle changes no entry of the matrix by more than this. The
#: matrix is scaled like a correlation matrix.
PROJECTION_TOLERANCE = 1e-10
#: How many times the bisection method halves its bracket on the worst-case variance.
VARIANCE_BISECTIONS = 30
#: A trial variance counts as attainable if the last projections moved the matrix by at most the
#: width of the bisection's bracket divided by this.
BRACKET_OVER_RESIDUAL = 100
#: How many times the arc method halves its bracket on log κ, where κ is the step length.
STEP_BISECTIONS = 5
#: The shortest step length κ that the arc method considers, for a step Σ + κxxᵀ.
MIN_ARC_STEP = 1e-2
#: The longest step length κ that the arc method considers, for a step Σ + κxxᵀ.
MAX_ARC_STEP = 1e2
#: The arc method stops when an iteration raises the variance by at most this fraction.
MIN_ARC_GAIN = 1e-7


def bisection(box: Box, x: Array, start: Array) -> Bounds:
    """Bisect on the variance, and test each level by cycling through three projections.

    The projections are onto {Σ : xᵀΣx ≥ level}, the box and the PSD cone. As the thesis warns, slow
    convergence looks like an unattainable level. So the upper bound comes from N, not the bracket.
    """
    weights = np.outer(x, x)
    matrix = start
    low = x @ start @ x
    high = box.greatest(weights)
    for _ in range(VARIANCE_BISECTIONS):
        level = (low + high) / 2
        for _ in range(MAX_PROJECTION_CYCLES):
            before = matrix
            step = max(level - x @ matrix @ x, 0.0)
            in_box = box.nearest(matrix + step * weights)
            correction = negative_part(in_box)
            matrix = in_box + correction
            if np.abs(matrix - before).max() <= PROJECTION_TOLERANCE:
                break
        yield box.repaired(matrix), correction / (step or np.inf)

        residual = max(step, np.abs(correction).max())
        if residual <= (high - low) / BRACKET_OVER_RESIDUAL:
            low = level
        else:
            high = level


def arc(box: Box, x: Array, start: Array) -> Bounds:
    """Projected gradient ascent: step to Σ + κxxᵀ, and project back onto the feasible set.

    As κ varies, the projected point traces an arc. Each iteration searches it by bisecting log κ.
    """
    member = start
    while True:
        best = member
        low, high = np.log(MIN_ARC_STEP), np.log(MAX_ARC_STEP)
        for _ in range(STEP_BISECTIONS):
            # Try the midpoint of each half of the bracket, and keep the better half.
            middle = (low + high) / 2
            variances = []
            for kappa in np.exp([(low + middle) / 2, (middle + high) / 2]):
                found, correction = _projected_back(box, member + kappa * np.outer(x, x))
                yield found, correction / kappa
                variances.append(-np.inf if found is None else x @ found @ x)
                if found is not None and variances[-1] > x @ best @ x:
                    best = found
            if variances[0] >= variances[1]:
                high = middle
            else:
                low = middle
        if x @ (best - member) @ x <= MIN_ARC_GAIN * (x @ best @ x):
            return
        member = best


def _projected_back(box: Box, matrix: Array) -> tuple[Array | None, Array]:
    """A feasible matrix or None, by alternating projections, and the sum of the PSD corrections."""
    total = np.zeros_like(matrix)
    for _ in range(MAX_PROJECTION_CYCLES):
        in_box = box.nearest(matrix)
        correction = negative_part(in_box)
        matrix = in_box + correction
        total = total + correction
        if np.abs(correction).max() <= PROJECTION_TOLERANCE:
            break
    return box.repaired(matrix), total
