"""The analytic-centre cutting-plane method (Lobo, section 4.7).

Benders asks about the lowest point of the cuts, which lies in a corner. This asks about the middle
of the region that could still hold the optimum, so that each cut removes a good share of it.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import measure_atoms
from cvxport.conic.linear_objective import with_linear_objective
from cvxport.conic.program import Program
from cvxport.conic.solvers.interior.phase_one import with_interior
from cvxport.conic.solvers.interior.smooth import SmoothConstraints, iterates
from cvxport.data.checks import Array, whole_number
from cvxport.errors import LimitError
from cvxport.measures.robust.worst_volatility import WorstVolatility
from cvxport.methods.master import Master
from cvxport.methods.method import Method, nonlinear_part
from cvxport.methods.relaxation import solve_relaxation
from cvxport.methods.search import Search

#: A point is central enough once its products of slack and multiplier are within this ratio, or
#: after so many steps.
CENTRED, CENTRING_STEPS = 1.02, 30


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
            lowest = solve_relaxation(master, models)
            master.prove(lowest)
            region = with_linear_objective(
                master.assemble([model.rows() for model in models], inline=False).program
            )
            if search.point is not None:
                best = search.best.objective / master.compiled.scaling.objective
                # Repeating the row weighs it against all the others, or they would push the centre
                # up against it.
                copies = int(region.rows("nonnegative").sum()) + 1
                region = region.restricted(
                    [np.tile(region.q, (copies, 1))], [np.full(copies, best - region.offset)]
                )
            centre = _centre(region, 10 * max(np.abs(lowest.y).max(), 10))
            # A region too thin to have a centre is down to the optimum, where the lowest point will
            # do.
            y = lowest.y if centre is None else centre
            master.offer(y)
            cut = master.refine(models, y)
            if not cut and centre is not None:
                master.offer(lowest.y)
                cut = master.refine(models, lowest.y)
            search.step()
            if search.done or not cut:
                return
        raise LimitError(f"analytic-center reached its limit of {self.max_rounds} rounds")


def _centre(region: Program, radius: float) -> Array | None:
    """Roughly the point that maximises the product of the slacks, within a box that keeps the
    region bounded.
    """
    limit = np.full(region.width, radius)
    interior = with_interior(region.boxed(np.arange(region.width), -limit, limit), growth=10.0)
    if interior is None:
        return None
    # With no objective and the barrier's weight held still, the primal-dual method heads for the
    # centre.
    region, y = interior
    constraints, flat = (
        SmoothConstraints(region),
        (0.0, np.zeros(len(y)), np.zeros((len(y),) * 2).copy),
    )
    for _, point in zip(
        range(CENTRING_STEPS), iterates(lambda _: flat, constraints, y, growth=1.0)
    ):
        y, products = point.y, -constraints.values(point.y) * point.multipliers
        if products.max() < CENTRED * products.min():
            break
    return y
