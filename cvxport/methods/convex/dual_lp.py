"""The dual linear program of Ogryczak and Śliwiński (2011).

For minimum CVaR at confidence c over fully invested, long-only portfolios, the dual is

    maximise    ξ
    subject to  ξ + Σⱼ rⱼᵢ uⱼ ≤ 0 for each asset i,    Σⱼ uⱼ = 1,    0 ≤ uⱼ ≤ pⱼ / (1 − c).

This is equation (3-5) of Ahmadi-Javid and Fallah-Tafti (2019), who omit Σⱼ uⱼ = 1. Any other linear
constraint adds a column. The portfolio's weights are the multipliers of the assets' rows.
"""

from dataclasses import dataclass

import cvxpy as cp

from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.highs import Dual
from cvxport.methods.master import Master
from cvxport.methods.method import WholeMethod, beyond_memory, nonlinear_part, not_piecewise_linear
from cvxport.methods.relaxation import require_optimum
from cvxport.methods.search import Search
from cvxport.methods.subproblem import judged
from cvxport.methods.warm_start import WarmStart


@dataclass(frozen=True)
class DualLP(WholeMethod):
    r"""The simplex method on the dual linear program, which has a row per asset and a column per
    scenario.

    For the least CVaR at confidence c of a fully invested, long-only portfolio, the dual is

    .. math::

        \max_{\xi, u} \; \xi \quad \text{subject to} \quad \xi + \sum_j r_{ji} u_j \le 0, \quad
        \sum_j u_j = 1, \quad 0 \le u_j \le \frac{p_j}{1 - c},

    where asset i returns :math:`r_{ji}` in scenario j, whose probability is :math:`p_j`. The
    weights are the multipliers of the assets' rows. The problem must be linear, with a piecewise
    linear measure such as ``cvar`` or ``mad``, and its scenarios must be in memory. The method has
    no settings, and its name is ``"dual-lp"``.

    References
    ----------
    Ogryczak, W. and Śliwiński, T. (2011). On solving the dual for portfolio selection by optimizing
    conditional value at risk. *Computational Optimization and Applications*, 50(3).

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [-0.04, 0.02, 0.03, 0.05], "B": [0.01, -0.03, 0.02, 0.01]})
    >>> w = cx.Weights(returns.columns)
    >>> problem = cp.Problem(cp.Minimize(cx.cvar(w, returns, 0.75)), [cp.sum(w) == 1, w >= 0])
    >>> result = cx.solve(problem, cx.DualLP())
    >>> result[w].round(3).to_dict(), round(result.value, 4)
    ({'A': 0.4, 'B': 0.6}, 0.01)
    """

    name = "dual-lp"

    def _obstacle(self, problem: cp.Problem) -> str | None:
        return not_piecewise_linear(problem) or nonlinear_part(problem) or beyond_memory(problem)

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        search = master.search
        assembly = master.complete()
        search.check_time()
        solution = self._solve_without_fallback(assembly.program, search)
        solution = require_optimum(search, master.compiled, assembly.program, solution)
        solution = assembly.completed(solution)
        master.record(solution)
        return solution

    def _solve_without_fallback(self, program: Program, search: Search) -> Solution:
        return judged(program, Dual(program).solve(search.seconds_left))
