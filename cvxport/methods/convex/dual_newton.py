"""Newton's method on the dual, for many assets that a few factors and limits tie together.

The algorithm is in ``conic/separable``. This module shows its answers to the judge, and says when
the planner should choose it.
"""

from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import measure_atoms
from cvxport.atoms.readable import describe, describe_constraint
from cvxport.compat.trees import nodes
from cvxport.conic.compile.compiled import Compiled
from cvxport.conic.program import Solution
from cvxport.conic.separable.model import LONGEST_LOCAL_ROW, MOST_COUPLING_ROWS, NotSeparable
from cvxport.conic.separable.newton import Diverged, Iterate, ProximalNewton
from cvxport.conic.separable.structure import Separable
from cvxport.data.sparse import row_lengths
from cvxport.errors import SolverError, UnsupportedProblemError
from cvxport.methods.master import Master
from cvxport.methods.method import MasterMethod, integer_part, is_linear
from cvxport.methods.relaxation import require_optimum, require_solution
from cvxport.methods.search import OutOfSteps, Search
from cvxport.methods.subproblem import judged
from cvxport.methods.warm_start import WarmStart

#: Most books take 10 to 40 steps, and those that are nearly linear programs about 100.
MOST_STEPS = 400
#: The judge is shown at most this many answers.
MOST_ANSWERS = 3
#: Multipliers are not repaired if their residuals cost less than this fraction of the tolerance.
RESIDUAL_SHARE = 1e-3
#: With fewer assets than this, a general solver is done before the structure has been found.
FEWEST_ASSETS = 200
#: Without trading costs the other methods are quicker, so this one is chosen only from this many
#: assets.
MANY_ASSETS = 500
#: This many limits on exposures slow the other methods enough for this one to win.
FEWEST_LIMITS = 10
#: A program is thin if it has this many assets for each row that ties them together. Without
#: specific risk or impact, or with only a norm, the method is chosen only for a thin program.
THIN = 10


@dataclass(frozen=True)
class DualNewton(MasterMethod):
    r"""Newton's method on the dual, for a factor model with trading costs and limits.

    It takes problems in which each asset has terms of its own, and a few rows tie assets together:

    .. math:: \text{minimise} \sum_i f_{0i}(x_i) \quad \text{subject to} \quad
        \sum_i f_{ri}(x_i) \le b_r, \quad r = 1, \ldots, m

    Each :math:`f_{ri}` is convex, and is made of linear pieces, squares and 3/2 powers. The rows
    may be equations if they are linear. That covers factor risk as a penalty or a limit, spreads,
    tiered costs, impact, borrowing costs, bounds, cash, tax lots with gains, and hard or soft
    limits on turnover, leverage, sectors and factors. The structure is found in the compiled
    problem, so it may be written with our atoms or in plain CVXPY.

    Given a multiplier for each row, each asset's best position has a closed form. Newton's method
    finds the multipliers in about 20 steps, each of order :math:`nm^2`. A proximal term, which
    vanishes at the optimum, gives curvature to assets that have none.

    It takes no risk measure on scenarios, no integers, and at most 1,000 such rows; it says so if
    the problem does not fit. No other solver ever supplies the portfolio. If the steps diverge or
    run out, a general solver is asked for a certificate that there is no optimum.

    The method has no settings, and its name is ``"dual-newton"``.

    References
    ----------
    Rockafellar, R. T. (1976). Monotone operators and the proximal point algorithm. *SIAM Journal on
    Control and Optimization*, 14(5).

    Examples
    --------
    From equal weights, a spread of 1% stops the trade halfway to 70% and 30%, which would be best
    without it:

    >>> loadings = pd.DataFrame({"market": {"A": 1.0, "B": 1.0}})
    >>> model = cx.FactorModel(loadings, [[0.02]], [0.05, 0.05], mean=[0.08, 0.04])
    >>> w = cx.Weights(model.assets)
    >>> utility = cx.expected_return(w, model) - cx.variance(w, model)
    >>> objective = cp.Maximize(utility - cx.linear_cost(w - 0.5, 0.01))
    >>> result = cx.solve(cp.Problem(objective, [cp.sum(w) == 1]), cx.DualNewton())
    >>> result[w].round(3).to_dict(), result.status
    ({'A': 0.6, 'B': 0.4}, 'optimal')
    """

    name = "dual-newton"
    condenses = False

    def _obstacle(self, problem: cp.Problem) -> str | None:
        atoms = measure_atoms(problem)
        if atoms:
            return f"it needs a sum of terms in single assets, and {describe(atoms[0])} is not one"
        for node in nodes(problem):
            if not _is_known(node):
                is_constraint = isinstance(node, cp.Constraint)
                text = describe_constraint(node) if is_constraint else describe(node)
                return f"it takes linear pieces, squares, norms and 3/2 powers, and not {text}"
        return integer_part(problem)

    def _run(self, problem: cp.Problem, search: Search) -> None:
        master = Master(problem, search, condense=self.condenses)
        try:
            structure_of(master)
        except NotSeparable as reason:
            message = f"{self.name} does not fit this problem: {reason}"
            raise UnsupportedProblemError(message) from None
        try:
            self._solve(master, WarmStart())
        except OutOfSteps:
            # If the problem is nearly feasible, the multipliers diverge too slowly to show it.
            with suppress(SolverError):
                require_solution(search, master.program, Solution("failed"))
            raise

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        search, program = master.search, master.program
        search.check_time()
        try:
            separable = structure_of(master)
        except NotSeparable as reason:  # New values of the parameters can take the structure away.
            raise OutOfSteps(f"{self.name} no longer fits: {reason}") from None
        unit = master.compiled.scaling.objective
        last = start.dual_iterate
        if last is not None:
            last = last._replace(multipliers=last.multipliers / unit)
        newton = ProximalNewton(separable.dual, last, search.check_time)

        solution = None
        try:
            for at in islice(newton.answers(MOST_STEPS), MOST_ANSWERS):
                radii = newton.proximal.radii
                multipliers = separable.dual.within_penalties(at.multipliers)
                y, z = separable.solution(Iterate(multipliers, at.x, radii), at.pieces)
                solution = Solution("optimal", y, z, counts={"newton_steps": newton.steps})
                solution = judged(program, solution, RESIDUAL_SHARE * search.tolerance)
                master.record(solution)
                start.dual_iterate = Iterate(at.multipliers * unit, at.x, radii)
                if search.done:
                    break
        except Diverged:
            failure = Solution("failed", detail="the Newton steps diverged")
            require_optimum(search, master.compiled, program, failure)
        if solution is None:
            raise OutOfSteps(f"{self.name} did not converge in {MOST_STEPS} steps")
        return solution


_structures: WeakKeyDictionary[Compiled, Separable] = WeakKeyDictionary()


def structure_of(master: Master, most_rows: int = MOST_COUPLING_ROWS) -> Separable:
    """Raises NotSeparable. The planner and then the method ask, so the answer is kept."""
    known = _structures.get(master.compiled)
    if known is None or known.program is not master.program:
        known = _structures[master.compiled] = Separable(master.program, most_rows)
    return known


def is_wide(master: Master) -> bool:
    """Whether the method fits and is likely to win. Most programs fail on their rows' lengths."""
    program = master.program
    if master.terms or program.width < FEWEST_ASSETS:
        return False
    lengths = row_lengths(program.A)
    is_long = lengths > LONGEST_LOCAL_ROW
    long_count = np.count_nonzero(is_long) + np.count_nonzero(row_lengths(program.P) > 1)
    longest = lengths.max(initial=0)
    if longest < FEWEST_ASSETS or long_count >= longest:
        return False

    # With only bounds, a working set of the assets does as well.
    has_costs = np.count_nonzero(~is_long & (lengths > 1)) >= FEWEST_ASSETS
    has_limits = np.count_nonzero(is_long & program.rows("nonnegative")) >= FEWEST_LIMITS
    has_thin_norm = THIN * long_count <= longest and not program.is_polyhedral
    is_large = longest >= MANY_ASSETS and not program.is_linear
    if not (has_costs or (is_large and (has_limits or has_thin_norm))):
        return False
    try:
        dual = structure_of(master, min(longest, MOST_COUPLING_ROWS)).dual
    except NotSeparable:
        return False
    is_curved = (dual.coefficients.square + dual.coefficients.power).any(axis=(0, 1))
    rows = len(dual.is_inequality)
    return bool(THIN * rows <= longest or np.count_nonzero(is_curved) > max(rows, longest / 2))


def _is_known(node: object) -> bool:
    if is_linear(node):
        return True
    if isinstance(node, cp.Power):
        return node.p_used in (1, 1.5, 2)
    if isinstance(node, cp.Pnorm):
        return bool(node.p == 2)
    return isinstance(node, cp.quad_over_lin | cp.QuadForm | cp.SOC)
