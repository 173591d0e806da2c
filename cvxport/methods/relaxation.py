"""Solving a relaxation, which may be unbounded even though the problem is not.

A *ray* is a direction d in which one can go for ever, staying feasible, with qᵀd < 0. If a ray of
the relaxation is not a ray of the true problem, refining the measures' models along it removes it.
"""

from collections.abc import Sequence

import numpy as np

from cvxport.conic.compile.compiled import Compiled
from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.clarabel import solve_clarabel
from cvxport.conic.solvers.dispatch import quickest_first
from cvxport.data.checks import Array
from cvxport.errors import SolverError
from cvxport.measures.models import LowerModel
from cvxport.methods.master import Master
from cvxport.methods.point_repair import onto_linear_rows
from cvxport.methods.search import Search
from cvxport.methods.subproblem import SUBPROBLEM_GAP_FRACTION, solve_program
from cvxport.proof.rays import FAR, MARGIN

#: A direction d, with entries of about 1 in scaled units, is a ray only if qᵀd is below minus this.
#: A smaller descent is a solver's error.
MIN_DESCENT = 1e-9
#: A ray d suggests that the problem is unbounded only if qᵀd is below minus this, in scaled units.
#: A smaller descent could come from the violation that is allowed in a linear constraint.
CLEAR_DESCENT = 1e-7
#: A ray suggests that the problem is unbounded only if the true objective falls along it at least
#: 1 / this as fast as the relaxation's does.
MAX_DESCENT_RATIO = 100
#: An entry of a ray up to this, in scaled units, is a solver's error and is set to zero.
ZERO_RAY_ENTRY = 1e-9
#: A measure's asymptotic slope along a direction d is estimated as ρ(t·d) / t, with this t.
SLOPE_DISTANCE = 1e12
#: The absolute error allowed in a measure's estimated asymptotic slope, in scaled units.
SLOPE_ERROR = 1e-10
#: When a ray must point towards a given point, each entry may differ by this much from that of the
#: point, normalised so that its largest entry is 1.
DIRECTION_ERROR = 1e-4
#: Scaled variables are near 1, so an entry above this is taken as a sign of divergence. It is also
#: the bound on the other entries of a ray whose portfolio entries are prescribed.
LARGE_ENTRY = 1e3


class SuspectedUnbounded(SolverError):
    """A method's suspicion, not yet proven, that the problem is unbounded.

    ``steps`` has a very long step along each candidate ray, in the user's variables, to be
    verified.
    """

    def __init__(self, compiled: Compiled, rays: Sequence[Array]) -> None:
        super().__init__("the problem seems to be unbounded, but that could not be proven")
        self.steps = []
        for ray in rays:
            far = compiled.point(FAR * ray)
            origin = compiled.point(0 * ray)
            self.steps.append({key: far[key] - origin[key] for key in far})


def solve_relaxation(
    master: Master, models: Sequence[LowerModel], interior: bool = False
) -> Solution:
    """Solve the master with these lower models, refining them along a ray while it is unbounded."""
    search = master.search
    while True:
        search.check_time()
        assembly = master.assemble([model.rows() for model in models])
        solution = solve_program(
            assembly.program,
            search.seconds_left,
            SUBPROBLEM_GAP_FRACTION * search.tolerance,
            interior=interior,
            worth=search.worth,
        )
        if not (_has_no_optimum(solution) and block_ray(master, models)):
            return assembly.completed(require_solution(search, assembly.program, solution))


def require_optimum(
    search: Search, compiled: Compiled, program: Program, solution: Solution
) -> Solution:
    """The solution, if it has a point; otherwise raise the error that says why it has none.

    ``program`` must be the whole problem and not a relaxation, so that its rays are the problem's.
    """
    has_diverged = not solution.has_point or np.abs(solution.y).max() > LARGE_ENTRY
    if _has_no_optimum(solution) and has_diverged:
        ones = np.ones(program.width)
        is_likely = solution.status == "unbounded"
        ray = _descending_ray(program, -ones, ones, search.seconds_left, is_likely)
        if ray is not None and program.q @ ray.y < -CLEAR_DESCENT:
            raise SuspectedUnbounded(
                compiled, _rays(program, -ones, ones, ray.y, search.seconds_left)
            )
    return require_solution(search, program, solution)


def block_ray(master: Master, models: Sequence[LowerModel], near: Array | None = None) -> bool:
    """Find a ray of the relaxation, and refine the models along it. Return whether any changed.

    Given a distant point ``near``, only rays that lead towards it are considered. Raises
    SuspectedUnbounded if the true problem seems to be unbounded along the ray too.
    """
    n = master.program.width
    arguments = master.argument_columns
    seconds = master.search.seconds_left
    low, high = np.full(n, -1.0), np.full(n, 1.0)
    if near is not None:
        direction = near[arguments] / (np.abs(near[arguments]).max() or 1.0)
        low, high = LARGE_ENTRY * low, LARGE_ENTRY * high
        low[arguments] = direction - DIRECTION_ERROR
        high[arguments] = direction + DIRECTION_ERROR
    assembly = master.assemble([model.rows() for model in models])
    if (found := _descending_ray(assembly.program, low, high, seconds)) is None:
        return False
    descent = float(assembly.program.q @ found.y)
    ray = assembly.completed(found, ray=True).y[:n]
    _raise_if_true_ray(master, ray, descent, seconds)
    return master.refine(models, SLOPE_DISTANCE * ray)


def _raise_if_true_ray(master: Master, ray: Array, descent: float, seconds: float) -> None:
    """Raise SuspectedUnbounded if a relaxation's ray still descends with the measures' true slopes."""
    slopes = np.array([term.value(SLOPE_DISTANCE * ray) / SLOPE_DISTANCE for term in master.terms])
    # The proof of unboundedness needs a nonlinear constraint to hold with a margin.
    is_curved = np.array([term.measure.cone != "linear" for term in master.terms], dtype=bool)
    slopes += 2 * MARGIN * np.abs(slopes) * is_curved
    if not (slopes < LARGE_ENTRY).all():
        return

    # Fix the ray in the measures' arguments, and make each epigraph variable grow at its slope.
    program = master.program
    arguments = master.argument_columns
    low, high = np.full(program.width, -LARGE_ENTRY), np.full(program.width, LARGE_ENTRY)
    low[arguments] = high[arguments] = ray[arguments]
    low[[term.column for term in master.terms]] = slopes - SLOPE_ERROR
    true_ray = _descending_ray(program, low, high, seconds)
    required_descent = min(descent / MAX_DESCENT_RATIO, -CLEAR_DESCENT)
    if true_ray is not None and program.q @ true_ray.y < required_descent:
        raise SuspectedUnbounded(master.compiled, _rays(program, low, high, true_ray.y, seconds))


def _descending_ray(
    program: Program, low: Array, high: Array, seconds: float, is_likely: bool = False
) -> Solution | None:
    """The steepest ray whose leading entries are between ``low`` and ``high``; None if none.

    If a ray ``is_likely`` to exist, even a point at which the solver gave up is returned. Any ray
    is verified before the problem is called unbounded.
    """
    directions = program.recession().boxed(np.arange(len(low)), low, high)
    for answer in quickest_first(directions, seconds):
        if answer.has_point or answer.status == "infeasible":
            is_solved = answer.status == "optimal" or answer.shortfall == "almost solved"
            is_usable = answer.has_point and (is_likely or is_solved)
            return answer if is_usable and program.q @ answer.y < -MIN_DESCENT else None
    return None


def _rays(
    program: Program, low: Array, high: Array, steepest: Array, seconds: float
) -> list[Array]:
    """Candidate rays for a proof of unboundedness, each projected onto the linear constraints.

    The steepest ray lies on the boundary of any nonlinear cone, where the proof may fail. So with
    such cones there is a second candidate, half as steep and well inside them.
    """
    cone = program.recession()
    rays = [steepest]
    if not program.is_polyhedral:
        directions = cone.boxed(np.arange(len(low)), low, high)
        half_descent = np.array([program.q @ steepest / 2])
        half_as_steep = directions.restricted([program.q[None]], [half_descent])
        central = solve_clarabel(half_as_steep.feasibility_problem(), seconds)
        if central.has_point:
            rays.append(central.y)
    cleaned = []
    for ray in rays:
        is_noise = np.abs(ray) <= ZERO_RAY_ENTRY
        ray = np.where(is_noise, 0.0, ray)
        repaired = onto_linear_rows(cone, ray, np.ones(len(ray)), is_noise)
        cleaned.append(ray if repaired is None else repaired)
    return cleaned


def _has_no_optimum(solution: Solution) -> bool:
    return solution.status in ("unbounded", "inaccurate", "failed") and solution.bound == -np.inf


def require_solution(search: Search, program: Program, solution: Solution) -> Solution:
    """The solution, if it has a point. Otherwise raise InfeasibleError, LimitError or SolverError.

    A solver that fails or diverges often cannot tell that the program is infeasible. So in that
    case the constraints are solved again without the objective.
    """
    # A first attempt that almost succeeded is retried in better units, so it needs no diagnosis.
    is_first_attempt = search.guess.ease and search.guess.units is None
    will_retry = is_first_attempt and solution.has_point and solution.shortfall == "almost solved"
    may_be_infeasible = not solution.has_point or search.point is None
    if _has_no_optimum(solution) and may_be_infeasible and not will_retry:
        constraints = program.feasibility_problem()
        tests = [constraints]
        if not program.is_polyhedral:
            # Try the linear rows first: their certificate of infeasibility is the easier to verify.
            linear_part = constraints.keeping(program.rows("zero") | program.rows("nonnegative"))
            tests.insert(0, linear_part.relaxed())
        for test in tests:
            attempt = solve_program(test, search.seconds_left)
            if attempt.is_infeasible:
                return search.require_point(attempt)
    return search.require_point(solution)
