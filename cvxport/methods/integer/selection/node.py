"""One node in choosing k assets: Newton's method on the perspective relaxation.

    minimise  ½ vᵀPv + qᵀv + risk(v) + envelope(v)  subject to  Av ≤ b,  low ≤ v ≤ high

The envelope is the perspective of the quadratic's diagonal part, and P is the rest. The risk is
smoothed. Each step solves a small dense quadratic program, whose multipliers give a lower bound.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Affine, Program
from cvxport.conic.solvers.daqp import DenseProgram
from cvxport.data.checks import Array
from cvxport.methods.integer.selection.envelope import Envelope, Expansion, StepModel
from cvxport.methods.integer.selection.problem import Selection
from cvxport.methods.integer.selection.risk import Centres, Risk
from cvxport.methods.subproblem import solve_program
from cvxport.proof.bounds import RESIDUAL_OVER_GRADIENT, corrections_for
from cvxport.proof.integer.choices import FREE, OFF, ON, Gains
from cvxport.proof.tolerances import ROUNDING

#: The most Newton steps in one node.
MAX_NEWTON_STEPS = 40
#: The most assets at their lower bounds that join the working set in one Newton step.
MAX_ENTERING = 25
#: The line search accepts an increase in the objective of this fraction, which is rounding error.
ALLOWED_INCREASE = 1e-13
#: The line search divides the step length by this after each rejected trial.
BACKTRACKING_FACTOR = 3
#: The line search ends once the step is shorter than this fraction of the full Newton step.
MIN_STEP_LENGTH = 1e-6
#: When the smoothing of the risk limits the accuracy, its interval is divided by this.
SMOOTHING_REDUCTION = 3
#: A node is solved once its own relative gap is below the user's tolerance divided by this.
NODE_GAP_DIVISOR = 20
#: The least denominator of a node's relative gap, in scaled units, for objectives near zero.
MIN_OBJECTIVE_SCALE = 1e-4
#: Stop early and branch once a node's objective is below the cutoff by this many times the node's
#: own gap. More steps could not prune such a node.
EARLY_BRANCHING_RATIO = 3
#: A holding this far below its minimum size, in scaled units, still counts as meeting the minimum.
BOUND_TOLERANCE = 1e-9
#: A variable that a Newton step takes this near its lower bound, in scaled units, is put on it.
SNAP_DISTANCE = BOUND_TOLERANCE / 100
#: This fraction of the Hessian's mean diagonal entry is added to its diagonal, to make it definite.
RELATIVE_REGULARISATION = 1e-7
#: This is also added to the Hessian's diagonal, in scaled units, in case the Hessian is zero.
ABSOLUTE_REGULARISATION = 1e-9


@dataclass
class Relaxed:
    """The result of solving a node's relaxation, which is also the warm start of its children."""

    #: A proven lower bound on the node's objective, in scaled units.
    bound: float
    #: The best point found: the sizes of the long and short holdings, then the other variables.
    v: Array
    #: The width of the risk's smoothing interval, as a fraction of the risk's typical size.
    smoothing: float
    #: The relaxation's objective at v, without smoothing. It is infinite if no point was found.
    value: float = np.inf
    #: The Lagrangian bound that gave ``bound``. It holds for every choice of assets.
    tangent: Gains | None = None
    #: The multipliers that the smoothing of each risk measure is centred on.
    centres: Centres = ()


class _Constraints(NamedTuple):
    """A node's constraints: Av ≤ b, with equality in the marked rows, and low ≤ v ≤ high."""

    A: Array
    b: Array
    is_equality: Array
    low: Array
    high: Array


class _NewtonStep(NamedTuple):
    """The solution of the quadratic program of one Newton step."""

    direction: Array
    #: The multipliers of the rows Av ≤ b.
    multipliers: Array
    #: The decrease in the objective that its gradient predicts for the full step.
    predicted_decrease: float


class NodeSolver:
    """The dense matrices of the relaxation, in variables v: the pieces' sizes, then the others.

    ``to_y`` maps v to the variables y of the compiled program.
    """

    def __init__(self, selection: Selection) -> None:
        self.selection = selection
        self.pieces = len(selection.column)
        program = selection.program
        terms = selection.master.terms

        # The other variables are all those in use, except the risk measures' epigraph variables.
        is_other = program.q != 0
        for columns in (program.A.indices, program.P.indices, selection.master.argument_columns):
            is_other[columns] = True
        is_other[selection.column] = False
        is_other[[term.column for term in terms]] = False
        others = np.flatnonzero(is_other)

        # The change of variables: y = lift @ v + origin.
        columns = np.r_[selection.column, others]
        size = len(columns)
        signs = np.r_[selection.sign, np.ones(len(others))]
        lift = sp.csr_array((signs, (columns, np.arange(size))), shape=(program.width, size))
        origin = np.zeros(program.width)
        origin[selection.column] = selection.zero
        self.to_y = Affine(lift, origin)

        # The constraints in terms of v.
        is_general = np.ones(len(program.b), dtype=bool)
        is_general[program.bound_rows[0]] = False
        self.A = (program.A[is_general] @ lift).toarray()
        self.b = (program.b - program.A @ origin)[is_general]
        self.is_equality = program.rows("zero")[is_general]
        self.low = np.r_[np.zeros(self.pieces), program.box[0][others]]
        self.high = np.r_[selection.most, program.box[1][others]]
        self._abs_A = np.abs(self.A)
        self._other_ranges = (selection.box[0][others], selection.box[1][others])

        # The objective in terms of v.
        self._full_P = (lift.T @ program.P @ lift).toarray()
        self.q = lift.T @ (program.q + program.P @ origin)
        self.offset = program.objective(origin)
        self.risk = Risk(terms, self.to_y)
        self.split_diagonal()

    def split_diagonal(self) -> None:
        """Move the separable terms d·v²/2 out of P and into the envelope.

        The cross term between the long and short sides of one asset is removed as well, since the
        two are never held together.
        """
        selection = self.selection
        self.envelope = Envelope(selection.curvature, selection.least)
        rows, columns = np.nonzero(selection.column[:, None] == selection.column)
        signed_curvature = selection.curvature * selection.sign
        self.P = self._full_P.copy()
        self.P[rows, columns] -= signed_curvature[rows] * selection.sign[columns]

    def solve(
        self, state: Array, start: Relaxed, to_optimality: bool = False, use_cutoff: bool = True
    ) -> Relaxed:
        """Solve the relaxation of the node in which each piece is ON, OFF or FREE as in ``state``.

        With ``use_cutoff``, stop as soon as the bound prunes the node. Unless ``to_optimality`` is
        set, also stop as soon as it is clear that no bound will.
        """
        selection = self.selection
        pieces = self.pieces
        is_free = state == FREE
        places = selection.count - int(np.count_nonzero(state == ON))
        constraints = self._constraints(state, places)
        v = np.clip(start.v, constraints.low, constraints.high)
        node = Relaxed(-np.inf, v, start.smoothing, centres=start.centres)
        self.risk.centre_on(node.centres)
        # The warm start may violate Av ≤ b. The first step is a full one, which makes v feasible.
        is_feasible = False
        multipliers = np.empty(0)
        for _ in range(MAX_NEWTON_STEPS):
            # Evaluate the three parts of the objective. ``slope`` leaves out the envelope.
            selection.search.check_time()
            risk = self.risk.at(v, node.smoothing)
            envelope = self.envelope.at(v[:pieces], is_free, places)
            quadratic_slope = self.P @ v + self.q
            quadratic = float(v @ (quadratic_slope + self.q)) / 2 + self.offset
            slope = quadratic_slope + risk.slope

            # Update the node's bound and best point, and test for termination.
            if is_feasible:
                # The last row is the cardinality limit, which ``tangent.bound`` enforces itself.
                tangent = self._tangent(v, quadratic + risk.cut_value, slope, multipliers[:-1])
                bound = tangent.bound(state, selection.count)
                if bound > node.bound:
                    node.bound = bound
                    node.tangent = tangent
                value = quadratic + risk.value + envelope.value
                if value < node.value:
                    node.v = v
                    node.value = value
                cutoff = selection.cutoff if use_cutoff else np.inf
                if self._should_stop(node, to_optimality, cutoff):
                    break

            # Find the Newton direction.
            reduced_costs = slope + constraints.A.T @ multipliers if is_feasible else slope.copy()
            reduced_costs[:pieces] += envelope.slope
            step = self._newton_step(v, slope, reduced_costs, envelope, constraints)
            if step is None:
                # DAQP may have failed only from ill-conditioning, so pruning needs a certificate.
                if _is_proven_infeasible(constraints):
                    node.bound = np.inf
                break
            multipliers = step.multipliers

            length = 1.0
            if is_feasible:
                smooth_value = quadratic + risk.smooth_value + envelope.value
                length = self._line_search(v, step, smooth_value, node.smoothing, is_free, places)
                # Tighten the smoothing once its error is over twice what the step can still gain.
                if step.predicted_decrease < (risk.value - risk.cut_value) / 2:
                    self._tighten_smoothing(node)

            v = v + length * step.direction
            v = np.minimum(np.maximum(v, constraints.low), constraints.high)
            is_feasible = True
        return node

    def _constraints(self, state: Array, places: int) -> _Constraints:
        """The constraints of a node in which at most ``places`` of the free pieces may be held."""
        selection = self.selection
        low = self.low.copy()
        high = self.high.copy()
        low[: self.pieces] = selection.least * (state == ON)
        high[: self.pieces] = selection.most * (state != OFF)
        # Relax the cardinality limit to Σ v / most ≤ places, summed over the undecided holdings.
        cardinality_row = np.zeros(len(low))
        np.divide(1, selection.most, out=cardinality_row[: self.pieces], where=state == FREE)
        A = np.vstack([self.A, cardinality_row])
        return _Constraints(A, np.r_[self.b, places], np.r_[self.is_equality, False], low, high)

    def _should_stop(self, node: Relaxed, to_optimality: bool, cutoff: float) -> bool:
        gap = node.value - node.bound
        tolerance = self.selection.search.tolerance / NODE_GAP_DIVISOR
        is_solved = gap <= tolerance * max(abs(node.value), MIN_OBJECTIVE_SCALE)
        must_branch = gap < (cutoff - node.value) / EARLY_BRANCHING_RATIO < np.inf
        return node.bound >= cutoff or is_solved or (must_branch and not to_optimality)

    def _line_search(
        self,
        v: Array,
        step: _NewtonStep,
        value: float,
        smoothing: float,
        is_free: Array,
        places: int,
    ) -> float:
        """Backtrack to a step length at which the smoothed objective is no more than ``value``."""
        length = 1.0
        while length > MIN_STEP_LENGTH:
            trial = v + length * step.direction
            quadratic = float(trial @ (self.P @ trial) / 2 + self.q @ trial + self.offset)
            risk = self.risk.smooth_value(trial, smoothing)
            envelope = self.envelope.at(trial[: self.pieces], is_free, places).value
            if quadratic + risk + envelope <= value + ALLOWED_INCREASE * abs(value):
                break
            length /= BACKTRACKING_FACTOR
        return length

    def _tighten_smoothing(self, node: Relaxed) -> None:
        """Update the smoothing's multipliers. If a measure has none, also shrink the interval."""
        node.centres = self.risk.next_centres()
        self.risk.centre_on(node.centres)
        if any(centre is None for centre in node.centres):
            node.smoothing /= SMOOTHING_REDUCTION

    def _tangent(self, v: Array, value: float, slope: Array, multipliers: Array) -> Gains:
        """The Lagrangian bound on every choice of pieces, for these multipliers of Av ≤ b.

        ``value`` and ``slope`` give an affine lower bound, made at v, on the objective without its
        separable terms.
        """
        multipliers = np.where(self.is_equality, multipliers, multipliers.clip(0))
        reduced_costs = slope + self.A.T @ multipliers
        constant = value - slope @ v - multipliers @ self.b
        # The sums of the absolute values of the terms, which set the scale of the rounding error.
        slope_size = np.abs(slope) + np.abs(multipliers) @ self._abs_A
        value_size = float(slope_size @ np.abs(v))

        # Minimise the Lagrangian over the range of each variable that is not a holding.
        others = slice(self.pieces, None)
        correction = 0.0
        if len(v) > self.pieces:
            correction = corrections_for(
                reduced_costs[others],
                slope_size[others],
                value_size,
                v[others],
                self._other_ranges,
                RESIDUAL_OVER_GRADIENT * np.abs(slope).max(),
            ).sum()
        rounding_error = ROUNDING * (value_size + abs(value))
        constant += reduced_costs[others] @ v[others] - correction - rounding_error
        return Gains(constant, self.selection.gains(reduced_costs[: self.pieces]))

    def _newton_step(
        self,
        v: Array,
        slope: Array,
        reduced_costs: Array,
        envelope: Expansion,
        constraints: _Constraints,
    ) -> _NewtonStep | None:
        """Minimise the objective's quadratic model under the constraints. None if DAQP fails."""
        A, b, is_equality, low, high = constraints
        # The working set leaves out the holdings at their lower bounds, except those with the
        # lowest reduced costs. If the step fails on the working set, all variables are tried.
        is_unfixed = high > low
        is_working = is_unfixed & ((v > low) | (np.arange(len(v)) >= self.pieces))
        at_bound = np.flatnonzero(is_unfixed & ~is_working)
        entering = at_bound[np.argsort(reduced_costs[at_bound])[:MAX_ENTERING]]
        working_set = np.concatenate([np.flatnonzero(is_working), entering])
        slack = b - A @ v
        for index in (working_set, np.flatnonzero(is_unfixed)):
            self.selection.search.check_time()
            model = envelope.step_model(index, v, low, high)
            columns = index[model.position]
            gradient = slope[columns] + model.slope
            step = DenseProgram(
                self._hessian(index, model),
                costs=gradient,
                rows=A.take(columns, axis=1),
                lower=np.where(is_equality, slack, -np.inf),
                upper=slack,
                low=model.low,
                high=model.high,
            ).solve()
            if step is not None:
                direction = np.bincount(columns, step.x, len(v)).astype(float)
                reaches_bound = direction <= low - v + SNAP_DISTANCE
                direction[reaches_bound] = (low - v)[reaches_bound]
                return _NewtonStep(direction, step.row_multipliers, float(-gradient @ step.x))
        return None

    def _hessian(self, index: Array, model: StepModel) -> Array:
        """The regularised Hessian of the whole objective, in the variables of the step."""
        position = model.position
        columns = index[position]
        size = len(columns)
        hessian = self.P.take(columns, axis=0).take(columns, axis=1)
        hessian = hessian + model.rank_one[:, None] * model.rank_one
        if self.risk.terms:
            hessian += self.risk.hessian(index).take(position, axis=0).take(position, axis=1)
        mean_diagonal = (hessian.trace() + model.diagonal.sum()) / max(size, 1)
        added = model.diagonal + RELATIVE_REGULARISATION * mean_diagonal + ABSOLUTE_REGULARISATION
        hessian.flat[:: size + 1] += added
        return hessian


def _is_proven_infeasible(constraints: _Constraints) -> bool:
    """Whether a linear program gives a checked certificate that no point meets the constraints."""
    A, b, is_equality, low, high = constraints
    size = len(low)
    program = Program(
        P=sp.csr_array((size, size)),
        q=np.zeros(size),
        offset=0.0,
        A=sp.csr_array((0, size)),
        b=b[:0],
        cones=(),
    )
    program = program.restricted([A[is_equality]], [b[is_equality]], "zero")
    program = program.restricted([A[~is_equality]], [b[~is_equality]])
    return solve_program(program.boxed(np.arange(size), low, high), np.inf).is_infeasible
