"""Solving one cone program, and turning the solver's multipliers into a proven lower bound.

By weak duality the bound is the Lagrangian's value, less a correction for each variable's dual
residual (see ``proof/bounds.py``). If the corrections are large, the multipliers are repaired.
"""

from dataclasses import replace
from itertools import chain, islice

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.dense import ACCURATE, SLOW_PROGRESS_FACTOR, has_dense_block
from cvxport.conic.solvers.dispatch import quickest_first, solve_named
from cvxport.data.checks import Array
from cvxport.methods.dual_repair import repairs
from cvxport.methods.trust import with_trusted_bound
from cvxport.proof.bounds import Lagrangian, Tangent, proves_infeasible

#: A subproblem is solved to this fraction of the user's gap tolerance, so that its own error leaves
#: most of the tolerance unused.
SUBPROBLEM_GAP_FRACTION = 0.25
#: Our interior-point solver is asked for an accuracy at least this many times finer than the gap.
GAP_OVER_ACCURACY = 250
#: The accuracy expected of a solver's objective value, in scaled units, unless another is given.
DEFAULT_ACCURACY = 1e-10
#: A solver's answer is accepted, and no other solver is tried, if its proven bound is within this
#: relative distance of its objective.
ACCEPTED_GAP = 1e-6
#: The accuracy expected of a fast, low-accuracy solve, in scaled units: about seven digits.
LOW_ACCURACY = ACCEPTED_GAP / 10
#: Multipliers need no repair if their dual residual lowers the bound by a fraction of the objective
#: that is at most this many times the solver's accuracy.
LOSS_OVER_ACCURACY = 100
#: In scaled units, the least objective value by which a bound's loss is divided to make it
#: relative. Otherwise an objective near zero would always call for a repair of the multipliers.
MIN_OBJECTIVE_SCALE = 0.01
#: Multipliers are too inaccurate to repair if they leave a dual residual above this, in scaled
#: units, on a variable with an infinite range.
MAX_REPAIRABLE_RESIDUAL = 1e-4
#: A bound loses up to |dual residual| × range for each variable. So a repair removes the residual
#: of every variable whose range, in scaled units, is wider than this.
WIDE_RANGE = 1e3
#: The settings with which to repair multipliers, tried in turn. Each is (the threshold below which
#: a multiplier is zero, whether to remove the dual residual of all variables or only of those with
#: wide ranges). Too high a threshold loses multipliers that matter, and too low a one keeps noise.
REPAIRS = ((1e-8, False), (1e-10, False), (1e-8, True), (0.0, False), (1e-6, True))
#: The thresholds below which a multiplier is zero, tried in turn on a certificate of infeasibility.
CERTIFICATE_THRESHOLDS = (1e-8, 0.0, 1e-6)
#: The most repair steps spent on raising a bound from just below zero to exactly zero. Beyond this
#: a separate solve, ``polish.proves_zero``, is quicker.
MAX_REPAIRS_NEAR_ZERO = 3
#: The default relative gap at which an integer solver (HiGHS or SCIP) stops.
TREE_GAP = 1e-5


def solve_program(
    program: Program,
    seconds: float,
    gap: float = TREE_GAP,
    rough: bool = False,
    interior: bool = False,
    worth: float = -np.inf,
    solvers: int | None = None,
) -> Solution:
    """Try the solvers, quickest first, until one's answer proves a bound near its objective.

    ``gap`` is the relative gap wanted. A ``rough`` solve settles for seven digits, in half the
    time. With ``interior``, our own interior-point solver is tried first. ``worth`` is the least
    bound that is of use to the caller, and ``solvers`` is the most solvers to try.
    """
    if program.integers.size:
        solver = "HIGHS" if program.is_linear else "SCIP"
        return judged(program, solve_named(solver, program, seconds, {}, gap))

    requested_accuracy = min(gap / GAP_OVER_ACCURACY, ACCURATE)
    if rough:
        accuracy = LOW_ACCURACY
    elif interior or has_dense_block(program):
        accuracy = max(requested_accuracy, DEFAULT_ACCURACY)
    else:
        accuracy = DEFAULT_ACCURACY

    best = Solution("failed")
    answers = quickest_first(program, seconds, rough, requested_accuracy, interior)
    for answer in islice(answers, solvers):
        solution = judged(program, answer, accuracy, worth)
        if solution.is_infeasible or solution.status in ("unbounded", "limit"):
            return solution
        if solution.has_point:
            is_optimal = solution.status == "optimal"
            if is_optimal and program.objective(solution.y) < worth:
                return solution  # No solver could prove a bound as high as ``worth``.
            allowed = ACCEPTED_GAP if rough or is_optimal else min(ACCEPTED_GAP, gap)
            if _relative_gap(program, solution.y, solution.bound) <= allowed:
                return solution
        best = max(solution, best, key=lambda each: (each.has_point, each.bound))
    return best


def judged(
    program: Program,
    solution: Solution,
    accuracy: float = DEFAULT_ACCURACY,
    worth: float = -np.inf,
    enough: float = np.inf,
) -> Solution:
    """The solution, with the lower bound that its multipliers prove.

    ``accuracy`` is the solver's. The multipliers are repaired if need be, unless the bound is
    already above ``enough`` or would stay below ``worth``. A claim of infeasibility gets the bound
    +∞ if its certificate is valid, and otherwise becomes a failure.
    """
    if solution.bound > -np.inf:  # Only an integer solver sets a bound itself.
        return with_trusted_bound(program, solution)
    if solution.status == "infeasible":
        if _is_certificate(program, solution.z):
            return replace(solution, bound=np.inf)
        detail = f"{solution.detail or 'infeasible'}, but its certificate does not check"
        return Solution("failed", detail=detail)
    if not (solution.has_point and _is_dual_vector(program, solution.z)):
        return solution

    _, z, tangent = best_dual_repair(
        _lagrangian(program, accuracy), solution, accuracy, worth, enough
    )
    z = program.completed_dual(solution.y, z)
    return replace(solution, z=z, bound=tangent.bound, program=program)


def _is_dual_vector(program: Program, z: Array) -> bool:
    """Whether z has a finite entry for each row of the program."""
    return len(z) == len(program.b) and bool(np.isfinite(z).all())


def _lagrangian(program: Program, accuracy: float) -> Lagrangian:
    # Tightening the variables' ranges improves the bound, but takes many passes over A. If A is
    # dense or the solve was of low accuracy, accept a slightly weaker bound instead.
    accepts_loss = accuracy > DEFAULT_ACCURACY or has_dense_block(program)
    loss = SLOW_PROGRESS_FACTOR * min(accuracy, ACCURATE) if accepts_loss else 0.0
    return Lagrangian(program, acceptable_loss=loss)


def best_dual_repair(
    lagrangian: Lagrangian,
    solution: Solution,
    accuracy: float = DEFAULT_ACCURACY,
    worth: float = -np.inf,
    enough: float = np.inf,
) -> tuple[Array, Array, Tangent]:
    """The (y, z, Lagrangian's tangent) with the best bound, among the solution and its repairs.

    The other arguments are those of ``judged``.
    """
    program = lagrangian.program
    y, z = solution.y, solution.z
    tangent = lagrangian.tangent(y, z)
    best = (y, z, tangent)

    # Skip the repair if it is not needed, or cannot succeed.
    free_residual = np.abs(tangent.slope[np.isinf(tangent.corrections)]).max(initial=0)
    is_futile = tangent.value < worth or free_residual > MAX_REPAIRABLE_RESIDUAL
    if is_futile or tangent.bound > enough or _is_tight(tangent, program, accuracy):
        return best

    low, high = lagrangian.ranges
    is_wide = high - low > WIDE_RANGE
    candidates = chain.from_iterable(
        repairs(program, y, z, threshold, is_wide | on_all) for threshold, on_all in REPAIRS
    )
    max_steps = MAX_REPAIRS_NEAR_ZERO if -accuracy < tangent.bound < 0 else None
    for new_y, new_z in islice(candidates, max_steps):
        tangent = lagrangian.tangent(new_y, new_z)
        attempts = [(new_y, new_z, tangent)]
        if -accuracy < tangent.bound < 0:
            # A tangent at the origin needs no allowance for rounding in y, so may prove exactly 0.
            origin = 0 * new_y
            attempts.append((origin, new_z, lagrangian.tangent(origin, new_z)))
        best = max(best, *attempts, key=lambda each: each[2].bound)
        if _is_tight(best[2], program, accuracy):
            break
    return best


def _is_tight(tangent: Tangent, program: Program, accuracy: float) -> bool:
    """Whether the dual residual lowers the bound so little that a repair would gain nothing."""
    # A bound just below zero is not enough: an optimum of exactly zero needs a bound of zero.
    if -accuracy < tangent.bound < 0:
        return False
    scale = max(abs(tangent.value - program.offset), MIN_OBJECTIVE_SCALE)
    return bool(tangent.corrections.sum() <= LOSS_OVER_ACCURACY * accuracy * scale)


def _relative_gap(program: Program, y: Array, bound: float) -> float:
    with np.errstate(all="ignore"):
        objective = program.objective(y)
        return abs(objective - bound) / max(abs(objective - program.offset), 1.0)


def _is_certificate(program: Program, z: Array) -> bool:
    """Whether z, or a repair of it, is a Farkas certificate that the program is infeasible."""
    if not (_is_dual_vector(program, z) and z.any()):
        return proves_infeasible(program, None)
    z = z / np.abs(z).max()
    if proves_infeasible(program, z):
        return True
    constraints = program.feasibility_problem()
    origin = np.zeros(program.width)
    every_variable = np.ones(program.width, dtype=bool)
    return any(
        proves_infeasible(program, repaired)
        for threshold in CERTIFICATE_THRESHOLDS
        for _, repaired in repairs(constraints, origin, z, threshold, every_variable)
    )
