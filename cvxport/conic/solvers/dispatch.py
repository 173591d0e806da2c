"""Choosing the numerical solver for a program."""

import time
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.fixed import without_fixed
from cvxport.conic.solvers.any_solver import solve_with
from cvxport.conic.solvers.clarabel import CAUTIOUS, LOW_ACCURACY, solve_clarabel
from cvxport.conic.solvers.daqp import solve_daqp
from cvxport.conic.solvers.dense import ACCURATE, SmoothForm, solve_dense
from cvxport.conic.solvers.highs import Dual, own_scheduler, solve_highs
from cvxport.conic.solvers.interior.newton_system import MAX_SPARSE_ENTRIES
from cvxport.data.checks import Array
from cvxport.data.sparse import padded, row_lengths, selector
from cvxport.errors import UnsupportedProblemError

#: The simplex method is tried on a linear program only if its dual has at most this many rows.
#: With more, an interior-point method is quicker.
SIMPLEX_ROWS = 2500
#: On a program with a dense block, the simplex method beats our interior-point solver only if the
#: dual has at most this many rows, or at most this many dense columns.
QUICK_SIMPLEX_ROWS = 150
#: DAQP, which stores every matrix as dense, is given at most this many variables.
DENSE_WIDTH = 1500
#: DAQP beats our interior-point solver only up to this many variables.
QUICK_DAQP_WIDTH = 150
#: DAQP gets a Newton step only if the program has at most this many variables for each column of
#: the Hessian, plus ``DAQP_EXTRA_VARIABLES``. Variables with no curvature slow it down.
DAQP_VARIABLES_PER_COLUMN = 4
#: The variables that a Newton step for DAQP may have beyond those in proportion to its Hessian.
DAQP_EXTRA_VARIABLES = 50
#: The error (gap and residuals) to which our interior-point solver solves a Newton step.
STEP_ACCURACY = 1e-11
#: An integer variable that exceeds a whole number by less than this does so by rounding error. A
#: larger excess, times a big-M, may be what allows a position to be held.
INTEGER_ROUNDING_ERROR = 1e-13


def quickest_first(
    program: Program,
    seconds: float,
    rough: bool = False,
    accuracy: float = ACCURATE,
    interior: bool = False,
) -> Iterator[Solution]:
    """The answer of each solver that suits a convex program, lazily and the quickest first.

    With ``rough``, Clarabel first solves to only seven digits, in half the time. ``accuracy`` is
    the target error of our interior-point solver, and ``interior`` puts that solver first.
    """
    deadline = time.perf_counter() + seconds
    suits_ours = interior or SmoothForm(program).is_quicker()
    dual = Dual(program) if program.is_linear and not interior else None

    # 1. Our interior-point solver.
    max_simplex_rows = SIMPLEX_ROWS
    if suits_ours and (dual is None or not _suits_simplex(dual)):
        free = without_fixed(program, repeats=False)
        answer = free.undo(solve_dense(free.program, seconds, accuracy=accuracy))
        yield answer
        seconds = max(deadline - time.perf_counter(), 0.0)
        if answer.shortfall == "diverged":
            # There is probably no optimum, and the simplex method is slow to find a certificate.
            max_simplex_rows = QUICK_SIMPLEX_ROWS

    # 2. The simplex method, on the dual.
    if dual is None and program.is_linear:
        dual = Dual(program)
    if dual is not None and dual.height <= max_simplex_rows and dual.b.size:
        yield dual.solve(seconds)

    # 3. Clarabel.
    free = without_fixed(program)
    if rough:
        yield free.undo(solve_clarabel(free.program, seconds, LOW_ACCURACY))
    answer = free.undo(solve_clarabel(free.program, seconds))
    yield answer
    if answer.shortfall == "almost solved":
        seconds = max(deadline - time.perf_counter(), 0.0)
        yield free.undo(solve_clarabel(free.program, seconds, CAUTIOUS))


def _suits_simplex(dual: Dual) -> bool:
    """Whether the program's dense block has few columns or few rows."""
    long_rows = np.count_nonzero(row_lengths(dual.A) > MAX_SPARSE_ENTRIES)
    has_few_long_rows = dual.height <= SIMPLEX_ROWS and long_rows <= QUICK_SIMPLEX_ROWS
    return bool(dual.height <= QUICK_SIMPLEX_ROWS or has_few_long_rows)


def solve_named(
    solver: str,
    program: Program,
    seconds: float,
    options: Mapping[str, Any],
    gap: float,
    start: Array | None = None,
) -> Solution:
    """Solve with the solver of this name. ``gap`` is the relative gap at which a tree search stops.

    ``start`` is a first solution for the tree search of HiGHS or SCIP, which fills in NaN entries.
    """
    if solver == "CLARABEL":
        if program.integers.size:
            raise UnsupportedProblemError(
                "CLARABEL does not take integer variables; HIGHS and SCIP do"
            )
        return solve_clarabel(program, seconds, options)
    if solver == "HIGHS":
        with own_scheduler() if "threads" in options else nullcontext():
            if program.is_linear:
                solution = solve_highs(program, seconds, options, gap, start)
            else:
                solution = solve_with(solver, program, seconds, options, gap)
    elif solver == "SCIP":
        # Imported here because loading SCIP is slow, and most problems do not need it.
        from cvxport.conic.solvers.scip import solve_scip

        solution = solve_scip(program, seconds, options, gap, start)
    else:
        solution = solve_with(solver, program, seconds, options, gap)
    if solution.has_point and (program.integers.size or solver == "SCIP"):
        return replace(solution, y=with_exact_integers(program, solution.y))
    return solution


def with_exact_integers(program: Program, y: Array) -> Array:
    """The optimum with the integer variables fixed at those of y, rounded; or y if there is none.

    Branch and cut returns integers that are only nearly whole, and a big-M magnifies the error.
    """
    nearest = np.round(y[program.integers])
    # If rounding to nearest is infeasible, an on/off variable just above 0 was needed: round up.
    upward = np.ceil(y[program.integers] - INTEGER_ROUNDING_ERROR)
    for whole in (nearest, upward):
        fixed = program.relaxed().boxed(program.integers, whole, whole)
        exact = next(quickest_first(fixed, np.inf))
        if exact.has_point:
            return exact.y
    return y


def solve_newton_step(
    program: Program, hessian: Array, columns: Array, centre: Array, seconds: float
) -> Solution:
    """Solve with ½ dᵀ hessian d added to the objective, where d = (y − centre)[columns].

    The multipliers of simple bounds are chosen for the program without that term.
    """
    centre = np.r_[centre, np.zeros(program.width - len(centre))]
    # Solving for the step, and not for the point, keeps a short step accurate.
    moved = replace(program, q=program.q + program.P @ centre, b=program.b - program.A @ centre)
    step = Solution("failed")
    max_daqp_width = DAQP_VARIABLES_PER_COLUMN * len(columns) + DAQP_EXTRA_VARIABLES
    fits_daqp = program.is_polyhedral and program.width <= min(DENSE_WIDTH, max_daqp_width)
    is_daqp_quickest = fits_daqp and program.width <= QUICK_DAQP_WIDTH
    if not is_daqp_quickest and SmoothForm(program).is_quicker(columns):
        step = solve_dense(moved, seconds, (hessian, columns), STEP_ACCURACY)
    if fits_daqp and not step.has_point:
        dense = program.P.toarray()
        dense[np.ix_(columns, columns)] += hessian
        step = solve_daqp(moved, dense)
    if not step.has_point:
        pick = selector(columns, program.width)
        P = program.P + pick.T @ padded(hessian, len(columns)) @ pick
        step = solve_clarabel(replace(moved, P=P.tocsr()), seconds)
    if not step.has_point:
        return step
    y = centre + step.y
    return replace(step, y=y, z=program.completed_dual(y, step.z))
