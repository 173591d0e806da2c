"""Solve the problem, then minimise the distance with the objective held at its optimum."""

from contextlib import suppress
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxport.atoms.evar import Entropic
from cvxport.conic.program import Program
from cvxport.conic.solvers.dispatch import solve_program
from cvxport.errors import InfeasibleError, LimitError, SolverError
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.hinge.partition import Partition
from cvxport.methods.active_set import ActiveSet
from cvxport.methods.closest.face import held_still, optimal_face, project
from cvxport.methods.closest.goal import ClosestMethod, Goal
from cvxport.methods.convex import Submaster
from cvxport.methods.newton import Newton
from cvxport.methods.shared.master import Master
from cvxport.methods.shared.search import Search
from cvxport.methods.shared.smoothers import is_smooth, smoothers_for
from cvxport.solving.driver import run

#: Up to this many scenarios get a row each. Merged ones hide where a whole group of losses changes sign.
ALL_SCENARIOS = 2000


@dataclass(frozen=True)
class TwoStage(ClosestMethod):
    """For any problem that ``solve`` takes. Both stages use the fast methods."""

    name = "two-stage"

    def _obstacle(self, problem: cp.Problem, goal: Goal) -> str | None:
        return None

    def _project(self, goal: Goal, search: Search) -> None:
        problem, tolerance = search.problem, search.tolerance
        exact = not goal.slack and not problem.is_mixed_integer()
        search.tolerance = min(tolerance, 1e-8) if exact else tolerance
        try:
            run(search)
        finally:
            search.tolerance, search.method = tolerance, self.name
        if not search.seconds_left:
            raise LimitError("the time limit was reached before the closest portfolio was found")
        if not (exact and _by_face(goal, search)):
            _by_ceiling(goal, search)


def _by_face(goal: Goal, search: Search) -> bool:
    """Project onto the optimal face. Tell whether that could be done, and gave a point that proves optimal."""
    master = Master(search.problem, search, [goal.difference])
    with suppress(SolverError, InfeasibleError):
        face = _face(master)
        if face is not None and (nearest := project(face, master.watched[0], search.seconds_left)).has_point:
            return search.adopt(master.compiled.point(nearest.y), master.compiled.units(), search.tolerance / 10)
    return False


def _face(master: Master) -> Program | None:
    measures = [term.measure for term in master.terms]
    hinges = [measure for measure in measures if isinstance(measure, Hinge)]
    if not all(isinstance(measure, Hinge) or is_smooth(measure) for measure in measures):
        return None
    inner = Submaster(master, master.program)
    inner.search.tolerance = 1e-9
    if len(hinges) < len(measures):
        solution = Newton(max_steps=60)._iterate(inner)
    elif sum(len(hinge.losses) for hinge in hinges) > ALL_SCENARIOS:
        solution = ActiveSet()._iterate(inner)
    else:
        solution = solve_program(
            master.assemble([Partition(hinge).rows() for hinge in hinges]).program, master.search.seconds_left
        )
    if not solution.has_point or solution.program is None:
        return None
    y, base = solution.y, master.program
    face = optimal_face(solution.program, y, solution.z, 1e-9 if len(hinges) == len(measures) else 1e-6)
    prices = base.P @ y[: base.width] + base.q + base.A.T @ solution.z[: len(base.b)]
    for number, smoother in smoothers_for(master, y, sharp=True).items():
        term = master.terms[number]
        x, matrix = term.argument.at(y), term.argument.matrix
        if face is None or prices[term.column] < 1e-7:
            continue
        if (
            isinstance(term.measure, Entropic)
            and term.measure.tilt(term.measure.losses.outcomes(x)).temperature < 1e-3 * term.unit
        ):
            return None  # At t = 0 the measure has corners and no curvature.
        face = held_still(face, matrix.T @ (matrix.T @ smoother.quadratic(x).hessian).T, y)
    return face


def _by_ceiling(goal: Goal, search: Search) -> None:
    """Minimise the distance with a limit on the objective: the slack, or else as little as the solvers can meet."""
    problem, (optimum, floor, _) = search.problem, search.best
    length = float(np.linalg.norm(search.result()[goal.difference]))
    if not length:
        return
    for margin in (1e-10, 1e-8, search.tolerance / 2):
        ceiling = optimum + goal.slack * abs(optimum) + margin * max(abs(optimum), floor)
        limits = [*problem.constraints, search.sign * problem.objective.expr <= ceiling]
        second = Search(
            cp.Problem(cp.Minimize(cp.sum_squares(goal.difference / length)), limits), time_limit=search.seconds_left
        )
        second.tolerance = min(second.tolerance, 1e-9) if not problem.is_mixed_integer() else second.tolerance
        with suppress(SolverError, InfeasibleError):
            run(second)
            assert second.point is not None
            if second.gap > 1e-4 and not second.seconds_left:
                raise LimitError("the time limit was reached before the closest portfolio was found")
            if second.gap <= 1e-4 and search.adopt(second.point, second.units, goal.slack + search.tolerance):
                return
    raise SolverError("the second stage could not hold the objective at its optimum; allow a little slack")
