"""Choosing the numerical solver for a program."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cvxport.conic.presolve import without_fixed
from cvxport.conic.program import Program, Solution, padded, selector
from cvxport.conic.solvers.any_solver import solve_with
from cvxport.conic.solvers.clarabel import ROUGH, solve_clarabel
from cvxport.conic.solvers.daqp import solve_daqp
from cvxport.conic.solvers.highs import Dual, solve_highs
from cvxport.data.checks import Array
from cvxport.errors import UnsupportedProblemError

#: Past this many rows in both the program and its dual, an interior-point method beats the simplex method.
SIMPLEX_ROWS = 2500
#: Past this many variables, a dense matrix of them costs more than DAQP saves.
DENSE_WIDTH = 1500


def solve_program(program: Program, seconds: float, gap: float = 1e-5, rough: bool = False) -> Solution:
    """Solve with the quickest solver for the program's kind, and with Clarabel if that one fails.

    ``gap`` is where to stop with integers. A ``rough`` solve settles for seven digits, in half the time.
    """
    if program.integers.size:
        return solve_named("HIGHS" if program.is_linear else "SCIP", program, seconds, {}, gap)
    if program.is_linear:
        dual = Dual(program)
        if dual.height <= SIMPLEX_ROWS and dual.b.size:
            solution = dual.solve(seconds)
            if solution.status in ("infeasible", "unbounded", "limit") or solution.bound > -np.inf:
                return solution
    if rough:
        solution = without_fixed(program, lambda smaller: solve_clarabel(smaller, seconds, ROUGH))
        if solution.has_point and abs(program.objective(solution.y) - solution.bound) <= 1e-6 * max(
            1, abs(solution.bound)
        ):
            return solution
    return without_fixed(program, lambda smaller: solve_clarabel(smaller, seconds))


def solve_named(solver: str, program: Program, seconds: float, options: Mapping[str, Any], gap: float) -> Solution:
    if solver == "CLARABEL":
        if program.integers.size:
            raise UnsupportedProblemError("CLARABEL does not take integer variables; HIGHS and SCIP do")
        return solve_clarabel(program, seconds, options)
    if solver == "HIGHS" and program.is_linear:
        solution = solve_highs(program, seconds, options, gap)
    elif solver == "SCIP":
        from cvxport.conic.solvers.scip import solve_scip  # Loading SCIP is slow, and most problems do without.

        solution = solve_scip(program, seconds, options, gap)
    else:
        solution = solve_with(solver, program, seconds, options, gap)
    if solution.has_point and (program.integers.size or solver == "SCIP"):
        return replace(solution, y=polished(program, solution.y))
    return solution


def polished(program: Program, y: Array) -> Array:
    """The best point with the integers of y. Branch and cut leaves errors that big bounds would magnify."""
    # A switch that is barely above 0 is rounding error, unless its amount cannot do without it.
    for whole in (np.round(y[program.integers]), np.ceil(y[program.integers] - 1e-13)):
        exact = solve_program(program.relaxed().boxed(program.integers, whole, whole), np.inf)
        if exact.has_point:
            return exact.y
    return y


def solve_curved(program: Program, hessian: Array, columns: Array, centre: Array, seconds: float) -> Solution:
    """Solve with ½ dᵀ hessian d added to the objective, where d = (y − centre)[columns].

    The bound that comes back is for the program without that addition.
    """
    centre = np.r_[centre, np.zeros(program.width - len(centre))]
    # Solving for the step, and not for the point, keeps a short step accurate.
    moved = replace(program, q=program.q + program.P @ centre, b=program.b - program.A @ centre)
    step = Solution("failed")
    if program.is_polyhedral and program.width <= min(DENSE_WIDTH, 4 * len(columns) + 50):
        dense = program.P.toarray()
        dense[np.ix_(columns, columns)] += hessian
        step = solve_daqp(moved, dense)
    if not step.has_point:
        spread = selector(columns, program.width)
        P = program.P + spread.T @ padded(hessian, len(columns)) @ spread
        step = solve_clarabel(replace(moved, P=P.tocsr()), seconds)
    return program.solution(step.status, centre + step.y, step.z, step.detail) if step.has_point else step
