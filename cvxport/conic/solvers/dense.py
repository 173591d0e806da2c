"""Our own interior-point solver, for programs with a dense block, on which a sparse solver is slow."""

import time
from itertools import islice

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.logarithms import Logarithms
from cvxport.conic.solvers.interior.mehrotra import Curvature, Iterate, Mehrotra
from cvxport.conic.solvers.interior.newton_system import FEW, TooLarge
from cvxport.data.checks import Array
from cvxport.data.sparse import row_numbers

#: With fewer entries than this in its long rows, Clarabel solves a program before NumPy has got
#: going.
DENSE_ENTRIES = 2500
#: Each cone that is not linear adds to the dense system, which may have MOST_ORDER rows.
MOST_CONES, MOST_ORDER = 12, 4000
#: It stops at this gap and infeasibility, or at LENIENCE times it if the going is slow. If it can
#: get no further, USABLE is still worth showing to the judge.
ACCURATE, LENIENCE, USABLE = 1e-9, 30, 1e-6
#: It has stalled after this many steps that did not halve the error; or after the first, once that
#: is below NEAR.
PATIENCE, NEAR, MOST_STEPS = 15, 1e-8, 120
#: An error this large means that the iterates are running away. So does a point this far out, once
#: they are slow.
RUNAWAY, FAR_OUT, SLOW_STEPS = 1e10, 1e5, 4


def has_dense_block(program: Program, curved: int = 0) -> bool:
    """Whether this solver is the one to try. ``curved`` variables are to get a dense Hessian as
    well.
    """
    lengths = np.concatenate([np.diff(program.A.indptr), np.diff(program.P.indptr)])
    return bool(lengths[lengths > FEW].sum() + curved**2 >= DENSE_ENTRIES)


def has_few_cones(program: Program) -> bool:
    """Whether, besides linear rows, there are only a few second-order and entropic cones."""
    curved = [run for run in program.cones if run.kind not in ("zero", "nonnegative")]
    return (
        sum(run.count if run.kind in ("second-order", "entropic") else np.inf for run in curved)
        <= MOST_CONES
    )


def solve_dense(
    program: Program,
    seconds: float,
    added: tuple[Array, Array] | None = None,
    accuracy: float = ACCURATE,
) -> Solution:
    """Solve a program without integers, with a Hessian ``added`` to P on some columns.

    It takes linear rows, a few second-order or entropic cones, and logarithms in the objective. On
    any other program it fails, as it does where there is no optimum: another solver must then say
    why.
    """
    logarithms = Logarithms.of(program)
    plain = program if logarithms is None else logarithms.program
    if not has_few_cones(plain):
        return Solution("failed", detail="the interior-point solver does not take these cones")
    try:
        method = Mehrotra(
            plain, curvature_of(plain, added), logarithms.floors if logarithms else None, MOST_ORDER
        )
    except TooLarge:
        return Solution(
            "failed", detail="the interior-point solver's dense system would be too large"
        )
    # Where there is no optimum the iterates run off, and overflow is how they end.
    with np.errstate(all="ignore"):
        solution = _follow(method, time.perf_counter() + seconds, accuracy)
        return logarithms.undo(solution) if logarithms else solution


def _follow(method: Mehrotra, deadline: float, accuracy: float) -> Solution:
    best, least, halved, waited, is_late = None, np.inf, np.inf, 0, False
    try:
        for point in islice(method.iterates(), MOST_STEPS):
            # A degenerate program gains a digit in two steps to the end, where others gain several
            # in one.
            is_slow = (error := _error(point)) > least / 10
            best, least = (point[:2], error) if error < least else (best, least)
            halved, waited = (error, 0) if error < halved / 2 else (halved, waited + 1)
            is_late, is_stalled = (
                time.perf_counter() > deadline,
                waited > (PATIENCE if least > NEAR else 0),
            )
            if waited >= SLOW_STEPS and least > USABLE and np.abs(point.y).max() > FAR_OUT:
                return Solution(
                    "failed",
                    detail="the interior-point solver's iterates ran away",
                    shortfall="diverged",
                )
            if (
                error < accuracy * (LENIENCE if is_slow else 1)
                or is_stalled
                or is_late
                or not error < RUNAWAY
            ):
                break
        if best is not None and least < USABLE:
            best = method.flattened(*best)
    except np.linalg.LinAlgError:
        pass
    if best is None or not (least < USABLE or is_late):
        return Solution("failed", detail="the interior-point solver did not converge")
    return Solution(
        "optimal" if least < LENIENCE * ACCURATE else "limit" if is_late else "inaccurate", *best
    )


def _error(point: Iterate) -> float:
    return float(np.maximum(point.gap, point.infeasibility))


def curvature_of(program: Program, added: tuple[Array, Array] | None = None) -> Curvature:
    P, rows = program.P, row_numbers(program.P)
    is_curved = np.bincount(rows, rows != P.indices, program.width) > 0
    if added is not None:
        is_curved[added[1]] = True
    columns, place, inside = np.flatnonzero(is_curved), is_curved.cumsum() - 1, is_curved[rows]
    if len(columns) > MOST_ORDER:
        raise TooLarge
    dense = np.zeros((len(columns),) * 2)
    dense[place[rows[inside]], place[P.indices[inside]]] = P.data[inside]
    if added is not None:
        dense[np.ix_(place[added[1]], place[added[1]])] += added[0]
    return Curvature(
        columns, dense, np.bincount(rows[~inside], P.data[~inside], program.width).astype(float)
    )
