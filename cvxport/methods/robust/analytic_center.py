"""The analytic-centre cutting-plane method (Lobo, section 4.7).

Benders' method adds a cut at the minimum of the cuts so far, which is a corner of their epigraph.
This method adds it at the analytic centre of the *localisation set*: the points that meet the
constraints and the cuts, and are no worse than the best so far. That centre maximises
Σᵢ log(slackᵢ), so a cut there removes a large part of the set.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import measure_atoms
from cvxport.conic.linear_objective import with_linear_objective
from cvxport.conic.program import Program
from cvxport.conic.solvers.interior.phase_one import with_interior
from cvxport.conic.solvers.interior.smooth import SmoothConstraints, iterates
from cvxport.data.checks import Array, whole_number
from cvxport.errors import LimitError
from cvxport.measures.models import LowerModel
from cvxport.measures.robust.worst_volatility import WorstVolatility
from cvxport.methods.master import Master
from cvxport.methods.method import Method, nonlinear_part
from cvxport.methods.relaxation import solve_relaxation
from cvxport.methods.search import Search

#: A point counts as the analytic centre once its largest product of slack and multiplier is below
#: this multiple of its smallest. At the exact centre all the products are equal.
CENTRALITY_RATIO = 1.02
#: The most Newton steps towards one analytic centre.
MAX_CENTRING_STEPS = 30
#: The centre is sought in a box, since the set may be unbounded. The box's radius is this multiple
#: of the largest entry of the master's solution.
BOX_RADIUS_FACTOR = 10
#: In scaled units, the least radius of the box in which the centre is sought.
MIN_BOX_RADIUS = 100
#: In the search for a strictly feasible point, each step aims at a gap this many times smaller.
PHASE_ONE_GROWTH = 10.0


@dataclass(frozen=True)
class AnalyticCenter(Method):
    """The analytic-centre cutting-plane method, for worst-case risk.

    Each round finds the worst covariance at the centre of the region that could still hold the
    optimum, and adds its cut. The lowest point of the cuts is the bound. The problem must have a
    worst case over covariances with no closed form, under linear and second-order constraints. The
    method's name is ``"analytic-center"``.

    Parameters
    ----------
    max_rounds : int
        After this many rounds the best point so far is returned, or ``LimitError`` is raised if
        there is none.

    References
    ----------
    Lobo, M. S. (2000). *Robust and Convex Optimization with Applications in Finance*. PhD thesis,
    Stanford University. Section 4.7. Here the centre is that of the epigraph, within a box.

    Examples
    --------
    The variances are known, and the covariance is anywhere from -0.01 to 0.01.

    >>> box = cx.CovarianceBox([[0.04, -0.01], [-0.01, 0.04]], [[0.04, 0.01], [0.01, 0.04]])
    >>> w = cx.Weights(2)
    >>> problem = cp.Problem(cp.Minimize(cx.worst_case_variance(w, box)), [cp.sum(w) == 1, w >= 0])
    >>> result = cx.solve(problem, cx.AnalyticCenter())
    >>> result[w].round(2).tolist(), round(result.value, 4)
    ([0.5, 0.5], 0.025)
    """

    name = "analytic-center"
    max_rounds: int = 2000

    def __post_init__(self) -> None:
        whole_number(self.max_rounds, "max_rounds")

    def _obstacle(self, problem: cp.Problem) -> str | None:
        if not any(isinstance(atom.measure, WorstVolatility) for atom in measure_atoms(problem)):
            return (
                "it needs a worst case over covariances that has no closed form, and the problem"
                " has none"
            )
        return nonlinear_part(problem, quadratic=True)

    def _run(self, problem: cp.Problem, search: Search) -> None:
        master = Master(problem, search)
        models = [term.cuts() for term in master.terms]
        for _ in range(self.max_rounds):
            # The minimum of the cuts is the lower bound.
            lowest = solve_relaxation(master, models)
            master.prove(lowest)

            # Evaluate the measures at the centre, and add their cuts there.
            radius = max(BOX_RADIUS_FACTOR * np.abs(lowest.y).max(), MIN_BOX_RADIUS)
            centre = _analytic_centre(_localisation_set(master, models), radius)
            has_new_cut = False
            if centre is not None:
                master.offer(centre)
                has_new_cut = master.refine(models, centre)

            # Near the optimum the set may have no interior, or its centre may give no new cut.
            # Then cut at the minimum of the cuts, as Benders' method does.
            if not has_new_cut:
                master.offer(lowest.y)
                has_new_cut = master.refine(models, lowest.y)
            search.step()
            if search.done or not has_new_cut:
                return
        raise LimitError(f"analytic-center reached its limit of {self.max_rounds} rounds")


def _localisation_set(master: Master, models: Sequence[LowerModel]) -> Program:
    """The master's constraints and cuts, and the row "objective ≤ the best value so far"."""
    assembly = master.assemble([model.rows() for model in models], inline=False)
    region = with_linear_objective(assembly.program)
    if master.search.point is None:
        return region
    best = master.search.best.objective / master.compiled.scaling.objective
    # Repeat the objective's row until it outweighs the other inequalities in the barrier. With one
    # copy, the centre would be barely better than the best point.
    copies = int(region.rows("nonnegative").sum()) + 1
    rows = np.tile(region.q, (copies, 1))
    return region.restricted([rows], [np.full(copies, best - region.offset)])


def _analytic_centre(region: Program, radius: float) -> Array | None:
    """The approximate centre of the region within |y| ≤ radius; None if that has no interior."""
    limit = np.full(region.width, radius)
    boxed = region.boxed(np.arange(region.width), -limit, limit)
    if (interior := with_interior(boxed, growth=PHASE_ONE_GROWTH)) is None:
        return None
    region, y = interior
    constraints = SmoothConstraints(region)
    # With a zero objective, and a barrier parameter that is not lowered (a growth of 1), the
    # primal-dual interior-point method converges to the analytic centre.
    gradient = np.zeros(len(y))
    hessian = np.zeros((len(y), len(y)))
    steps = iterates(lambda _: (0.0, gradient, hessian.copy), constraints, y, growth=1.0)
    for point in islice(steps, MAX_CENTRING_STEPS):
        y = point.y
        products = -constraints.values(y) * point.multipliers
        if products.max() < CENTRALITY_RATIO * products.min():
            break
    return y
