"""Solving a relaxation, which may be unbounded though the problem is not."""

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
from cvxport.methods.subproblem import solve_program
from cvxport.proof.rays import FAR, MARGIN

#: In scaled units: a direction that lowers the objective by less than this is a solver's error.
LEAST_DESCENT = 1e-9
#: One that lowers it by less than this could owe that to the error which the judge allows in a
#: linear constraint.
CLEAR_DESCENT = 1e-7
#: How far along a direction a measure is evaluated to learn its slope there, and the error allowed
#: in that slope.
DISTANT, SLOPE_ERROR = 1e12, 1e-10
#: A direction towards a distant point may differ from it by this much. Other variables get a box
#: this much wider.
HEADING_ERROR, WIDE = 1e-4, 1e3


class EndlessDescent(SolverError):
    """A method's belief that the problem is unbounded, with far steps in a few directions for the
    judge to rule on.
    """

    def __init__(self, compiled: Compiled, rays: Sequence[Array]) -> None:
        super().__init__("the problem seems to be unbounded, but that could not be proven")
        self.steps = []
        for ray in rays:
            far, origin = compiled.point(FAR * ray), compiled.point(0 * ray)
            self.steps.append({key: far[key] - origin[key] for key in far})


def solve_relaxation(
    master: Master, models: Sequence[LowerModel], interior: bool = False
) -> Solution:
    """Solve the master with these lower models. While it is unbounded, refine them along the way
    out.
    """
    search = master.search
    while True:
        search.check_time()
        assembly = master.assemble([model.rows() for model in models])
        solution = solve_program(
            assembly.program,
            search.seconds_left,
            search.tolerance / 4,
            interior=interior,
            worth=search.worth,
        )
        if not (_has_no_optimum(solution) and block_ray(master, models)):
            return assembly.completed(require_solution(search, assembly.program, solution))


def require_optimum(
    search: Search, compiled: Compiled, program: Program, solution: Solution
) -> Solution:
    """The solution of a program that is the whole problem, if it has a point; otherwise why it has
    none.
    """
    if _has_no_optimum(solution):
        ones = np.ones(program.width)
        is_far_out = not solution.has_point or np.abs(solution.y).max() > WIDE
        is_likely = solution.status == "unbounded"
        ray = (
            _descending_ray(program, -ones, ones, search.seconds_left, is_likely)
            if is_far_out
            else None
        )
        if ray is not None and program.q @ ray.y < -CLEAR_DESCENT:
            raise EndlessDescent(compiled, _rays(program, -ones, ones, ray.y, search.seconds_left))
    return require_solution(search, program, solution)


def block_ray(master: Master, models: Sequence[LowerModel], near: Array | None = None) -> bool:
    """Find a direction in which the relaxation falls for ever, and refine the models along it.

    Raises EndlessDescent if the true problem seems to fall that way too. Returns False if there is
    no such direction, or, given a distant point ``near``, none that leads towards it.
    """
    width, arguments, seconds = (
        master.program.width,
        master.argument_columns,
        master.search.seconds_left,
    )
    low, high = np.full(width, -1.0), np.full(width, 1.0)
    if near is not None:
        heading = near[arguments] / (np.abs(near[arguments]).max() or 1.0)
        low, high = WIDE * low, WIDE * high
        low[arguments], high[arguments] = heading - HEADING_ERROR, heading + HEADING_ERROR
    assembly = master.assemble([model.rows() for model in models])
    if (found := _descending_ray(assembly.program, low, high, seconds)) is None:
        return False
    descent = assembly.program.q @ found.y
    ray = assembly.completed(found, ray=True).y[:width]

    # The ray is real if it can be completed with the measures' true slopes in place of their
    # models'.
    slopes = np.array([term.value(DISTANT * ray) / DISTANT for term in master.terms])
    is_curved = np.array([term.measure.cone != "linear" for term in master.terms], dtype=bool)
    slopes += 2 * MARGIN * np.abs(slopes) * is_curved  # The judge wants a margin on these.
    low, high = np.full(width, -WIDE), np.full(width, WIDE)
    low[arguments] = high[arguments] = ray[arguments]
    low[[term.column for term in master.terms]] = slopes - SLOPE_ERROR
    true = _descending_ray(master.program, low, high, seconds) if (slopes < WIDE).all() else None
    if true is not None and master.program.q @ true.y < min(descent / 100, -CLEAR_DESCENT):
        raise EndlessDescent(master.compiled, _rays(master.program, low, high, true.y, seconds))
    return master.refine(models, DISTANT * ray)


def _descending_ray(
    program: Program, low: Array, high: Array, seconds: float, is_likely: bool = False
) -> Solution | None:
    """The steepest direction of endless descent whose first entries are within these limits, if
    there is one.

    Where one ``is_likely``, a point at which the solver gave up is worth showing to the judge.
    """
    directions = program.recession().boxed(np.arange(len(low)), low, high)
    for answer in quickest_first(directions, seconds):
        if answer.has_point or answer.status == "infeasible":
            is_sound = answer.has_point and (
                is_likely or answer.status == "optimal" or answer.shortfall == "almost solved"
            )
            return answer if is_sound and program.q @ answer.y < -LEAST_DESCENT else None
    return None


def _rays(
    program: Program, low: Array, high: Array, steepest: Array, seconds: float
) -> list[Array]:
    """The steepest ray and, since that runs along the edge of a curved cone, one half as steep that
    is well inside.

    Each is put on the linear rows to the last digit, as the judge asks.
    """
    cone, rays = program.recession(), [steepest]
    if not program.is_polyhedral:
        directions = cone.boxed(np.arange(len(low)), low, high)
        half_as_steep = directions.restricted(
            [program.q[None]], [np.array([program.q @ steepest / 2])]
        )
        central = solve_clarabel(half_as_steep.feasibility_problem(), seconds)
        rays += [central.y] if central.has_point else []
    cleaned = []
    for ray in rays:
        is_noise = np.abs(ray) <= LEAST_DESCENT
        ray = np.where(is_noise, 0.0, ray)
        repaired = onto_linear_rows(cone, ray, np.ones(len(ray)), is_noise)
        cleaned.append(ray if repaired is None else repaired)
    return cleaned


def _has_no_optimum(solution: Solution) -> bool:
    return solution.status in ("unbounded", "inaccurate", "failed") and solution.bound == -np.inf


def require_solution(search: Search, program: Program, solution: Solution) -> Solution:
    """A solver that finds no point, or runs off, often cannot tell why. Without the objective it
    can.

    A first attempt that nearly succeeds is not worth that solve, since another will follow in
    better units.
    """
    is_near = (
        solution.has_point
        and solution.shortfall == "almost solved"
        and search.guess.ease
        and search.guess.units is None
    )
    if (
        _has_no_optimum(solution)
        and (not solution.has_point or search.point is None)
        and not is_near
    ):
        constraints = program.feasibility_problem()
        linear_part = constraints.keeping(program.rows("zero") | program.rows("nonnegative"))
        for each in (
            [constraints] if program.is_polyhedral else [linear_part.relaxed(), constraints]
        ):
            if (attempt := solve_program(each, search.seconds_left)).is_infeasible:
                return search.require_point(attempt)
    return search.require_point(solution)
