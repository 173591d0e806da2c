"""The dual linear program of Ogryczak and Śliwiński (2011), equation (3-5) of the EVaR paper.

For minimum CVaR over fully invested, long-only portfolios it is

    maximise ξ subject to ξ + Σⱼ rⱼᵢ uⱼ ≤ 0 for each asset i,  Σⱼ uⱼ = 1,  0 ≤ uⱼ ≤ pⱼ / (1 − confidence).

The paper omits Σu = 1. Any other linear constraint adds a column, and the weights are the rows' multipliers.
"""

from dataclasses import dataclass

import cvxpy as cp

from cvxport.conic.program import Solution
from cvxport.conic.solvers.highs import Dual
from cvxport.methods.shared.master import Master
from cvxport.methods.shared.method import (
    MasterMethod,
    WarmStart,
    beyond_memory,
    nonlinear_part,
    not_piecewise_linear,
)
from cvxport.methods.shared.relaxation import require_optimum
from cvxport.methods.shared.subproblem import judged


@dataclass(frozen=True)
class DualLP(MasterMethod):
    """The simplex method on the dual, with every scenario as a column. For linear problems only."""

    name = "dual-lp"

    def _obstacle(self, problem: cp.Problem) -> str | None:
        return not_piecewise_linear(problem) or nonlinear_part(problem) or beyond_memory(problem)

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        search, assembly = master.search, master.assemble([term.measure.complete_model() for term in master.terms])
        search.check_time()
        solution = judged(assembly.program, Dual(assembly.program).solve(search.seconds_left))
        solution = assembly.completed(require_optimum(search, master.compiled, assembly.program, solution))
        master.record(solution)
        return solution
