"""Newton steps inside the user's constraints (sequential quadratic programming).

Each step solves the master with every smooth measure replaced by its tangent, plus the measure's curvature,
weighted by its multiplier, in the objective. The tangents are cuts, so the constraints stay a relaxation.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from cvxport.conic.program import Solution
from cvxport.conic.solvers.dispatch import solve_curved
from cvxport.data.checks import Array
from cvxport.measures.measure import Cut, Quadratic
from cvxport.methods.cutting_planes import Cuts
from cvxport.methods.shared.master import LowerModel, Master, Rows, Term


class Smoother(Protocol):
    """A twice differentiable stand-in for a measure, which comes closer to it as the steps shorten."""

    def value(self, x: Array) -> float: ...

    def quadratic(self, x: Array) -> Quadratic: ...

    def advance(self, x: Array, whole: bool) -> None:
        """Take note that the last step ended at x, and whether it was taken whole or cut short."""


class Descent:
    """Holds the current point ``y``, which starts as near 0, or ``near``, as the other constraints allow."""

    def __init__(self, master: Master, near: Array | None = None) -> None:
        self.is_warm, centre = near is not None, np.zeros(0) if near is None else near
        self.master, self.columns = master, master.argument_columns
        aimless, size = master.program.relaxed().aimless(), len(self.columns)
        start = solve_curved(aimless, np.eye(size), self.columns, centre, master.search.seconds_left)
        self.y = master.search.require_point(start).y
        self.multipliers = np.array([term.price or 1.0 for term in master.terms])
        self.tangents: dict[int, Cuts] = {}
        self._arguments = [term.argument.matrix[:, self.columns] for term in master.terms]

    def step(self, smoothers: dict[int, Smoother], models: dict[int, LowerModel]) -> Solution:
        """Move ``y``. Each term, by its number, has a smoother or a lower model, which is refined on the way.

        Returns the subproblem's solution, whose bound holds for the true problem.
        """
        self.master.search.check_time()
        terms, rows, values = self.master.terms, [], []
        hessian = np.zeros((len(self.columns),) * 2)
        for number, term in enumerate(terms):
            if number in smoothers:
                value, cut, curvature = smoothers[number].quadratic(x := term.argument.at(self.y))
                matrix = self._arguments[number]
                hessian += self.multipliers[number] / term.unit * (matrix.T @ (matrix.T @ curvature).T)
                rows.append(self._with_tangent(number, term, cut, max(value - cut.at(x), 0.0)))
                values.append(value / term.unit)
            else:
                rows.append(models[number].rows())
                values.append(term.value(self.y))
        # A homogeneous measure is flat along its own ray, so the step needs a little damping to be finite.
        hessian[np.diag_indices_from(hessian)] += 1e-9 * (hessian.diagonal() + hessian.diagonal().mean()) + 1e-10

        assembly = self.master.assemble(rows)
        seconds = self.master.search.seconds_left
        solution = assembly.completed(solve_curved(assembly.program.relaxed(), hessian, self.columns, self.y, seconds))
        if not solution.has_point:
            return solution
        prices = np.array([term.price or solution.z[cuts].sum() for term, cuts in zip(terms, assembly.cut_rows)])
        target = solution.y[: len(self.y)]
        for number, model in models.items():
            model.refine(terms[number].argument.at(target))
        self._line_search(smoothers, np.maximum(prices, 0), values, target)
        # A limit that is slack for one step may bind at the next, so its curvature fades instead of vanishing.
        self.multipliers = np.maximum(prices, self.multipliers / 10)
        for number, smoother in smoothers.items():
            smoother.advance(terms[number].argument.at(self.y), self.y is target)
        return solution

    def _with_tangent(self, number: int, term: Term, cut: Cut, shortfall: float) -> Rows:
        """The rows for a smooth measure, whose stand-in is ``shortfall`` above its newest cut."""
        if number in self.tangents:
            self.tangents[number].add(cut)
        else:
            self.tangents[number] = Cuts(term, cut)
        if term.price:
            return Rows(cut.slope[None, :], np.array([cut.intercept]))
        # A limit keeps its old tangents, which stop the steps from cycling while its multiplier is unsettled.
        # They are lowered as far as the new one falls short, so that all are tangents of one function.
        slopes, intercepts, *_ = self.tangents[number].rows()
        return Rows(slopes, np.r_[intercepts[:-1] - shortfall, cut.intercept])

    def _line_search(
        self, smoothers: dict[int, Smoother], prices: Array, values: Sequence[float], target: Array
    ) -> None:
        """Backtrack on the Lagrangian, which is convex and for which the step is a descent direction."""
        terms = self.master.terms
        ceilings = [term.column for term in terms]

        def lagrangian(y: Array, values: Sequence[float]) -> float:
            return self.master.program.objective(y) + float(prices @ (np.array(values) - y[ceilings]))

        start, length = lagrangian(self.y, values), 1.0
        for _ in range(30):
            trial = target if length == 1 else self.y + length * (target - self.y)
            values = [
                smoothers[number].value(term.argument.at(trial)) / term.unit
                if number in smoothers
                else term.value(trial)
                for number, term in enumerate(terms)
            ]
            if lagrangian(trial, values) <= start + 1e-13 * (1 + abs(start)):
                self.y = trial
                return
            length /= 3
