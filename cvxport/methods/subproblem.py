"""Solving one cone program, and getting from the judge the bound that the solver's answer proves."""

from dataclasses import replace
from itertools import chain, islice

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.dense import ACCURATE, LENIENCE, has_dense_block
from cvxport.conic.solvers.dispatch import quickest_first, solve_named
from cvxport.data.checks import Array
from cvxport.methods.dual_repair import repairs
from cvxport.proof.bounds import Lagrangian, Tangent, proves_infeasible

#: In scaled units: a bound within this of the objective needs no mending, nor does a ``rough`` one
#: within ROUGH_GAP.
CLOSE, ROUGH_GAP = 1e-10, 1e-6
#: A dual point that leaves a free variable a slope above this is not near enough to mend.
HOPELESS = 1e-4
#: A variable whose range is wider than this cannot pay for a solver's residual.
WIDE_RANGE = 1e3
#: The ways to mend a dual point, in turn: which multipliers count as zero, and whether to flatten
#: every variable. Too high a threshold loses multipliers that matter, and too low a one keeps
#: noise.
REPAIRS = ((1e-8, False), (1e-10, False), (1e-8, True), (0.0, False), (1e-6, True))
#: A bound that is only a hair below zero gets this many repairs. After that a solve of its own is
#: quicker.
TRIES_FOR_ZERO = 3
#: A solver's own tree search keeps its rows to about this, so its bound is lowered by this share.
TREE_ERROR = 2e-7
#: The gap at which a solver's own tree search stops, unless it is told another.
TREE_GAP = 1e-5
#: With a big-M of more than this many times the amount that it switches, a tree search can cut off
#: the optimum.
HUGE_BIG_M = 1e6


def solve_program(
    program: Program,
    seconds: float,
    gap: float = TREE_GAP,
    rough: bool = False,
    interior: bool = False,
    worth: float = -np.inf,
    solvers: int | None = None,
) -> Solution:
    """Solve with the quickest solver whose answer the judge accepts, trying all or this many
    ``solvers``.

    ``gap`` is where to stop with integers. A ``rough`` solve settles for seven digits, in half the
    time. With ``interior``, our own interior-point solver is the first to try. A bound below
    ``worth`` is of no use.
    """
    if program.integers.size:
        return judged(
            program,
            solve_named("HIGHS" if program.is_linear else "SCIP", program, seconds, {}, gap),
        )
    best, accuracy = Solution("failed"), min(gap / 250, ACCURATE)
    close = max(accuracy, CLOSE) if interior or has_dense_block(program) else CLOSE
    for answer in islice(quickest_first(program, seconds, rough, accuracy, interior), solvers):
        solution = judged(program, answer, ROUGH_GAP / 10 if rough else close, worth)
        if solution.is_infeasible or solution.status in ("unbounded", "limit"):
            return solution
        if (
            solution.status == "optimal"
            and solution.has_point
            and program.objective(solution.y) < worth
        ):
            return solution
        allowed = ROUGH_GAP if rough or solution.status == "optimal" else min(ROUGH_GAP, gap)
        if solution.has_point and _loss(program, solution.y, solution.bound) <= allowed:
            return solution
        best = max(solution, best, key=lambda each: (each.has_point, each.bound))
    return best


def judged(
    program: Program,
    solution: Solution,
    close: float = CLOSE,
    worth: float = -np.inf,
    enough: float = np.inf,
) -> Solution:
    """The solution with the bound that it proves. A claim of infeasibility that proves nothing is a
    failure.

    The dual point is mended if it has to be, unless the bound is ``enough`` already or would stay
    below ``worth``.
    """
    if solution.bound > -np.inf:  # It is from a solver's own tree search, and is taken on trust.
        if big_m_entries(program, HUGE_BIG_M).size:
            return replace(
                solution,
                bound=-np.inf,
                detail=f"{solution.status}, but a big-M is too large to trust that",
            )
        margin = (
            0.0 if solution.is_infeasible else TREE_ERROR * abs(solution.bound - program.offset)
        )
        return replace(solution, bound=solution.bound - margin, is_trusted=True)
    if solution.status == "infeasible":
        if _is_refuted(program, solution.z):
            return replace(solution, bound=np.inf)
        return Solution(
            "failed",
            detail=f"{solution.detail or 'infeasible'}, but its certificate does not check",
        )
    if (
        not solution.has_point
        or len(solution.z) != len(program.b)
        or not np.isfinite(solution.z).all()
    ):
        return solution

    _, z, tangent = mended(_lagrangian(program, close), solution, close, worth, enough)
    return replace(
        solution, z=program.completed_dual(solution.y, z), bound=tangent.bound, program=program
    )


def _lagrangian(program: Program, close: float) -> Lagrangian:
    # Looking for tighter ranges takes many passes over A.
    is_costly = close > CLOSE or has_dense_block(program)
    return Lagrangian(program, acceptable_loss=LENIENCE * min(close, ACCURATE) * is_costly)


def big_m_entries(program: Program, ratio: float) -> Array:
    """The stored entries of A at which an integer outweighs, by this ratio, all the other variables
    of its row.
    """
    sizes, is_whole = np.abs(program.A.data), np.isin(program.A.indices, program.integers)
    others = np.bincount(program.entry_rows, sizes * ~is_whole, len(program.b))[program.entry_rows]
    return np.flatnonzero(is_whole & (others > 0) & (sizes > ratio * others))


def mended(
    lagrangian: Lagrangian,
    solution: Solution,
    close: float = CLOSE,
    worth: float = -np.inf,
    enough: float = np.inf,
) -> tuple[Array, Array, Tangent]:
    """The point and the multipliers, the solution's own or repaired, whose tangent proves most; and
    that tangent.
    """
    program, y, z = lagrangian.program, solution.y, solution.z
    best = y, z, (tangent := lagrangian.tangent(y, z))
    is_hopeless = np.abs(tangent.slope[np.isinf(tangent.corrections)]).max(initial=0) > HOPELESS
    if (
        tangent.value < worth
        or tangent.bound > enough
        or is_hopeless
        or _is_paid(tangent, program, close)
    ):
        return best
    is_wide = lagrangian.ranges[1] - lagrangian.ranges[0] > WIDE_RANGE
    mends = chain.from_iterable(
        repairs(program, y, z, least, is_wide | every) for least, every in REPAIRS
    )
    for anchor, repaired in islice(mends, TRIES_FOR_ZERO if -close < tangent.bound < 0 else None):
        attempts = [(anchor, repaired, lagrangian.tangent(anchor, repaired))]
        if -close < attempts[0][2].bound < 0:  # At the origin there is no rounding to allow for.
            attempts.append((0 * anchor, repaired, lagrangian.tangent(0 * anchor, repaired)))
        best = max(best, *attempts, key=lambda each: each[2].bound)
        if _is_paid(best[2], program, close):
            break
    return best


def _is_paid(tangent: Tangent, program: Program, close: float) -> bool:
    """Whether the slopes that are left cost so little that mending them would gain nothing."""
    # The optimum may be exactly zero, which takes multipliers that are.
    if -close < tangent.bound < 0:
        return False
    return bool(
        tangent.corrections.sum() <= 100 * close * max(abs(tangent.value - program.offset), 0.01)
    )


def _loss(program: Program, y: Array, bound: float) -> float:
    with np.errstate(all="ignore"):
        return abs(program.objective(y) - bound) / max(
            abs(program.objective(y) - program.offset), 1.0
        )


def _is_refuted(program: Program, z: Array) -> bool:
    if not (len(z) == len(program.b) and np.isfinite(z).all() and z.any()):
        return proves_infeasible(program, None)
    z, origin, constraints = (
        z / np.abs(z).max(),
        np.zeros(program.width),
        program.feasibility_problem(),
    )
    attempts = (
        repairs(constraints, origin, z, threshold, origin == 0) for threshold, _ in REPAIRS[2:]
    )
    return proves_infeasible(program, z) or any(
        proves_infeasible(program, z) for _, z in chain.from_iterable(attempts)
    )
