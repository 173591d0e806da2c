"""Newton steps on smoothed hinges, inside the constraints.

Huber's smoothing replaces max(r, 0) by a parabola on the interval −h ≤ r ≤ h. Its slope there is
½ + r / 2h, and its curvature is 1 / 2h. Each step is a quadratic program. The interval narrows as
the steps shorten, until it holds about as many hinges as a working set.
"""

from collections.abc import Iterator

import numpy as np

from cvxport.conic.solvers.daqp import DenseProgram, DenseSolution
from cvxport.data.checks import Array
from cvxport.methods.convex.screening.hinges import (
    Hinges,
    count_free,
    kth_least,
    root_mean_square,
    working_set_size,
)

#: The most Newton steps on one screen. Three to six are usual.
MAX_STEPS = 12
#: The first smoothing interval holds this fraction of the hinges.
FIRST_FRACTION = 0.4
#: The smoothing interval narrows only after a step that changes the residuals by less than this
#: many times its half-width.
SHORT_STEP = 1.5
#: When the smoothing interval narrows, it keeps at most this fraction of its hinges.
SLOWEST_NARROWING = 0.4
#: When the smoothing interval narrows, it keeps at least this fraction of its hinges.
FASTEST_NARROWING = 0.15
#: A step that changes the residuals by less than this many times the smoothing interval's
#: half-width has reached the smoothed optimum.
CONVERGED_STEP = 0.5
#: In estimating the distance to the true optimum, at least this many variables count as free.
MIN_FREE_VARIABLES = 8
#: The Hessian is estimated from a sample of about this many hinges for each variable.
HESSIAN_SAMPLE = 12
#: The sample for the Hessian may have this many hinges besides those for each variable.
SPARE_HESSIAN_SAMPLE = 100
#: This fraction of the Hessian's mean diagonal is added to the diagonal, to keep the step finite.
DAMPING = 1e-6
#: A step that ends uphill is shortened by the secant method, at most this many times.
MAX_SECANTS = 6


def newton_steps(program: DenseProgram, hinges: Hinges, y: Array) -> Iterator[DenseSolution]:
    """The points and multipliers of steps towards the optimum of the program plus the hinges.

    The start y need not be feasible. The steps end early if DAQP fails, or if the hinges all tie.
    """
    residuals = hinges.residuals(y)
    inside = FIRST_FRACTION * len(residuals)  # How many hinges the interval is to hold.
    size = working_set_size(count_free(y, program.low, program.high))
    active_set = None
    for _ in range(MAX_STEPS):
        half_width = kth_least(np.abs(residuals), max(int(inside), size))
        if not half_width > 0:
            return
        gradient = program.costs + _slopes(hinges, residuals, half_width) @ hinges.rows
        hessian = _hessian(hinges, residuals, half_width)
        model = program._replace(
            hessian=program.hessian + hessian, costs=gradient - hessian @ y, start=active_set
        )
        target = model.solve()
        if target is None:
            return
        direction = target.x - y
        change = hinges.rows @ direction
        # The first step is taken in full, since it is the one that makes the point feasible.
        length = 1.0
        if active_set is not None:
            length = _step_length(program, hinges, y, direction, residuals, change, half_width)
        y = y + length * direction
        residuals = residuals + length * change
        active_set = np.concatenate([target.bound_multipliers, target.row_multipliers])
        yield target._replace(x=y)

        free = count_free(y, program.low, program.high)
        size = working_set_size(free)
        moved = length * root_mean_square(change) / half_width
        if moved < SHORT_STEP:
            # The smoothed optimum is about √(inside · free) hinges away from the true one.
            hinges_away = np.sqrt(inside * max(free, MIN_FREE_VARIABLES))
            is_near = moved < CONVERGED_STEP and 2 * hinges_away <= size
            if is_near or inside <= size:
                return
            inside *= np.clip(moved, FASTEST_NARROWING, SLOWEST_NARROWING)


def _slopes(hinges: Hinges, residuals: Array, half_width: float) -> Array:
    return hinges.weights * np.minimum(np.maximum(0.5 + residuals / (2 * half_width), 0.0), 1.0)


def _hessian(hinges: Hinges, residuals: Array, half_width: float) -> Array:
    """Σⱼ weightⱼ · rowⱼ rowⱼᵀ / 2h over the hinges in the interval, from a sample of them."""
    width = hinges.rows.shape[1]
    inside = np.flatnonzero(np.abs(residuals) <= half_width)
    sample = inside[:: 1 + len(inside) // (HESSIAN_SAMPLE * width + SPARE_HESSIAN_SAMPLE)]
    curvatures = hinges.weights[sample] * (len(inside) / len(sample) / (2 * half_width))
    roots = hinges.rows[sample] * np.sqrt(curvatures)[:, None]
    hessian = roots.T @ roots
    # A small sample leaves some directions with too little curvature, so the diagonal is raised.
    diagonal = hessian.diagonal()
    hessian.flat[:: width + 1] += diagonal / len(sample) + DAMPING * diagonal.mean()
    return hessian


def _step_length(
    program: DenseProgram,
    hinges: Hinges,
    y: Array,
    direction: Array,
    residuals: Array,
    change: Array,
    half_width: float,
) -> float:
    """A length of at most 1, near the least smoothed objective along the direction."""

    def derivative(length: float) -> float:
        gradient = program.costs + program.hessian @ (y + length * direction)
        slopes = _slopes(hinges, residuals + length * change, half_width)
        return gradient @ direction + slopes @ change

    length = 1.0
    descent = -derivative(0.0)
    for _ in range(MAX_SECANTS if descent > 0 else 0):
        ascent = derivative(length)
        if ascent > 0:
            length *= descent / (descent + ascent)
        if ascent <= descent:
            break
    return length
