"""Variance and tracking error as one quadratic program in the assets, with the covariance as its
matrix.

CVXPY writes a variance as ‖u‖² with u = Fw, which doubles the variables. Putting FᵀF back leaves a
problem that an active-set solver finishes in less time than a general one takes to start. A factor
model keeps its factors.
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
        if atoms := measure_atoms(problem):
            return f"it needs a quadratic program, which {describe(atoms[0])} is not part of"
        objective = problem.objective.expr
        if not (
            (objective.is_qpwa() and objective.has_quadratic_term())
            or inside_norm(objective) is not None
        ):
            others = [each for each in addends(objective) if not each.is_qpwa()]
            if len(others) != 1 or inside_norm(others[0]) is None:
                return (
                    "it needs an objective that is quadratic but for one norm, which"
                    f" {describe(objective)} is not"
                )
        limits = cp.Problem(cp.Minimize(0), problem.constraints)
        return nonlinear_part(problem, quadratic=True) or nonlinear_part(limits)

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        search, program = master.search, master.program
        search.check_time()
        if (solution := _solve_quadratics(program, start, search)).has_point:
            master.record(solution := judged(program, solution))
        if not search.done:
            solution = solve_program(program, search.seconds_left, search.tolerance)
            master.record(solution := require_optimum(search, master.compiled, program, solution))
        return solution

    def _solve_briefly(self, program: Program, search: Search) -> Solution:
        solution = judged(program, _solve_quadratics(program, WarmStart(), search))
        if solution.bound > -np.inf:
            return solution
        return solve_program(program, search.seconds_left, search.tolerance, solvers=1)


def _solve_quadratics(program: Program, start: WarmStart, search: Search) -> Solution:
    """It fails unless the program is a small quadratic one, or minimises a norm."""
    if not is_least_norm(program):
        daqp = _small_solver(program, start)
        return daqp.solve(program.q) if daqp else Solution("failed")
    squares = LeastSquares(program)
    if daqp := _small_solver(squares.program, start):
        return squares.undo(daqp.solve(squares.program.q))
    return squares.undo(solve_dense(squares.program, search.seconds_left))


def _small_solver(program: Program, start: WarmStart) -> Daqp | None:
    """The last solver if only the costs have changed; otherwise a new one, unless the program is
    too large.
    """
    last = start.daqp
    if last is not None and last.fits(program):
        return last
    kinks = Kinks.of(program)
    if (
        not program.is_polyhedral
        or np.count_nonzero(program.column_lengths) - len(kinks.columns) > QUICK_DAQP_WIDTH
        or max(program.A.shape) > 8 * QUICK_DAQP_WIDTH
    ):
        return None
    start.daqp = Daqp(program, program.P.toarray(), kinks, last.binding if last else None)
    return start.daqp
