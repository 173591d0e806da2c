"""The dual linear program of Ogryczak and Śliwiński (2011), equation (3-5) of the EVaR paper.

For minimum CVaR over fully invested, long-only portfolios it is

    maximise ξ subject to ξ + Σⱼ rⱼᵢ uⱼ ≤ 0 for each asset i,  Σⱼ uⱼ = 1,  0 ≤ uⱼ ≤ pⱼ / (1 − confidence).

The paper omits Σu = 1. Any other linear constraint adds a column, and the weights are the rows' multipliers.
"""

from dataclasses import dataclass

import cvxpy as cp

from cvxport.conic.solvers.highs import Dual
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.hinge.partition import Partition
from cvxport.methods.shared.master import Master
from cvxport.methods.shared.method import Method, beyond_memory, nonlinear_part, not_hinges
from cvxport.methods.shared.search import Search


@dataclass(frozen=True)
class DualLP(Method):
    """The simplex method on the dual, with every scenario as a column. For linear problems only."""

    name = "dual-lp"

    def _obstacle(self, problem: cp.Problem) -> str | None:
        return not_hinges(problem) or nonlinear_part(problem) or beyond_memory(problem)

    def _run(self, problem: cp.Problem, search: Search) -> None:
        master = Master(problem, search)
        hinges = [term.measure for term in master.terms if isinstance(term.measure, Hinge)]
        assembly = master.assemble([Partition(hinge).rows() for hinge in hinges])
        search.check_time()
        solution = Dual(assembly.program).solve(search.seconds_left)
        master.record(search.require_point(solution))
