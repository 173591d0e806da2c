"""EVaR-PD (Ahmadi-Javid and Fallah-Tafti, section 4.2): an interior-point method in the weights and
t together.
"""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom

from cvxport.atoms.expressions import measure_atoms
from cvxport.atoms.readable import describe
from cvxport.compat.trees import nodes
from cvxport.conic.program import Solution
from cvxport.conic.solvers.interior.phase_one import with_interior
from cvxport.conic.solvers.interior.smooth import SmoothConstraints, iterates
from cvxport.data.checks import Array, number, whole_number
from cvxport.data.sparse import selector
from cvxport.errors import SolverError
from cvxport.measures.atom import MeasureAtom
from cvxport.measures.entropic.measure import Entropic
from cvxport.measures.entropic.smoothing import worst_loss_corner
from cvxport.measures.entropic.tilt import tilt_at
from cvxport.measures.models import Rows
from cvxport.methods.convex.corners import try_corners
from cvxport.methods.convex.descent import RUNAWAY
from cvxport.methods.master import Master, Term
from cvxport.methods.method import Method, nonlinear_part
from cvxport.methods.relaxation import block_ray
from cvxport.methods.search import OutOfSteps, Search
from cvxport.methods.subproblem import judged, solve_program

#: In scaled units, a temperature below this may be on its way to 0, where EVaR is the worst loss.
COLD = 0.02


@dataclass(frozen=True)
class PrimalDual(Method):
    r"""EVaR-PD, a primal-dual interior-point method for the entropic value at risk.

    For the portfolio's loss L and the confidence c, it minimises

    .. math:: t \log \frac{\mathbb{E} \exp(L / t)}{1 - c}

    in the weights and t > 0 together, so the size of its Newton system does not depend on the
    number of scenarios. The objective must have one ``evar`` of scenarios as a plain term, and the
    problem no other measure. The rest may be linear or convex quadratic. Unlike the paper's, it
    stops on the bound that a tangent proves. The method's name is ``"primal-dual"``.

    Parameters
    ----------
    growth : float
        The paper's μ, at least 1.01. Each step aims at a surrogate gap that is this many times
        smaller.
    max_steps : int
        After this many steps the best point so far is returned, or ``SolverError`` is raised if
        there is none.

    References
    ----------
    Ahmadi-Javid, A. and Fallah-Tafti, M. (2019). Portfolio optimization with entropic
    value-at-risk. *European Journal of Operational Research*, 279(1). Section 4.2.

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [-0.04, 0.02, 0.03, 0.05], "B": [0.01, -0.03, 0.02, 0.01]})
    >>> w = cx.Weights(returns.columns)
    >>> problem = cp.Problem(cp.Minimize(cx.evar(w, returns, 0.5)), [cp.sum(w) == 1, w >= 0])
    >>> result = cx.solve(problem, cx.PrimalDual())
    >>> result.status, result[w].round(2).to_dict()
    ('optimal', {'A': 0.4, 'B': 0.6})
    """

    name = "primal-dual"
    growth: float = 5.0
    max_steps: int = 500

    def __post_init__(self) -> None:
        number(self.growth, "growth", 1.01)
        whole_number(self.max_steps, "max_steps")

    def _obstacle(self, problem: cp.Problem) -> str | None:
        atoms = measure_atoms(problem)
        if not any(isinstance(atom.measure, Entropic) for atom in atoms):
            return "it needs evar of scenarios in the objective, and the problem has none"
        for atom in atoms:
            if (
                not isinstance(atom.measure, Entropic)
                or atom is not atoms[0]
                or atom.measure.increasing
            ):
                return (
                    "it takes one evar of portfolio returns and no other measure, but found"
                    f" {describe(atom)}"
                )
        for node in nodes(problem):
            inside = isinstance(node, cp.Constraint | cp.Expression) and not isinstance(
                node, AffAtom | MeasureAtom
            )
            if inside and measure_atoms(node):
                return (
                    f"{describe(atoms[0])} must be a plain term of the objective, not inside a"
                    " limit or function"
                )
        return nonlinear_part(problem, quadratic=True)

    def _run(self, problem: cp.Problem, search: Search) -> None:
        master = Master(problem, search)
        (term,) = master.terms
        measure = term.measure
        assert isinstance(measure, Entropic)
        if not (term.price and measure.budget):
            raise SolverError(
                "primal-dual needs evar to have a positive weight and a positive confidence"
            )
        if (interior := with_interior(master.program, self.growth)) is None:
            search.require_point(
                solve_program(master.program.feasibility_problem(), search.seconds_left)
            )
            raise SolverError("phase I of primal-dual found no strictly feasible point")
        inner, y = interior
        # The master's variable for the measure has no other use here, so it serves as t, with t ≥
        # 0.
        program = inner.restricted([selector(np.array([term.column]), len(y), -1.0)], [np.zeros(1)])
        y[term.column] = 1.0

        constraints = SmoothConstraints(program)
        steps = iterates(
            lambda y: _derivatives(master, term, measure, y), constraints, y, self.growth
        )
        for count, point in enumerate(steps, 1):
            y = point.y
            if np.abs(y).max() > RUNAWAY:
                break
            master.offer(y)
            # The surrogate gap proves nothing until the residuals vanish. A cut with the same
            # multipliers does.
            tilt = measure.tilt(
                measure.losses.outcomes(term.argument.at(y)), floor=y[term.column] * term.unit
            )
            cut = measure.expectation(tilt)
            rows = [Rows.of(cut)]
            tangent = master.assemble(rows).program
            # Otherwise some limits were pinned, and these are another program's prices.
            if inner is master.program:
                master.prove(
                    judged(
                        tangent,
                        Solution("inaccurate", y, constraints.dual_point(point)[:-1]),
                        worth=master.cutoff,
                    )
                )
            master.prove(solve_program(tangent, search.seconds_left))
            if not search.done and y[term.column] < COLD:
                try_corners(master, rows, {0: worst_loss_corner(measure, term.argument.at(y))})
            search.step()
            if search.done:
                return
            search.check_time()
            if count == self.max_steps:
                raise OutOfSteps(f"primal-dual did not converge in {self.max_steps} steps")
        block_ray(master, [term.cuts(term.cut(y))], near=y)
        raise SolverError("primal-dual stopped making progress")


def _derivatives(
    master: Master, term: Term, measure: Entropic, y: Array
) -> tuple[float, Array, Callable[[], Array]]:
    """Equations (4-10) for t · (log E exp(loss / t) + budget), plus the rest of the objective."""
    x, t, matrix = term.argument.at(y), y[term.column] * term.unit, term.argument.matrix
    tilt = tilt_at(measure.losses.outcomes(x), measure.budget, t)
    slope = measure.expectation(tilt).slope
    gradient = master.program.P @ y + master.program.q + term.price / term.unit * (matrix.T @ slope)
    gradient[term.column] = term.price * (measure.budget - tilt.entropy)

    def hessian() -> Array:
        # In (x, t) it is Jᵀ C J / t with J = [I, −x/t]. The printed mixed derivative lacks the 1/t.
        jacobian = matrix.toarray()
        jacobian[:, term.column] = -x / y[term.column]
        curvature = jacobian.T @ measure.covariance(tilt, slope) @ jacobian
        return master.program.P.toarray() + term.price / (term.unit * t) * curvature

    return (
        master.program.objective(y) + term.price * (tilt.value - t) / term.unit,
        gradient,
        hessian,
    )
