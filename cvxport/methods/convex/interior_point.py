"""An interior-point method on all the scenarios at once.

A real history has only a few scenarios for each asset, and a long/short portfolio holds every
asset, so screening would drop few scenarios. Instead, each scenario's own variables are eliminated
from the Newton system. For returns R and a diagonal D, that leaves one dense product RᵀDR and one
factorisation with a row for each asset, in each of about twenty steps.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from cvxport.atoms.expressions import measure_atoms
from cvxport.atoms.readable import describe, describe_constraint
from cvxport.compat.trees import nodes
from cvxport.conic.program import Program, Solution
from cvxport.methods.master import Master
from cvxport.methods.method import WholeMethod, beyond_memory, integer_part, is_linear
from cvxport.methods.polish import proves_zero
from cvxport.methods.relaxation import require_optimum
from cvxport.methods.search import Search
from cvxport.methods.subproblem import solve_program
from cvxport.methods.warm_start import WarmStart


@dataclass(frozen=True)
class InteriorPoint(WholeMethod):
    """Mehrotra's interior-point method on all the scenarios at once.

    Each scenario's own variables are eliminated, so a step is one dense product and one small
    factorisation. It takes the CVaR family, EVaR, semideviation, drawdowns and variance, with
    linear rows, norms, logarithms, entropies and 3/2-power market impact. It suits a history with
    only a few scenarios for each asset, and needs them in memory. With a factor model it eliminates
    each asset's variables instead, so it also suits several periods, accounts or tax lots.

    Where its own solver fails, as on a problem with no optimum, HiGHS or Clarabel gets the same
    program. The method has no settings, and its name is ``"interior-point"``.

    References
    ----------
    Mehrotra, S. (1992). On the implementation of a primal-dual interior point method. *SIAM Journal
    on Optimization*, 2(4).

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [-0.04, 0.02, 0.03, 0.05], "B": [0.01, -0.03, 0.02, 0.01]})
    >>> w = cx.Weights(returns.columns)
    >>> problem = cp.Problem(cp.Minimize(cx.cvar(w, returns, 0.75)), [cp.sum(w) == 1, w >= 0])
    >>> result = cx.solve(problem, cx.InteriorPoint())
    >>> result[w].round(3).to_dict(), round(result.value, 4)
    ({'A': 0.4, 'B': 0.6}, 0.01)
    """

    name = "interior-point"

    def _obstacle(self, problem: cp.Problem) -> str | None:
        for atom in measure_atoms(problem):
            hints = atom.measure.cost_hints()
            if not (hints.pieces or hints.scenarios):
                return f"it needs a row for each scenario, which {describe(atom)} does not have"
        for node in nodes(problem):
            if not _is_supported(node):
                is_constraint = isinstance(node, cp.Constraint)
                text = describe_constraint(node) if is_constraint else describe(node)
                return f"it takes linear and quadratic terms, norms and logarithms, and not {text}"
        return integer_part(problem) or beyond_memory(problem)

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        search = master.search
        assembly = master.complete()
        search.check_time()
        solution = solve_program(
            assembly.program,
            search.seconds_left,
            search.tolerance,
            interior=True,
            worth=search.worth,
        )
        solution = require_optimum(search, master.compiled, assembly.program, solution)
        solution = assembly.completed(solution)
        master.record(solution)
        # An optimum of exactly 0 needs its own proof, since rounding leaves the bound just below 0.
        may_be_zero = not search.proven and search.bound < 0
        if may_be_zero and proves_zero(assembly.program, solution, search.seconds_left):
            master.prove(Solution("inaccurate", bound=0.0))
        return solution

    def _solve_without_fallback(self, program: Program, search: Search) -> Solution:
        return solve_program(
            program, search.seconds_left, search.tolerance, interior=True, solvers=1
        )


def _is_supported(node: Any) -> bool:
    """Whether this node of an expression is of a kind that our interior-point solver takes."""
    if is_linear(node):
        return True
    if isinstance(node, cp.Power | cp.Pnorm):
        exponent = node.p_used if isinstance(node, cp.Power) else node.p
        return exponent == 2 or (isinstance(node, cp.Power) and exponent == 1.5)
    return isinstance(
        node, cp.quad_over_lin | cp.QuadForm | cp.SOC | cp.log | cp.entr | cp.rel_entr
    )
