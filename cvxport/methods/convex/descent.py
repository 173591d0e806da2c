"""Newton steps inside the user's constraints (sequential quadratic programming).

Each step solves the master with every smooth measure ρₖ replaced by its tangent at the current
point, and with this term added to the objective:

    ½ dᵀ (Σₖ λₖ ∇²ρₖ) d,    where d is the step and λₖ is the multiplier of measure k.

A tangent lies below its measure, so without that term the subproblem is a relaxation of the
problem. A backtracking line search on the Lagrangian then sets the step length.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cvxport.conic.program import Solution
from cvxport.conic.solvers.dispatch import solve_newton_step
from cvxport.data.checks import Array
from cvxport.measures.checked import as_finite_cut, as_hessian
from cvxport.measures.cuts import Cuts
from cvxport.measures.models import Cut, LowerModel, Rows, SmoothModel
from cvxport.methods.master import Master, Term
from cvxport.methods.relaxation import require_solution
from cvxport.methods.subproblem import solve_program

#: The Hessian's diagonal is raised by this fraction of itself and of its mean. A homogeneous
#: measure has no curvature along the current portfolio, so the step could otherwise be infinite.
RELATIVE_REGULARISATION = 1e-9
#: In scaled units, this is also added to the Hessian's diagonal, in case all of it is zero.
ABSOLUTE_REGULARISATION = 1e-10
#: The line search accepts a relative rise in the Lagrangian up to this, as rounding error.
LAGRANGIAN_ROUNDING = 1e-13
#: The line search divides a rejected step length by this.
BACKTRACK_DIVISOR = 3
#: The line search tries at most this many step lengths, and then leaves the point where it is.
MAX_BACKTRACKS = 30
#: In one step, a measure's multiplier in the Hessian is divided by at most this. A risk limit that
#: is slack in one step may bind in the next, so its curvature should not vanish at once.
MAX_MULTIPLIER_DECAY = 10
#: In scaled units, a point with an entry larger than this suggests that the problem is unbounded.
DIVERGENCE_THRESHOLD = 1e6
#: An old tangent is left out of the subproblem if its slope is within this relative distance of the
#: newest tangent's. A solver cannot tell the two apart, and might make the old one bind.
SAME_SLOPE_TOLERANCE = 1e-4


class Descent:
    """The state of the Newton iteration: the point ``y``, the multipliers and the tangents so far.

    The first point is the nearest to ``near``, or to 0, that meets the master's constraints.
    """

    def __init__(self, master: Master, near: Array | None = None) -> None:
        self.master = master
        self.columns = master.argument_columns
        self.is_warm = near is not None
        self.y = _nearest_feasible_point(master, np.zeros(0) if near is None else near)
        # A measure in the objective has its weight there as its multiplier. Others start at 1.
        self.multipliers = np.array([term.weight or 1.0 for term in master.terms])
        self.tangents: dict[int, Cuts] = {}
        self._jacobians = [term.argument.matrix[:, self.columns] for term in master.terms]

    @property
    def has_diverged(self) -> bool:
        return bool(np.abs(self.y).max() > DIVERGENCE_THRESHOLD)

    def distance_from(self, y: Array) -> float:
        """The largest difference from ``y`` in any variable that a measure depends on."""
        return np.abs(self.y - y)[self.columns].max(initial=0)

    def smooth_models(
        self, numbers: Iterable[int], working_set_sizes: Mapping[int, int] | None = None
    ) -> dict[int, SmoothModel]:
        """A smooth model at the current point, for each of the numbered terms that has one."""
        sizes = working_set_sizes or {}
        models = {}
        for number in numbers:
            term = self.master.terms[number]
            start = term.start(self.y, sizes.get(number, 0), self.is_warm)
            model = term.measure.smooth_model(start)
            if model is not None:
                models[number] = model
        return models

    def step(
        self, smooth_models: dict[int, SmoothModel], lower_models: dict[int, LowerModel]
    ) -> Solution:
        """Take one Newton step, and return the subproblem's solution.

        Each term, by its number, has a smooth model or a lower model, and the step updates both
        kinds. The solution's multipliers can be given to the judge for a bound on the true problem.
        """
        self.master.search.check_time()
        terms = self.master.terms

        # Build and solve the quadratic subproblem.
        rows, values, hessian = self._local_model(smooth_models, lower_models)
        assembly = self.master.assemble(rows)
        program = assembly.program.relaxed()
        seconds = self.master.search.seconds_left
        solution = solve_newton_step(program, hessian, self.columns, self.y, seconds)
        solution = replace(assembly.completed(solution), program=program)
        if not solution.has_point:
            return solution
        multipliers = np.array(
            [term.weight or solution.z[cuts].sum() for term, cuts in zip(terms, assembly.cut_rows)]
        )
        target = solution.y[: len(self.y)]
        for number, model in lower_models.items():
            model.refine(terms[number].argument.at(target))

        # Move towards the subproblem's solution.
        allowance = 2 * self._gain_from_violation(solution.z)
        self._line_search(smooth_models, np.maximum(multipliers, 0), values, target, allowance)

        # Update the multipliers and the smoothing.
        self.multipliers = np.maximum(multipliers, self.multipliers / MAX_MULTIPLIER_DECAY)
        is_full_step = self.y is target
        for number, smooth_model in smooth_models.items():
            smooth_model.advance(terms[number].argument.at(self.y), is_full_step)
        return solution

    def _local_model(
        self, smooth_models: dict[int, SmoothModel], lower_models: dict[int, LowerModel]
    ) -> tuple[list[Rows], list[float], Array]:
        """Each term's rows and scaled value at the current point, and the Lagrangian's Hessian."""
        rows = []
        values = []
        hessian = np.zeros((len(self.columns),) * 2)
        for number, term in enumerate(self.master.terms):
            if number not in smooth_models:
                rows.append(lower_models[number].rows())
                values.append(term.value(self.y))
                continue
            x = term.argument.at(self.y)
            value, cut, curvature = smooth_models[number].quadratic(x)
            cut = as_finite_cut(term.measure.name, cut, len(x))
            curvature = as_hessian(term.measure.name, curvature, len(x))
            jacobian = self._jacobians[number]
            curvature_in_y = jacobian.T @ (jacobian.T @ curvature).T
            hessian += self.multipliers[number] / term.unit * curvature_in_y
            shortfall = max(value - cut.at(x), 0.0)
            rows.append(self._add_tangent(number, term, cut, shortfall))
            values.append(value / term.unit)
        mean_diagonal = hessian.trace() / max(len(hessian), 1)
        relative_part = RELATIVE_REGULARISATION * (hessian.diagonal() + mean_diagonal)
        hessian[np.diag_indices_from(hessian)] += relative_part + ABSOLUTE_REGULARISATION
        return rows, values, hessian

    def _add_tangent(self, number: int, term: Term, cut: Cut, shortfall: float) -> Rows:
        """Store a smooth measure's newest tangent, and return the measure's rows for this step.

        ``shortfall`` is how far that tangent lies below the smooth model at the current point.
        """
        if number in self.tangents:
            self.tangents[number].add(cut)
        else:
            self.tangents[number] = term.cuts(cut)
        if term.weight:  # The measure is in the objective, where the newest tangent is enough.
            return Rows.of(cut)
        # A measure in a constraint keeps its old tangents, which stop the steps from cycling until
        # its multiplier converges. Lowering them by the shortfall makes all the rows tangents of
        # the same function.
        slopes, intercepts, *_ = self.tangents[number].rows()
        distances = np.abs(slopes - cut.slope).max(axis=1)
        differs = distances > SAME_SLOPE_TOLERANCE * np.abs(cut.slope).max()
        return Rows(
            np.vstack([slopes[differs], cut.slope]),
            np.r_[intercepts[differs] - shortfall, cut.intercept],
        )

    def _gain_from_violation(self, z: Array) -> float:
        """How much lower the objective is because the current point violates constraints slightly.

        The estimate is each violation times its multiplier in z. A step that removes the violations
        raises the objective by about this much, which the line search must allow.
        """
        program = self.master.program
        residuals = program.A @ self.y[: program.width] - program.b
        gains = z[: len(residuals)] * residuals
        is_linear = program.rows("zero") | program.rows("nonnegative")
        return float(gains[is_linear].clip(0).sum() + max(gains[~is_linear].sum(), 0.0))

    def _line_search(
        self,
        smooth_models: dict[int, SmoothModel],
        multipliers: Array,
        values: Sequence[float],
        target: Array,
        allowance: float,
    ) -> None:
        """Move ``y`` towards ``target``, backtracking until the Lagrangian does not rise.

        The Lagrangian is the objective plus Σₖ λₖ (ρₖ − tₖ), where tₖ is the epigraph variable of
        the measure ρₖ. A rise of up to ``allowance`` is accepted. ``values`` are the ρₖ at ``y``.
        """
        terms = self.master.terms
        epigraph_columns = [term.column for term in terms]

        def value_of(number: int, y: Array) -> float:
            term = terms[number]
            if number in smooth_models:
                return smooth_models[number].value(term.argument.at(y)) / term.unit
            return term.value(y)

        def lagrangian(y: Array, values: Sequence[float]) -> float:
            excess = np.array(values) - y[epigraph_columns]
            return self.master.program.objective(y) + float(multipliers @ excess)

        ceiling = lagrangian(self.y, values) + allowance
        ceiling += LAGRANGIAN_ROUNDING * (1 + abs(ceiling))
        length = 1.0
        for _ in range(MAX_BACKTRACKS):
            trial = target if length == 1 else self.y + length * (target - self.y)
            trial_values = [value_of(number, trial) for number in range(len(terms))]
            if lagrangian(trial, trial_values) <= ceiling:
                self.y = trial
                return
            length /= BACKTRACK_DIVISOR


def _nearest_feasible_point(master: Master, centre: Array) -> Array:
    """The projection of ``centre`` on the master's constraints, or else any feasible point."""
    search = master.search
    columns = master.argument_columns
    constraints = master.program.relaxed().feasibility_problem()
    solution = solve_newton_step(
        constraints, np.eye(len(columns)), columns, centre, search.seconds_left
    )
    if not solution.has_point:
        solution = solve_program(constraints, search.seconds_left)
    return require_solution(search, constraints, solution).y
