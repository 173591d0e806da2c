"""Mehrotra's predictor-corrector method for a few hundred hinges, started near the optimum.

A hinge of weight c is the row a @ y − limit = u − s, with slacks s, u ≥ 0 and the cost c · u.
The multipliers of s and u are z ≥ 0 and c − z ≥ 0. An inequality is the same row without u.
Eliminating the slacks leaves one dense system in y for each step.

The vector ``slacks`` is (s of the inequalities, s of the hinges, u), and ``multipliers`` is the
matching (z, z, c − z).
"""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from cvxport.conic.reductions.fixed import FIXED
from cvxport.conic.solvers.daqp import DenseProgram, DenseSolution
from cvxport.conic.solvers.interior.mehrotra import EQUATION_REGULARISATION, FLOOR, RIDGE
from cvxport.data.checks import Array
from cvxport.methods.convex.screening.hinges import Hinges

#: The most interior-point steps. A good start needs about nine, or up to forty for a worst loss.
MAX_STEPS = 50
#: The method stops at a relative duality gap of this fraction of the user's tolerance.
GAP_FRACTION = 1e-3
#: The relative gap at which to stop is kept within this range. Rounding error prevents a smaller
#: gap, and a larger one would save little time.
GAP_RANGE = (1e-12, 1e-8)
#: In scaled units, the largest violation of a row at which the method may stop.
PRIMAL_RESIDUAL = 1e-10
#: In scaled units, the largest entry of the Lagrangian's gradient at which the method may stop. One
#: last step then removes what is left.
DUAL_RESIDUAL = 1e-7
#: In scaled units, an inequality with no multiplier starts with at least this slack.
FIRST_SLACK = 0.03
#: A step stops short of the boundary by a fraction that is this many times the relative gap.
MARGIN_PER_GAP = 300.0
#: The fraction by which a step stops short of the boundary is kept within this range.
MARGIN_RANGE = (1e-6, 2e-2)


def solve_from_inside(
    program: DenseProgram, hinges: Hinges, start: DenseSolution, change: float, tolerance: float
) -> tuple[DenseSolution, Array] | None:
    """The optimum of the program plus the hinges, and the hinges' multipliers; None if it fails.

    ``change`` is about how far the residuals at the start are from those at the optimum.
    """
    y = start.x
    width = len(y)
    # Write the bounds as rows, and split all the rows into E y = e and A y ≤ b.
    rows = np.vstack([program.rows, np.eye(width)])
    lower = np.concatenate([program.lower, program.low])
    upper = np.concatenate([program.upper, program.high])
    known = np.concatenate([start.row_multipliers, start.bound_multipliers])
    is_equation = upper - lower <= FIXED
    has_upper = np.isfinite(upper) & ~is_equation
    has_lower = np.isfinite(lower) & ~is_equation
    E, e = rows[is_equation], upper[is_equation]
    A = np.vstack([rows[has_upper], -rows[has_lower], hinges.rows])
    b = np.concatenate([upper[has_upper], -lower[has_lower], hinges.limits])
    system = _NewtonSystem(program.hessian, A, E, len(hinges.weights))
    height = len(b)
    first_hinge = system.first_hinge

    barrier = change * hinges.weights.mean()
    on_equations = known[is_equation]
    on_inequalities = np.concatenate([known[has_upper], -known[has_lower]])
    slacks = _central_slacks(A @ y - b, on_inequalities, hinges.weights, barrier)
    multipliers = barrier / slacks
    wanted_gap = np.clip(GAP_FRACTION * tolerance, *GAP_RANGE)

    for count in range(MAX_STEPS):
        gradient = program.costs + program.hessian @ y
        dual = -gradient - multipliers[:height] @ A - on_equations @ E
        primal = np.concatenate([b - A @ y - slacks[:height], e - E @ y])
        primal[first_hinge:height] += slacks[height:]
        gap = slacks @ multipliers
        relative_gap = gap / max(abs(gradient @ y + hinges.weights @ slacks[height:]), FLOOR)
        is_feasible = np.abs(dual).max() < DUAL_RESIDUAL and np.abs(primal).max() < PRIMAL_RESIDUAL
        if count and is_feasible and relative_gap < wanted_gap:
            break
        if not (np.isfinite(relative_gap) and system.factor(slacks / multipliers)):
            return None

        # The predictor aims at a gap of zero. How far it gets sets the next barrier.
        _, ds, dz = system.direction(-slacks, dual, primal)
        primal_length, dual_length = system.step_lengths(ds / slacks, dz / multipliers, 0.0)
        predicted = (slacks + primal_length * ds) @ (multipliers + dual_length * dz)
        barrier = (predicted / gap) ** 3 * gap / len(slacks)
        # The corrector adds the second-order term, damped if the predictor was short.
        second_order = min(2 * primal_length, 2 * dual_length, 1.0) * ds * dz
        target = (barrier - second_order) / multipliers - slacks
        step, ds, dz = system.direction(target, dual, primal)
        margin = min(max(MARGIN_PER_GAP * relative_gap, MARGIN_RANGE[0]), MARGIN_RANGE[1])
        primal_length, dual_length = system.step_lengths(ds / slacks, dz / multipliers, margin)
        y = y + primal_length * step[:width]
        slacks = slacks + primal_length * ds
        on_equations = on_equations + dual_length * step[width:]
        multipliers = multipliers + dual_length * dz
    else:
        return None

    # Where a variable has no bounds, the multipliers prove a bound only if the Lagrangian's
    # gradient is zero to rounding error. One step with the last factors makes it so.
    step, _, dz = system.direction(0 * slacks, dual, 0 * primal)
    y = y + step[:width] if system.is_quadratic else y
    ends = [has_upper.sum(), first_hinge, height]
    on_upper, on_lower, on_hinges, _ = np.split(multipliers + dz, ends)
    signed = np.zeros(len(rows))
    signed[is_equation] = on_equations + step[width:]
    signed[has_upper] += on_upper
    signed[has_lower] -= on_lower
    return DenseSolution(y, *np.split(signed, [len(program.rows)])), on_hinges


def _central_slacks(residuals: Array, known: Array, weights: Array, barrier: float) -> Array:
    """Slacks on the central path, where each multiplier is the barrier over its slack.

    A hinge's slacks solve u − s = residual and barrier / s + barrier / u = weight. An inequality's
    slack is set by its ``known`` multiplier.
    """
    of_inequalities, of_hinges = np.split(residuals, [len(known)])
    slacks = np.maximum(-of_inequalities, barrier / np.maximum(known, barrier / FIRST_SLACK))
    scale = barrier / weights
    lesser = scale + 2 * scale**2 / (np.hypot(of_hinges, 2 * scale) + np.abs(of_hinges))
    return np.concatenate([slacks, lesser - of_hinges.clip(max=0), lesser + of_hinges.clip(min=0)])


class _NewtonSystem:
    """The system [[P + AᵀDA, Eᵀ], [E, 0]], where the last ``hinges`` rows of A are hinges."""

    def __init__(self, P: Array, A: Array, E: Array, hinges: int) -> None:
        self.A = A
        self.height, self.width = A.shape
        self.first_hinge = self.height - hinges
        self.is_quadratic = bool(P.any())
        self.constant_part = np.diag(
            np.repeat([RIDGE, -EQUATION_REGULARISATION], [self.width, len(E)])
        )
        self.constant_part[: self.width, : self.width] += P
        self.constant_part[: self.width, self.width :] = E.T
        self.constant_part[self.width :, : self.width] = E

    def factor(self, ratios: Array) -> bool:
        """Factor it, given each slack over its multiplier. Tell whether it is nonsingular."""
        self.ratios = ratios
        sums = ratios[: self.height].copy()
        sums[self.first_hinge :] += ratios[self.height :]
        self.D = 1 / sums
        roots = self.A * np.sqrt(self.D)[:, None]
        matrix = self.constant_part.copy()
        matrix[: self.width, : self.width] += roots.T @ roots
        *self.factors, is_singular = dgetrf(matrix.T, overwrite_a=True)
        return not is_singular

    def direction(self, target: Array, dual: Array, primal: Array) -> tuple[Array, Array, Array]:
        """The step that removes the dual and primal residuals and has Δs + ratios · Δz = target.

        Returns Δy followed by the change of the equations' multipliers; Δs; and Δz.
        """
        offsets = target[: self.height] - primal[: self.height]
        offsets[self.first_hinge :] -= target[self.height :]
        offsets *= self.D
        right_side = np.concatenate([dual - offsets @ self.A, primal[self.height :]])
        step, _ = dgetrs(*self.factors, right_side)
        dz = offsets + self.D * (self.A @ step[: self.width])
        dz = np.concatenate([dz, -dz[self.first_hinge :]])
        return step, target - self.ratios * dz, dz

    def step_lengths(self, primal: Array, dual: Array, margin: float) -> tuple[float, float]:
        """The longest steps, up to 1, that these relative changes of slacks and multipliers allow.

        With a quadratic objective the two must be equal.
        """
        primal_length = 1 / max(-primal[primal.argmin()] / (1 - margin), 1.0)
        dual_length = 1 / max(-dual[dual.argmin()] / (1 - margin), 1.0)
        if self.is_quadratic:
            primal_length = dual_length = min(primal_length, dual_length)
        return primal_length, dual_length
