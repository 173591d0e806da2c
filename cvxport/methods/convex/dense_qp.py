"""Variance and tracking error as one quadratic program in the assets.

CVXPY writes a variance as ‖u‖² with u = Fw, which doubles the variables. Writing it as wᵀ(FᵀF)w
leaves a problem that the active-set solver DAQP finishes in less time than a general solver takes
to start. A factor model stays in factor form.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import addends, inside_norm, measure_atoms
from cvxport.atoms.readable import describe
from cvxport.conic.kinks import Kinks
from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.least_squares import LeastSquares, is_least_norm
from cvxport.conic.solvers.daqp import Daqp
from cvxport.conic.solvers.dense import solve_dense
from cvxport.conic.solvers.dispatch import QUICK_DAQP_WIDTH
from cvxport.methods.master import Master
from cvxport.methods.method import WholeMethod, nonlinear_part
from cvxport.methods.relaxation import require_optimum
from cvxport.methods.search import Search
from cvxport.methods.subproblem import judged, solve_program
from cvxport.methods.warm_start import WarmStart

#: DAQP takes a dense matrix, so a program for it may have at most this many rows or columns.
MAX_DAQP_DIMENSION = 8 * QUICK_DAQP_WIDTH


@dataclass(frozen=True)
class DenseQP(WholeMethod):
    """One quadratic program in the assets, for variance and tracking error.

    The objective must be quadratic, or one norm, and the constraints linear. DAQP, an active-set
    solver, takes the program if it is small. Where it does not suit or fails, as with fewer
    scenarios than assets, an interior-point solver gets the program. That solver also takes a norm
    beside other terms.

    The method has no settings, and its name is ``"dense-qp"``.

    References
    ----------
    Arnström, D., Bemporad, A. and Axehill, D. (2022). A dual active-set solver for embedded
    quadratic programming using recursive LDLᵀ updates. *IEEE Transactions on Automatic Control*,
    67(8).

    Examples
    --------
    Uncorrelated assets are held in inverse proportion to their variances.

    >>> moments = cx.Moments(pd.Series({"bonds": 0.03, "stocks": 0.08}), np.diag([0.01, 0.04]))
    >>> w = cx.Weights(moments.assets)
    >>> result = cx.solve(cp.Problem(cp.Minimize(cx.variance(w, moments)), [cp.sum(w) == 1]), cx.DenseQP())
    >>> result[w].round(3).to_dict(), round(result.value, 4)
    ({'bonds': 0.8, 'stocks': 0.2}, 0.008)
    """

    name = "dense-qp"

    def _obstacle(self, problem: cp.Problem) -> str | None:
        atoms = measure_atoms(problem)
        if atoms:
            return f"it needs a quadratic program, which {describe(atoms[0])} is not part of"
        objective = problem.objective.expr
        if not _is_quadratic_but_for_one_norm(objective):
            return (
                "it needs an objective that is quadratic but for one norm, which"
                f" {describe(objective)} is not"
            )
        constraints_alone = cp.Problem(cp.Minimize(0), problem.constraints)
        return nonlinear_part(problem, quadratic=True) or nonlinear_part(constraints_alone)

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        search = master.search
        program = master.program
        search.check_time()
        solution = _solve_as_qp(program, start, search)
        if solution.has_point:
            solution = judged(program, solution)
            master.record(solution)
        if not search.done:  # Fall back on the general solvers.
            solution = solve_program(program, search.seconds_left, search.tolerance)
            solution = require_optimum(search, master.compiled, program, solution)
            master.record(solution)
        return solution

    def _solve_without_fallback(self, program: Program, search: Search) -> Solution:
        solution = judged(program, _solve_as_qp(program, WarmStart(), search))
        if solution.bound > -np.inf:
            return solution
        return solve_program(program, search.seconds_left, search.tolerance, solvers=1)


def _is_quadratic_but_for_one_norm(objective: cp.Expression) -> bool:
    """Whether the objective is quadratic, one norm, or one norm plus terms that suit a QP."""
    is_quadratic = objective.is_qpwa() and objective.has_quadratic_term()
    if is_quadratic or inside_norm(objective) is not None:
        return True
    others = [each for each in addends(objective) if not each.is_qpwa()]
    return len(others) == 1 and inside_norm(others[0]) is not None


def _solve_as_qp(program: Program, start: WarmStart, search: Search) -> Solution:
    """Solve a small quadratic program, or minimise a norm as its square. Otherwise, "failed"."""
    if not is_least_norm(program):
        daqp = _daqp_for(program, start)
        return daqp.solve(program.q) if daqp else Solution("failed")
    squares = LeastSquares(program)
    daqp = _daqp_for(squares.program, start)
    if daqp:
        return squares.undo(daqp.solve(squares.program.q))
    return squares.undo(solve_dense(squares.program, search.seconds_left))


def _daqp_for(program: Program, start: WarmStart) -> Daqp | None:
    """A DAQP solver for the program; None if the program is too large or has nonlinear cones.

    The warm start's solver is used again, with its factors, if only the linear costs have changed.
    """
    last = start.daqp
    if last is not None and last.fits(program):
        return last
    # Count neither unused variables nor those that only stand for a maximum, as in a trading cost.
    kinks = Kinks.of(program)
    variables = np.count_nonzero(program.column_lengths) - len(kinks.columns)
    is_too_large = variables > QUICK_DAQP_WIDTH or max(program.A.shape) > MAX_DAQP_DIMENSION
    if is_too_large or not program.is_polyhedral:
        return None
    start.daqp = Daqp(program, program.P.toarray(), kinks, last.binding if last else None)
    return start.daqp
