"""Mehrotra's (1992) predictor-corrector interior-point method.

It takes Newton steps on the optimality conditions of a cone program, with the barrier parameter μ:

    Py + q + Aᵀz = 0,    Ay + s = b,    s·z = μ,    s and z in their cones.

Each step factors the Newton system once and solves it twice. The predictor aims at μ = 0. Its
progress sets μ for the corrector, which also allows for the predictor's second-order term.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cvxport.conic.program import Program
from cvxport.conic.solvers.interior.block_system import BlockSystem
from cvxport.conic.solvers.interior.cones import (
    Entropic,
    Inequalities,
    SecondOrder,
    SmoothTerms,
    largest,
)
from cvxport.conic.solvers.interior.newton_system import LowRank, NewtonSystem
from cvxport.data.checks import Array

#: Added to the Hessian's diagonal, so that redundant variables do not make the system singular.
RIDGE = 1e-12
#: The regularisation δ of an equation whose multiplier is an unknown of the dense system. A step
#: solves A Δy − δ Δz = residual, so redundant equations do not make that system singular.
EQUATION_REGULARISATION = 1e-13
#: The regularisation δ of an equation whose multiplier is eliminated. Such a row enters AᵀDA with
#: the weight 1 / δ, so a smaller δ would drown the other rows in rounding error.
ELIMINATED_EQUATION_REGULARISATION = 1e-9
#: A step stops short of the cones' boundary by a fraction equal to the relative gap, but at least
#: this.
MIN_BOUNDARY_MARGIN = 1e-4
#: The most that a large gap makes a step stop short of the cones' boundary, as a fraction of it.
MAX_BOUNDARY_MARGIN = 1e-2
#: After a predictor step of length α, the corrector stops short of the boundary by at least this
#: fraction times 1 − α. Otherwise the steps in a second-order cone shrink to nothing.
BLOCKED_BOUNDARY_MARGIN = 0.1
#: The relative gap is the gap over |objective|, or over this if it is larger. In scaled units.
FLOOR = 1e-2
#: Below this relative gap the Newton system is so ill-conditioned that the corrector may need a
#: step of iterative refinement.
REFINEMENT_GAP = 1e-5
#: Iterative refinement is skipped while the dual residual is below this fraction of the gap.
REFINEMENT_RESIDUAL = 1e-4
#: A step does not aim at a gap below this fraction of the largest residual. If the gap closed
#: first, the iterates would be stuck at the boundary while still infeasible.
MIN_GAP_PER_RESIDUAL = 0.03
#: The starting slacks and multipliers are shifted into their cones by this many times their largest
#: violation, as in Mehrotra's paper.
START_SHIFT = 1.5
#: The least shift of the starting slacks and multipliers into their cones, in scaled units.
MIN_START_SHIFT = 1e-6
#: Multipliers start at this many times Mehrotra's choice, which was measured to save 10% of steps.
START_MULTIPLIER_FACTOR = 10.0


class Iterate(NamedTuple):
    """A primal point y and a dual point z, and how far they are from optimal."""

    y: Array
    z: Array
    gap: float  # The duality gap, relative to the objective.
    infeasibility: float  # The largest residual, primal or dual.


class Hessian(NamedTuple):
    """The objective's Hessian: a ``block`` on some ``columns``, plus a ``diagonal`` on all."""

    columns: Array
    block: Any  # Dense for a ``NewtonSystem``, and sparse for a ``BlockSystem``.
    diagonal: Array

    def times(self, y: Array) -> Array:
        product = self.diagonal * y
        product[self.columns] += self.block.dot(y[self.columns])
        return product


class RowTerms(NamedTuple):
    """Inequalities that add smooth terms to the objective, and how to start their iterates."""

    rows: Array
    start: Callable[[Array, Array, Array], SmoothTerms]  # From the rows, their s and their z.


class Mehrotra:
    """The predictor-corrector method on one program, with ``hessian`` in place of its P.

    Each row adds −``log_weights`` · log(slack) to the objective, and ``terms`` are added too.
    """

    def __init__(
        self,
        program: Program,
        hessian: Hessian,
        system: NewtonSystem | BlockSystem,
        log_weights: Array | None,
        terms: list[RowTerms],
    ) -> None:
        self.program = program
        self.hessian = hessian
        self.system = system
        self.log_weights = log_weights
        self.terms = terms
        self.nonlinear_cones = [
            (run, slice(rows[0], rows[-1] + 1)) for run, every in program.runs() for rows in every
        ]
        self.equations = np.flatnonzero(program.rows("zero"))
        # The entries of D for equations are constant. The cones overwrite the others in each step.
        self.D = np.full(len(program.b), 1 / ELIMINATED_EQUATION_REGULARISATION)
        self.D[self.system.coupling] = 1 / EQUATION_REGULARISATION
        # The primal and dual steps must have one length if the dual residual depends on y, or the
        # primal residual on z.
        is_quadratic = bool(hessian.columns.size or hessian.diagonal.any())
        is_entropic = bool(program.rows("entropic").any())
        has_row_terms = log_weights is not None or bool(terms)
        self.needs_equal_steps = is_quadratic or is_entropic or has_row_terms

    def iterates(self) -> Iterator[Iterate]:
        """Yield the iterates without end. Raises LinAlgError if the Newton system is singular."""
        y, z, cones = self._start()
        degree = sum(cone.degree for cone in cones) or 1
        s = np.zeros(len(z))
        while True:
            # 1. The residuals and the duality gap.
            for cone in cones:
                s[cone.rows], z[cone.rows] = cone.slack_and_multiplier()
            Py = self.hessian.times(y)
            dual = -(self.program.q + Py + self.system.combine(z))
            primal = self.program.b - self.system.times(y) - s
            gap = sum(cone.gap() for cone in cones)
            objective = float((self.program.q + Py / 2) @ y)
            scale = max(abs(objective + sum(cone.objective() for cone in cones)), FLOOR)
            dual_error = largest(np.abs(dual))
            errors = [dual_error, largest(np.abs(primal[self.equations]))]
            errors += [cone.error(primal[cone.rows]) for cone in cones]
            infeasibility = largest(np.array(errors))
            yield Iterate(y, z, gap / scale, infeasibility)

            # 2. The predictor, which aims at a gap of zero.
            self._factor(cones)
            _, _, inverse_steps = self._direction(cones, dual, primal, 0.0, 0.0, False)
            lengths = self._step_lengths(inverse_steps, 0.0)
            progress = min(lengths)
            predicted_gap = sum(cone.gap(*lengths) for cone in cones)

            # 3. The barrier parameter, by Mehrotra's rule σ = (predicted gap / gap)³.
            centring = min(predicted_gap / (gap or 1.0), 1.0) ** 3
            least_gap = min(MIN_GAP_PER_RESIDUAL * infeasibility, gap / 10)
            barrier = max(centring * gap, least_gap) / degree

            # 4. The corrector. Its second-order term has full weight only if the predictor's step
            # had a length of at least ½.
            correction = min(2 * progress, 1.0)
            refine = gap < REFINEMENT_GAP * scale and dual_error > REFINEMENT_RESIDUAL * gap
            dy, dz, inverse_steps = self._direction(
                cones, dual, primal, barrier, correction, refine
            )

            # 5. The step, which stops short of the boundary of the cones.
            margin = max(min(gap / scale, MAX_BOUNDARY_MARGIN), MIN_BOUNDARY_MARGIN)
            margin = max(margin, BLOCKED_BOUNDARY_MARGIN * (1 - progress))
            primal_length, dual_length = self._step_lengths(inverse_steps, margin)
            y = y + primal_length * dy
            z = z + dual_length * dz
            for cone in cones:
                cone.move(primal_length, dual_length)

    def polished(self, y: Array, z: Array) -> tuple[Array, Array]:
        """y and z corrected so that the equations and Py + q + Aᵀz = 0 hold to rounding error.

        The judge needs that of a variable with no bounds. The last factorisation is used again.
        """
        # A nonlinear cone can have multipliers as small as the error that the ridge leaves after
        # one correction, so it gets two.
        for _ in range(2 if self.nonlinear_cones else 1):
            gradient = self.program.q + self.hessian.times(y) + self.system.combine(z)
            residual = (self.program.b - self.system.times(y)) * self.program.rows("zero")
            dy, dz, _ds = self.system.solve(-gradient, residual)
            y, z = y + dy, z + dz
        return y, z

    def _factor(self, cones: list[Inequalities]) -> None:
        """Factor the Newton system at the cones' present slacks and multipliers."""
        terms = []
        for cone in cones:
            self.D[cone.rows], low_rank = cone.linearised()
            if low_rank is not None:
                terms.append((cone.rows, low_rank))
        # The cones' low-rank terms go side by side in U, and along the diagonal of M.
        rank = sum(len(term.M) for _, term in terms)
        U, M = np.zeros((len(self.D), rank)), np.zeros((rank, rank))
        start = 0
        for rows, term in terms:
            end = start + len(term.M)
            U[rows, start:end], M[start:end, start:end] = term
            start = end
        joined = LowRank(U, M) if rank else None
        self.system.factor(self.hessian.block, self.hessian.diagonal + RIDGE, self.D, joined)

    def _direction(
        self,
        cones: list[Inequalities],
        dual: Array,
        primal: Array,
        barrier: float,
        correction: float,
        refine: bool,
    ) -> tuple[Array, Array, list[float]]:
        """Δy, Δz, and 1 / α for the longest primal and dual steps α that stay in the cones.

        ``dual`` and ``primal`` are the residuals. ``refine`` adds a step of iterative refinement.
        """
        offset = np.zeros(len(primal))
        for cone in cones:
            offset[cone.rows] = cone.offset(barrier, correction)
        dy, dz, ds = self.system.solve(dual, primal, offset)
        if refine:
            error = dual - self.hessian.times(dy) - self.system.combine(dz)
            dy, dz, ds = map(np.add, (dy, dz, ds), self.system.solve(error, np.zeros(len(primal))))
        by_cone = [cone.set_direction(ds[cone.rows], dz[cone.rows]) for cone in cones]
        return dy, dz, [max(side) for side in zip(*by_cone)]

    def _step_lengths(self, inverse_steps: list[float], margin: float) -> tuple[float, float]:
        """Primal and dual lengths of at most 1, a fraction ``margin`` short of the boundary."""
        primal, dual = (1 / max(inverse / (1 - margin), 1.0) for inverse in inverse_steps)
        return (min(primal, dual),) * 2 if self.needs_equal_steps else (primal, dual)

    def _start(self) -> tuple[Array, Array, list[Inequalities]]:
        """Mehrotra's starting point: least-squares slacks and multipliers, moved into the cones."""
        program = self.program
        is_inequality = ~program.rows("zero")
        # A row with a large limit b gets the weight 1 / (1 + b²), so that y is not drawn out to it.
        self.D[is_inequality] = 1 / (1 + program.b[is_inequality].clip(0) ** 2)
        self.system.factor(self.hessian.block, self.hessian.diagonal + RIDGE, self.D)
        y, _, s = self.system.solve(np.zeros(program.width), program.b)
        z = self.system.solve(-program.q - self.hessian.times(y), np.zeros(len(s)))[1]
        self._shift_into_cones(s, z)

        is_linear = program.rows("nonnegative")
        cones: list[Inequalities] = []
        for each in self.terms:
            cones.append(each.start(each.rows, s[each.rows], z[each.rows]))
            is_linear[each.rows] = False
        linear = np.flatnonzero(is_linear)
        log_weights = None if self.log_weights is None else self.log_weights[linear]
        cones.append(Inequalities(linear, s[linear], z[linear], log_weights))
        for run, rows in self.nonlinear_cones:
            start = rows, s[rows].copy(), z[rows].copy()
            if run.kind == "second-order":
                cones.append(SecondOrder(*start, len(linear) // len(self.nonlinear_cones)))
            else:
                cones.append(Entropic(*start, np.array(run.exponents)))
        return y, z, cones

    def _shift_into_cones(self, s: Array, z: Array) -> None:
        """Move s and z into the interior of the cones and towards the central path, in place."""
        is_inequality = ~self.program.rows("zero")
        norms = [rows for run, rows in self.nonlinear_cones if run.kind == "second-order"]
        # The shifts are along the cones' axis, which leaves out a second-order cone's tail.
        axis = is_inequality.copy()
        for rows in norms:
            axis[rows.start + 1 : rows.stop] = False
        for side in (s, z):
            depth = side.copy()  # Negative outside the cone.
            for rows in norms:
                depth[rows.start] -= np.linalg.norm(side[rows][1:])
            side[axis] += max(-START_SHIFT * depth[axis].min(initial=0), MIN_START_SHIFT)

        # A second shift evens out the products s·z.
        gap = s[is_inequality] @ z[is_inequality]
        s_total, z_total = s[axis].sum(), z[axis].sum()
        s[axis] += gap / (2 * z_total or 1.0)
        z[axis] += gap / (2 * s_total or 1.0)
        z[is_inequality] *= START_MULTIPLIER_FACTOR

        if self.log_weights is not None:
            # The product s·z of a logarithm's row must start above its target, the log weight.
            growth = np.sqrt(max(self.log_weights.sum() / (s[axis] @ z[axis]), 1.0))
            s[is_inequality] *= growth
            z[is_inequality] *= growth
            least_slack = (self.log_weights + (s * z)[axis].mean()) / z
            has_logarithm = self.log_weights > 0
            s[has_logarithm] = np.maximum(s, least_slack)[has_logarithm]
