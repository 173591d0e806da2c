"""Solve the problem, then minimise the distance with the objective held at its optimum."""

from contextlib import suppress
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import has_integers
from cvxport.conic.program import Program
from cvxport.errors import InfeasibleError, LimitError, SolverError
from cvxport.measures.measure import hints_of
from cvxport.methods.closest.face import (
    confirmed_hessian,
    optimal_face,
    project,
    without_curved_directions,
)
from cvxport.methods.closest.goal import ClosestMethod, Goal
from cvxport.methods.convex.variations import Submaster, solve_planned
from cvxport.methods.master import Master
from cvxport.methods.point_repair import onto_linear_rows
from cvxport.methods.search import Search
from cvxport.methods.subproblem import solve_program
from cvxport.solving.driver import run

#: Up to this many scenarios, the optimal face is found from a program with a row for each one. The
#: faster methods merge scenarios, which hides where a whole group of losses changes sign.
MAX_UNMERGED_SCENARIOS = 2000
#: The relative gap for the first stage, which finds the optimal value. It is small because the
#: error in the distance to the benchmark can be as large as its square root.
FIRST_STAGE_GAP = 1e-8
#: The relative gap for the solve that identifies the optimal face, and for a convex second stage.
FACE_GAP = 1e-9
#: With piecewise linear measures, a multiplier below this, in scaled units, counts as zero.
LINEAR_ZERO_MULTIPLIER = 1e-9
#: With a smooth measure, a multiplier below this, in scaled units, counts as zero.
SMOOTH_ZERO_MULTIPLIER = 1e-6
#: A smooth measure restricts the optimal face only if its scaled multiplier is above this.
MIN_MEASURE_MULTIPLIER = SMOOTH_ZERO_MULTIPLIER / 10
#: The projection onto the optimal face may worsen the objective by the gap tolerance over this.
FACE_LOSS_DIVISOR = 10
#: The fractions by which the second stage may worsen the optimal value. Each is tried in turn until
#: the solvers succeed, and after these, half of the gap tolerance.
OBJECTIVE_MARGINS = (1e-10, 1e-8)
#: The second stage's point is accepted if its relative gap in the squared distance is at most this.
SECOND_STAGE_GAP = 1e-4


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
        # Stage 1: find the optimal value.
        tolerance = search.tolerance
        exact = not goal.slack and not has_integers(search.problem)
        if exact:
            search.tolerance = min(tolerance, FIRST_STAGE_GAP)
        try:
            run(search)
        finally:
            search.tolerance = tolerance
            search.method = self.name
        if not search.seconds_left:
            raise LimitError("the time limit was reached before the closest portfolio was found")

        # Stage 2: among the optimal points, find the closest.
        if not (exact and _by_face(goal, search)):
            _by_objective_limit(goal, search)


def _by_face(goal: Goal, search: Search) -> bool:
    """Project the benchmark onto the optimal face. Return whether the result was accepted."""
    master = Master(search.problem, search, [goal.difference])
    with suppress(SolverError, InfeasibleError):
        if (face := _face(master)) is None:
            return False
        nearest = project(face, master.watched[0], search.seconds_left)
        loss = search.tolerance / FACE_LOSS_DIVISOR
        if not (nearest.has_point and search.adopt(master.compiled.point(nearest.y), loss)):
            return False
        # The solver's error can spoil the proof, as for an optimum of zero beside large terms. Then
        # move the point exactly onto the face, and do not round its small entries afterwards.
        if not search.proven:
            is_off = np.zeros(face.width, dtype=bool)  # Every variable may move.
            y = onto_linear_rows(face, nearest.y, np.ones(face.width), is_off)
            if y is not None:
                search.adopt(master.compiled.point(y, snap=0.0), loss)
        return True
    return False


def _face(master: Master) -> Program | None:
    """A program whose feasible set is the set of optimal points; None if it cannot be built."""
    hints = [hints_of(term.measure) for term in master.terms]
    if not all(each.pieces or each.smooth for each in hints):
        return None

    # Find one accurate primal-dual optimum.
    has_smooth = any(each.smooth for each in hints)
    is_small = sum(each.pieces for each in hints) <= MAX_UNMERGED_SCENARIOS
    inner = Submaster(master, master.program)
    inner.search.tolerance = FACE_GAP
    inner.wants_face = True
    if is_small and not has_smooth and all(each.in_memory for each in hints):
        solution = solve_program(master.complete().program, master.search.seconds_left)
    else:
        solution = solve_planned(inner, "subproblem")
    if not solution.has_point or solution.program is None:
        return None

    # By complementary slackness, a constraint with a positive multiplier binds at every optimum.
    y = solution.y
    zero_multiplier = SMOOTH_ZERO_MULTIPLIER if has_smooth else LINEAR_ZERO_MULTIPLIER
    face = optimal_face(solution.program, y, solution.z, zero_multiplier)
    if face is None:
        return None

    # If a smooth measure has a positive multiplier, optima differ only in its Hessian's null space.
    # That multiplier is the entry, at the epigraph variable, of the master's Lagrangian gradient.
    base = master.program
    gradient = base.P @ y[: base.width] + base.q + base.A.T @ solution.z[: len(base.b)]
    for term, hint in zip(master.terms, hints):
        if hint.smooth and gradient[term.column] > MIN_MEASURE_MULTIPLIER:
            if (hessian := confirmed_hessian(term.measure, term.argument.at(y))) is None:
                return None
            matrix = term.argument.matrix
            face = without_curved_directions(face, matrix.T @ (matrix.T @ hessian).T, y)
    return face


def _by_objective_limit(goal: Goal, search: Search) -> None:
    """Minimise the distance subject to objective ≤ optimum + (slack + margin) · |optimum|.

    The margin is the smallest with which the solvers succeed.
    """
    problem = search.problem
    optimum = search.best.objective
    scale = search.scale
    distance = float(np.linalg.norm(search.result()[goal.difference]))
    if not distance:
        return
    for margin in (*OBJECTIVE_MARGINS, search.tolerance / 2):
        ceiling = optimum + goal.slack * abs(optimum) + margin * scale
        constraints = [*problem.constraints, search.sign * problem.objective.expr <= ceiling]
        # Dividing by the first stage's distance makes this objective at most about 1.
        objective = cp.Minimize(cp.sum_squares(goal.difference / distance))
        second = Search(cp.Problem(objective, constraints), time_limit=search.seconds_left)
        if not has_integers(problem):
            second.tolerance = min(second.tolerance, FACE_GAP)
        with suppress(SolverError, InfeasibleError):
            run(second)
            assert second.point is not None
            if second.gap > SECOND_STAGE_GAP and not second.seconds_left:
                raise LimitError(
                    "the time limit was reached before the closest portfolio was found"
                )
            allowed_loss = goal.slack + search.tolerance
            if second.gap <= SECOND_STAGE_GAP and search.adopt(second.point, allowed_loss):
                return
    raise SolverError(
        "the second stage could not hold the objective at its optimum; allow a little slack"
    )
