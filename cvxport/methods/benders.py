"""Benders decomposition (Palczewski, 2018, figure 1): one aggregated cut per measure and round."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxport.conic.program import Solution, padded
from cvxport.data.checks import Array, number, whole_number
from cvxport.methods.convex import Submaster
from cvxport.methods.cutting_planes import cutting_planes
from cvxport.methods.integer.lazy import solve_lazily
from cvxport.methods.integer.model import IntegerModel
from cvxport.methods.shared.master import Master
from cvxport.methods.shared.method import Method, unfit_measure
from cvxport.methods.shared.search import Search


@dataclass(frozen=True)
class Benders(Method):
    """Cutting planes, for any measure. The rounds needed grow quickly with the number of assets.

    ``stabilisation`` adds a second cut each round, at a running average of the master's solutions that keeps
    this share of its past. It damps the zigzag of the plain method, which 0 gives. With integers the cuts are added
    inside one search tree, and ``perspective`` strengthens a quadratic objective.
    """

    name = "benders"
    stabilisation: float = 0.8
    max_rounds: int = 5000
    perspective: bool = False

    def __post_init__(self) -> None:
        number(self.stabilisation, "stabilisation", 0, 0.99)
        whole_number(self.max_rounds, "max_rounds")

    def _obstacle(self, problem: cp.Problem) -> str | None:
        return unfit_measure(problem, lambda _: True, "a cvxport risk measure to cut")

    def _run(self, problem: cp.Problem, search: Search) -> None:
        if problem.is_mixed_integer():
            _branch_and_cut(IntegerModel(problem, search, self.perspective))
        else:
            cutting_planes(Master(problem, search), self.stabilisation, self.max_rounds)


def _branch_and_cut(model: IntegerModel) -> None:
    """One SCIP search tree, in which every integer point is checked against the true measures."""
    master, search = model.master, model.search
    relaxation = Submaster(master, model.envelope)
    start = master.assemble([cuts.rows() for cuts in cutting_planes(relaxation)], model.envelope, inline=False)
    master.prove(Solution("optimal", bound=relaxation.search.bound))

    def separate(y: Array) -> list[tuple[Array, float]]:
        rows = []
        for term in master.terms:
            cut = term.measure.cut(term.argument.at(y))
            slopes, intercepts = term.in_y(cut.slope[None, :], np.array([cut.intercept]))
            row = padded(slopes, len(y)).toarray()[0]
            row[term.column] -= 1.0
            if row @ y + intercepts[0] > 1e-6 * max(1.0, abs(y[term.column])):
                rows.append((row, -intercepts[0]))
        return rows

    solution, error = solve_lazily(start.program, separate, search.seconds_left, search.tolerance / 4)
    master.prove(solution)
    if error is not None:
        raise error
    with search.overtime():
        model.try_pattern(search.require_point(solution).y[model.integers])
    search.step()
