"""Newton steps inside the user's constraints (sequential quadratic programming).

Each step solves the master with every smooth measure replaced by its tangent, plus the measure's
curvature, weighted by its multiplier, in the objective. The tangents are cuts, so the constraints
stay a relaxation.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cvxport.conic.program import Solution
from cvxport.conic.solvers.dispatch import solve_curved
from cvxport.data.checks import Array
from cvxport.measures.checked import as_finite_cut, as_hessian
from cvxport.measures.cuts import Cuts
from cvxport.measures.models import Cut, LowerModel, Rows, SmoothModel
from cvxport.methods.master import Master, Term
from cvxport.methods.relaxation import require_solution
from cvxport.methods.subproblem import solve_program

#: A homogeneous measure is flat along its own ray. This share of the curvature, and this much more,
#: keep a step finite.
DAMPING, LEAST_CURVATURE = 1e-9, 1e-10
#: A rise in the Lagrangian below this share of it is rounding error, and does not shorten a step.
ROUNDING = 1e-13
#: In scaled units, a point this far out suggests that the problem is unbounded.
RUNAWAY = 1e6
#: A solver cannot tell apart two tangents whose slopes differ by less than this share, and may
#: follow the stale one.
SAME_SLOPE = 1e-4


class Descent:
    """Holds the current point ``y``, which starts as near 0, or ``near``, as the other constraints
    allow.
    """

    def __init__(self, master: Master, near: Array | None = None) -> None:
        self.is_warm, centre = near is not None, np.zeros(0) if near is None else near
        self.master, self.columns = master, master.argument_columns
        constraints, size = master.program.relaxed().feasibility_problem(), len(self.columns)
        start = solve_curved(
            constraints, np.eye(size), self.columns, centre, master.search.seconds_left
        )
        if not start.has_point:
            start = solve_program(constraints, master.search.seconds_left)
        self.y = require_solution(master.search, constraints, start).y
        self.multipliers = np.array([term.price or 1.0 for term in master.terms])
        self.tangents: dict[int, Cuts] = {}
        self._arguments = [term.argument.matrix[:, self.columns] for term in master.terms]

    @property
    def has_run_away(self) -> bool:
        return bool(np.abs(self.y).max() > RUNAWAY)

    def smooth_models(
        self, numbers: Iterable[int], bands: Mapping[int, int] | None = None
    ) -> dict[int, SmoothModel]:
        """A smooth model, starting here, for each of these terms that has one."""
        terms = self.master.terms
        starts = {k: terms[k].start(self.y, (bands or {}).get(k, 0), self.is_warm) for k in numbers}
        models = {k: terms[k].measure.smooth_model(start) for k, start in starts.items()}
        return {k: model for k, model in models.items() if model is not None}

    def step(self, smoothers: dict[int, SmoothModel], models: dict[int, LowerModel]) -> Solution:
        """Move ``y``. Each term, by its number, has a smoother or a lower model, which is refined
        on the way.

        Returns the subproblem's solution, whose dual point, once judged, gives a bound for the true
        problem.
        """
        self.master.search.check_time()
        terms, rows, values = self.master.terms, [], []
        hessian = np.zeros((len(self.columns),) * 2)
        for number, term in enumerate(terms):
            if number in smoothers:
                value, cut, curvature = smoothers[number].quadratic(x := term.argument.at(self.y))
                cut = as_finite_cut(term.measure.name, cut, len(x))
                curvature, matrix = (
                    as_hessian(term.measure.name, curvature, len(x)),
                    self._arguments[number],
                )
                hessian += (
                    self.multipliers[number] / term.unit * (matrix.T @ (matrix.T @ curvature).T)
                )
                rows.append(self._with_tangent(number, term, cut, max(value - cut.at(x), 0.0)))
                values.append(value / term.unit)
            else:
                rows.append(models[number].rows())
                values.append(term.value(self.y))
        hessian[np.diag_indices_from(hessian)] += (
            DAMPING * (hessian.diagonal() + hessian.trace() / max(len(hessian), 1))
            + LEAST_CURVATURE
        )

        assembly = self.master.assemble(rows)
        seconds = self.master.search.seconds_left
        program = assembly.program.relaxed()
        solution = replace(
            assembly.completed(solve_curved(program, hessian, self.columns, self.y, seconds)),
            program=program,
        )
        if not solution.has_point:
            return solution
        prices = np.array(
            [term.price or solution.z[cuts].sum() for term, cuts in zip(terms, assembly.cut_rows)]
        )
        target = solution.y[: len(self.y)]
        for number, model in models.items():
            model.refine(terms[number].argument.at(target))
        self._line_search(
            smoothers, np.maximum(prices, 0), values, target, self._unearned(solution.z)
        )
        # A limit that is slack for one step may bind at the next, so its curvature fades instead of
        # vanishing.
        self.multipliers = np.maximum(prices, self.multipliers / 10)
        for number, smoother in smoothers.items():
            smoother.advance(terms[number].argument.at(self.y), self.y is target)
        return solution

    def _with_tangent(self, number: int, term: Term, cut: Cut, shortfall: float) -> Rows:
        """The rows for a smooth measure, whose stand-in is ``shortfall`` above its newest cut."""
        if number in self.tangents:
            self.tangents[number].add(cut)
        else:
            self.tangents[number] = term.cuts(cut)
        if term.price:
            return Rows.of(cut)
        # A limit keeps its old tangents, which stop the steps from cycling while its multiplier is
        # unsettled. They are lowered as far as the new one falls short, so that all are tangents of
        # one function.
        slopes, intercepts, *_ = self.tangents[number].rows()
        differs = np.abs(slopes - cut.slope).max(axis=1) > SAME_SLOPE * np.abs(cut.slope).max()
        return Rows(
            np.vstack([slopes[differs], cut.slope]),
            np.r_[intercepts[differs] - shortfall, cut.intercept],
        )

    def _unearned(self, z: Array) -> float:
        """What the point gains from the last subproblem's error in the constraints. A step may give
        that back.
        """
        program = self.master.program
        excess = program.A @ self.y[: program.width] - program.b
        gains = z[: len(excess)] * excess
        is_linear = program.rows("zero") | program.rows("nonnegative")
        return float(gains[is_linear].clip(0).sum() + max(gains[~is_linear].sum(), 0.0))

    def _line_search(
        self,
        smoothers: dict[int, SmoothModel],
        prices: Array,
        values: Sequence[float],
        target: Array,
        unearned: float,
    ) -> None:
        """Backtrack on the Lagrangian, which is convex and for which the step is a descent
        direction.
        """
        terms = self.master.terms
        ceilings = [term.column for term in terms]

        def lagrangian(y: Array, values: Sequence[float]) -> float:
            return self.master.program.objective(y) + float(
                prices @ (np.array(values) - y[ceilings])
            )

        start, length = lagrangian(self.y, values) + 2 * unearned, 1.0
        for _ in range(30):
            trial = target if length == 1 else self.y + length * (target - self.y)
            values = [
                smoothers[number].value(term.argument.at(trial)) / term.unit
                if number in smoothers
                else term.value(trial)
                for number, term in enumerate(terms)
            ]
            if lagrangian(trial, values) <= start + ROUNDING * (1 + abs(start)):
                self.y = trial
                return
            length /= 3
