"""Our own interior-point solver, for programs whose dense block makes a sparse solver slow.

This module decides when to stop. The steps themselves are in ``interior.mehrotra``.
"""

import time
from itertools import islice

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.logarithms import Logarithms
from cvxport.conic.solvers.interior.mehrotra import Hessian, Iterate, Mehrotra
from cvxport.conic.solvers.interior.newton_system import FEW, TooLarge
from cvxport.data.checks import Array
from cvxport.data.sparse import row_numbers

#: A program has a dense block if its long rows hold at least this many entries. With fewer,
#: Clarabel finishes within the time that our solver spends on NumPy's overhead.
DENSE_ENTRIES = 2500
#: The most second-order and entropic cones. Each costs a pass of Python code in every step.
MAX_CONES = 12
#: The most rows that the dense matrix of a Newton step may have.
MAX_ORDER = 4000

#: The default target for the error of an iterate: the larger of its relative duality gap and its
#: largest residual.
ACCURATE = 1e-9
#: An error of this many times the target is accepted once a step gains less than one digit.
LENIENCE = 30
#: If the solver stalls, its best iterate is still returned if the error is below this.
USABLE_ERROR = 1e-6
#: The solver has stalled after more than this many steps in which the error did not halve.
MAX_STALLED_STEPS = 15
#: Below this error, a single step that does not halve it counts as a stall.
NEARLY_CONVERGED_ERROR = 1e-8
#: The limit on interior-point iterations.
MAX_STEPS = 120
#: An error above this means that the iterates diverge, as they do if there is no optimum.
DIVERGED_ERROR = 1e10
#: The iterates also diverge if a scaled variable exceeds this after ``DIVERGING_STEPS`` stalled
#: steps.
DIVERGED_VARIABLE = 1e5
#: After this many steps in which the error did not halve, a huge variable means divergence.
DIVERGING_STEPS = 4


def has_dense_block(program: Program, curved: int = 0) -> bool:
    """Whether to try this solver first. ``curved`` is the order of a dense Hessian to be added."""
    lengths = np.concatenate([np.diff(program.A.indptr), np.diff(program.P.indptr)])
    return bool(lengths[lengths > FEW].sum() + curved**2 >= DENSE_ENTRIES)


def has_few_cones(program: Program) -> bool:
    """Whether, besides linear rows, there are only a few second-order and entropic cones."""
    nonlinear = [run for run in program.cones if run.kind not in ("zero", "nonnegative")]
    if any(run.kind not in ("second-order", "entropic") for run in nonlinear):
        return False
    return sum(run.count for run in nonlinear) <= MAX_CONES


def solve_dense(
    program: Program,
    seconds: float,
    added: tuple[Array, Array] | None = None,
    accuracy: float = ACCURATE,
) -> Solution:
    """Solve a program without integers. ``added`` is a Hessian to add to P, and its columns.

    The program may have linear rows, a few second-order or entropic cones, and logarithms in the
    objective. The status is "failed" for any other program, and for one with no optimum: this
    solver gives no certificates of infeasibility or unboundedness.
    """
    logarithms = Logarithms.of(program)
    plain = program if logarithms is None else logarithms.program
    if not has_few_cones(plain):
        return Solution("failed", detail="the interior-point solver does not take these cones")
    log_weights = logarithms.floors if logarithms else None
    try:
        method = Mehrotra(plain, _hessian_of(plain, added), log_weights, MAX_ORDER)
    except TooLarge:
        detail = "the interior-point solver's dense system would be too large"
        return Solution("failed", detail=detail)
    # If there is no optimum the iterates diverge and overflow, which is not worth a warning.
    with np.errstate(all="ignore"):
        solution = _iterate(method, time.perf_counter() + seconds, accuracy)
        return logarithms.undo(solution) if logarithms else solution


def _iterate(method: Mehrotra, deadline: float, accuracy: float) -> Solution:
    """Take steps until they converge, stall, diverge or time out. Return the best iterate."""
    best = None
    least_error = np.inf
    error_at_last_halving = np.inf
    stalled_steps = 0
    is_late = False
    try:
        for point in islice(method.iterates(), MAX_STEPS):
            # Record the progress.
            error = _error(point)
            # Near the end a step usually gains several digits, but on a degenerate program only
            # half of one. There a looser target saves many steps.
            target = accuracy * (LENIENCE if error > least_error / 10 else 1)
            if error < least_error:
                best = point.y, point.z
                least_error = error
            if error < error_at_last_halving / 2:
                error_at_last_halving = error
                stalled_steps = 0
            else:
                stalled_steps += 1

            # Test for stopping.
            is_stuck = stalled_steps >= DIVERGING_STEPS and least_error > USABLE_ERROR
            if is_stuck and np.abs(point.y).max() > DIVERGED_VARIABLE:
                detail = "the interior-point solver's iterates ran away"
                return Solution("failed", detail=detail, shortfall="diverged")
            is_late = time.perf_counter() > deadline
            allowed = MAX_STALLED_STEPS if least_error > NEARLY_CONVERGED_ERROR else 0
            if error < target or stalled_steps > allowed or is_late or not error < DIVERGED_ERROR:
                break
        if best is not None and least_error < USABLE_ERROR:
            best = method.polished(*best)
    except np.linalg.LinAlgError:
        pass
    if best is None or not (least_error < USABLE_ERROR or is_late):
        return Solution("failed", detail="the interior-point solver did not converge")
    if least_error < LENIENCE * ACCURATE:
        return Solution("optimal", *best)
    return Solution("limit" if is_late else "inaccurate", *best)


def _error(point: Iterate) -> float:
    return float(np.maximum(point.gap, point.infeasibility))


def _hessian_of(program: Program, added: tuple[Array, Array] | None = None) -> Hessian:
    """P plus ``added``, as a diagonal and a dense block of the columns that interact."""
    P = program.P
    rows = row_numbers(P)
    is_dense = np.bincount(rows, rows != P.indices, program.width) > 0
    if added is not None:
        is_dense[added[1]] = True
    columns = np.flatnonzero(is_dense)
    if len(columns) > MAX_ORDER:
        raise TooLarge
    place = is_dense.cumsum() - 1
    in_block = is_dense[rows]
    dense = np.zeros((len(columns),) * 2)
    dense[place[rows[in_block]], place[P.indices[in_block]]] = P.data[in_block]
    if added is not None:
        dense[np.ix_(place[added[1]], place[added[1]])] += added[0]
    diagonal = np.bincount(rows[~in_block], P.data[~in_block], program.width).astype(float)
    return Hessian(columns, dense, diagonal)
