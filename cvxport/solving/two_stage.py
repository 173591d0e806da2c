"""Solve the problem, then minimise the distance with the objective held at its optimum."""

from contextlib import suppress
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import has_integers
from cvxport.conic.program import Program
from cvxport.errors import InfeasibleError, LimitError, SolverError
from cvxport.measures.measure import hints_of
from cvxport.methods.closest.face import confirmed_hessian, held_still, optimal_face, project
from cvxport.methods.closest.goal import ClosestMethod, Goal
from cvxport.methods.convex.variations import Submaster, solve_planned
from cvxport.methods.master import Master
from cvxport.methods.search import Search
from cvxport.methods.subproblem import solve_program
from cvxport.solving.driver import run

#: Up to this many scenarios get a row each. Merged ones hide where a whole group of losses changes
#: sign.
ALL_SCENARIOS = 2000
#: The gaps to which the first stage and the face are solved. The distance is only as good as their
#: square root.
FIRST_GAP, FACE_GAP = 1e-8, 1e-9
#: In scaled units, the multipliers of a curved problem are noise below this.
CURVED_NOISE = 1e-6
#: The shares of the optimum that the second stage may give up, tried in turn, and the gap at which
#: it counts as solved.
MARGINS, SECOND_GAP = (1e-10, 1e-8), 1e-4


@dataclass(frozen=True)
class TwoStage(ClosestMethod):
    """The default method of ``solve_closest``, which finds the optimum first and the closest point
    second.

    It is for any problem that ``solve`` takes, and both stages use the fast methods. The second
    projects the benchmark on the optimal face where it can. Otherwise, as with a ``slack`` or
    integers, it minimises the distance under a limit on the objective. The method has no settings,
    and its name is ``"two-stage"``.

    Examples
    --------
    The least variance is 0.008, at 80% in bonds. Allowing a quarter more brings that down to 60%.

    >>> moments = cx.Moments(pd.Series({"bonds": 0.03, "stocks": 0.08}), np.diag([0.01, 0.04]))
    >>> w = cx.Weights(moments.assets)
    >>> problem = cp.Problem(cp.Minimize(cx.variance(w, moments)), [cp.sum(w) == 1])
    >>> cx.solve_closest(problem, w, [0.5, 0.5], cx.TwoStage(), slack=0.25)[w].round(3).to_dict()
    {'bonds': 0.6, 'stocks': 0.4}
    """

    name = "two-stage"

    def _obstacle(self, problem: cp.Problem, goal: Goal) -> str | None:
        return None

    def _project(self, goal: Goal, search: Search) -> None:
        problem, tolerance = search.problem, search.tolerance
        exact = not goal.slack and not has_integers(problem)
        search.tolerance = min(tolerance, FIRST_GAP) if exact else tolerance
        try:
            run(search)
        finally:
            search.tolerance, search.method = tolerance, self.name
        if not search.seconds_left:
            raise LimitError("the time limit was reached before the closest portfolio was found")
        if not (exact and _by_face(goal, search)):
            _by_ceiling(goal, search)


def _by_face(goal: Goal, search: Search) -> bool:
    """Project onto the optimal face. Tell whether that could be done, and gave a point that proves
    optimal.
    """
    master = Master(search.problem, search, [goal.difference])
    with suppress(SolverError, InfeasibleError):
        face = _face(master)
        if (
            face is not None
            and (nearest := project(face, master.watched[0], search.seconds_left)).has_point
        ):
            return search.adopt(master.compiled.point(nearest.y), search.tolerance / 10)
    return False


def _face(master: Master) -> Program | None:
    hints = [hints_of(term.measure) for term in master.terms]
    if not all(each.pieces or each.smooth for each in hints):
        return None
    is_curved, inner = any(each.smooth for each in hints), Submaster(master, master.program)
    inner.search.tolerance, inner.wants_face = FACE_GAP, True
    if (
        is_curved
        or sum(each.pieces for each in hints) > ALL_SCENARIOS
        or not all(each.in_memory for each in hints)
    ):
        solution = solve_planned(inner, "subproblem")
    else:
        whole = master.complete().program
        solution = solve_program(whole, master.search.seconds_left)
    if not solution.has_point or solution.program is None:
        return None
    y, base = solution.y, master.program
    face = optimal_face(solution.program, y, solution.z, CURVED_NOISE if is_curved else FACE_GAP)
    prices = base.P @ y[: base.width] + base.q + base.A.T @ solution.z[: len(base.b)]
    for term, each in zip(master.terms, hints):
        if face is not None and each.smooth and prices[term.column] > CURVED_NOISE / 10:
            hessian, matrix = (
                confirmed_hessian(term.measure, term.argument.at(y)),
                term.argument.matrix,
            )
            face = (
                None if hessian is None else held_still(face, matrix.T @ (matrix.T @ hessian).T, y)
            )
    return face


def _by_ceiling(goal: Goal, search: Search) -> None:
    """Minimise the distance with a limit on the objective: the slack, or else as little as the
    solvers can meet.
    """
    problem, (optimum, floor, *_) = search.problem, search.best
    length = float(np.linalg.norm(search.result()[goal.difference]))
    if not length:
        return
    for margin in (*MARGINS, search.tolerance / 2):
        ceiling = optimum + goal.slack * abs(optimum) + margin * max(abs(optimum), floor)
        limits = [*problem.constraints, search.sign * problem.objective.expr <= ceiling]
        second = Search(
            cp.Problem(cp.Minimize(cp.sum_squares(goal.difference / length)), limits),
            time_limit=search.seconds_left,
        )
        second.tolerance = (
            min(second.tolerance, FACE_GAP) if not has_integers(problem) else second.tolerance
        )
        with suppress(SolverError, InfeasibleError):
            run(second)
            assert second.point is not None
            if second.gap > SECOND_GAP and not second.seconds_left:
                raise LimitError(
                    "the time limit was reached before the closest portfolio was found"
                )
            if second.gap <= SECOND_GAP and search.adopt(
                second.point, goal.slack + search.tolerance
            ):
                return
    raise SolverError(
        "the second stage could not hold the objective at its optimum; allow a little slack"
    )
