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
from cvxport.conic.solvers.clarabel import CAUTIOUS, ROUGH, solve_clarabel
from cvxport.conic.solvers.daqp import solve_daqp
from cvxport.conic.solvers.dense import ACCURATE, has_dense_block, solve_dense
from cvxport.conic.solvers.highs import Dual, own_scheduler, solve_highs
from cvxport.conic.solvers.interior.newton_system import FEW
from cvxport.data.checks import Array
from cvxport.data.sparse import padded, row_lengths, selector
from cvxport.errors import UnsupportedProblemError

#: Past this many rows in both the program and its dual, an interior-point method beats the simplex
#: method.
SIMPLEX_ROWS = 2500
#: Beside our own solver on a dense block, the simplex method wins only up to this many rows in the
#: dual.
QUICK_SIMPLEX_ROWS = 150
#: Past this many variables, a dense matrix of them costs more than DAQP saves.
DENSE_WIDTH = 1500
#: Beside our own solver, DAQP wins only up to this many variables. Ours solves a Newton step this
#: closely.
QUICK_DAQP_WIDTH, STEP_ACCURACY = 150, 1e-11


#: A switch above this is on for a reason, however loose its big-M row; below it is rounding error.
BARELY_ON = 1e-13


def quickest_first(
    program: Program,
    seconds: float,
    rough: bool = False,
    accuracy: float = ACCURATE,
    interior: bool = False,
) -> Iterator[Solution]:
    """The answers of the solvers that suit a convex program. A ``rough`` one has seven digits, in
    half the time.

    Our interior-point solver is asked for this ``accuracy``, and with ``interior`` it is the first
    whatever the size.
    """
    deadline, is_dense = time.perf_counter() + seconds, interior or has_dense_block(program)
    dual = Dual(program) if program.is_linear and not interior else None
    most_rows = SIMPLEX_ROWS
    if is_dense and (dual is None or not _is_quick(dual)):
        free = without_fixed(program, repeats=False)
        answer = free.undo(solve_dense(free.program, seconds, accuracy=accuracy))
        yield answer
        seconds = max(deadline - time.perf_counter(), 0.0)
        # It is slow to find a ray.
        most_rows = QUICK_SIMPLEX_ROWS if answer.shortfall == "diverged" else most_rows
    dual = dual or (Dual(program) if program.is_linear else None)
    if dual is not None and dual.height <= most_rows and dual.b.size:
        yield dual.solve(seconds)
    free = without_fixed(program)
    if rough:
        yield free.undo(solve_clarabel(free.program, seconds, ROUGH))
    yield (answer := free.undo(solve_clarabel(free.program, seconds)))
    if answer.shortfall == "almost solved":
        seconds = max(deadline - time.perf_counter(), 0.0)
        yield free.undo(solve_clarabel(free.program, seconds, CAUTIOUS))


def _is_quick(dual: Dual) -> bool:
    """Whether the dense block is small in either direction."""
    is_shallow = (
        dual.height <= SIMPLEX_ROWS
        and np.count_nonzero(row_lengths(dual.A) > FEW) <= QUICK_SIMPLEX_ROWS
    )
    return bool(dual.height <= QUICK_SIMPLEX_ROWS or is_shallow)


def solve_named(
    solver: str,
    program: Program,
    seconds: float,
    options: Mapping[str, Any],
    gap: float,
    start: Array | None = None,
) -> Solution:
    """``start`` is a point for the tree search of HiGHS or SCIP, with NaN for entries that are to
    be filled in.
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
        # Loading SCIP is slow, and most problems do without.
        from cvxport.conic.solvers.scip import solve_scip

        solution = solve_scip(program, seconds, options, gap, start)
    else:
        solution = solve_with(solver, program, seconds, options, gap)
    if solution.has_point and (program.integers.size or solver == "SCIP"):
        return replace(solution, y=with_exact_integers(program, solution.y))
    return solution


def with_exact_integers(program: Program, y: Array) -> Array:
    """The best point with the integers of y. Branch and cut leaves errors that big bounds would
    magnify.
    """
    # A switch that is barely above 0 is rounding error, unless its amount cannot do without it.
    for whole in (np.round(y[program.integers]), np.ceil(y[program.integers] - BARELY_ON)):
        exact = next(
            quickest_first(program.relaxed().boxed(program.integers, whole, whole), np.inf)
        )
        if exact.has_point:
            return exact.y
    return y


def solve_curved(
    program: Program, hessian: Array, columns: Array, centre: Array, seconds: float
) -> Solution:
    """Solve with ½ dᵀ hessian d added to the objective, where d = (y − centre)[columns].

    The dual point that comes back is completed for the program without that addition.
    """
    centre = np.r_[centre, np.zeros(program.width - len(centre))]
    # Solving for the step, and not for the point, keeps a short step accurate.
    moved = replace(program, q=program.q + program.P @ centre, b=program.b - program.A @ centre)
    step = Solution("failed")
    is_small = program.is_polyhedral and program.width <= min(DENSE_WIDTH, 4 * len(columns) + 50)
    if has_dense_block(program, len(columns)) and not (
        is_small and program.width <= QUICK_DAQP_WIDTH
    ):
        step = solve_dense(moved, seconds, (hessian, columns), STEP_ACCURACY)
    if is_small and not step.has_point:
        dense = program.P.toarray()
        dense[np.ix_(columns, columns)] += hessian
        step = solve_daqp(moved, dense)
    if not step.has_point:
        spread = selector(columns, program.width)
        P = program.P + spread.T @ padded(hessian, len(columns)) @ spread
        step = solve_clarabel(replace(moved, P=P.tocsr()), seconds)
    return (
        replace(step, y=centre + step.y, z=program.completed_dual(centre + step.y, step.z))
        if step.has_point
        else step
    )
