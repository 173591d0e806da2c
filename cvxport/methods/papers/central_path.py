"""The regularised central path of Palczewski (2018), after Zhao and Li.

For min qᵀy with slacks s = b − Ay ≥ 0 and multipliers z, the path solves F = 0, where F stacks

    s·z − ρ,    q + Aᵀz + θ·∇(distance² / 2),    s + Ay − b − θz,        with θ = κ ρᵖ.

As ρ falls, θ falls more slowly, so the distance outweighs the barrier, and the path ends at the
closest optimum. In floating point it would stall on the way, once θ is lost in rounding. So θ has a
floor. In a linear program that moves the end of the path by about its own size, unless it outweighs
a near tie in the objective; then it is lowered.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.atoms.expressions import measure_atoms
from cvxport.atoms.readable import describe
from cvxport.conic.compile.compiled import Compiled
from cvxport.conic.program import Affine, Program, Solution
from cvxport.conic.solvers.interior.newton_system import NewtonSystem
from cvxport.conic.solvers.interior.path import Path, follow, step_to_boundary
from cvxport.data.checks import Array, number
from cvxport.errors import SolverError
from cvxport.measures.measure import has_scenario_rows
from cvxport.methods.closest.face import optimal_face, project
from cvxport.methods.closest.goal import ClosestMethod, Goal
from cvxport.methods.method import nonlinear_part
from cvxport.methods.relaxation import require_optimum
from cvxport.methods.search import Search
from cvxport.methods.subproblem import judged, solve_program

#: The paper's ε²: the weight in the distance of variables other than the portfolio.
RIDGE = 1e-6
MAX_STEPS = 600
#: In scaled units: the floors on θ, in the order tried, each with the ρ at which the face is first
#: tried.
ATTEMPTS = ((2e-7, 1e-14), (2e-8, 1e-14), (2e-9, 1e-15), (2e-10, 1e-16), (0.0, 1e-10))
#: The path has arrived if the finish moves no weight by over this share of all, to a point with no
#: more than this gap.
POLISH, EXACT = 2e-5, 1e-8
#: The face is tried again each time that ρ has fallen by this factor.
BETWEEN_TRIES = 30
#: The path ends where ρ is lost in rounding, or where it has run off this far.
LEAST_RHO, RUNAWAY = 1e-17, 1e9
#: After a step shorter than this, ρ stays as it is and the next step only re-centres.
SHORT_STEP = 0.3

#: Only a hinge measure's scenarios can be eliminated from the Newton system. Others are kept to
#: this many.
MOST_CHAINED = 1500


@dataclass(frozen=True)
class CentralPath(ClosestMethod):
    r"""A path-following method for ``solve_closest``, for linear problems.

    It adds a logarithmic barrier of weight ρ to the objective, and half the squared distance with
    the weight

    .. math:: \theta = \kappa \rho^p.

    As ρ falls, θ falls more slowly, so the path ends at the closest optimum. Here θ has a floor,
    and a projection on the optimal face finishes the work. It takes no ``slack`` and no integers.
    The method's name is ``"central-path"``.

    Parameters
    ----------
    exponent : float
        The paper's p, from 0.5 to 0.95.

    References
    ----------
    Palczewski, A. (2018). LP algorithms for portfolio optimization: the PortfolioOptim package.
    *The R Journal*, 10(1).

    Zhao, Y.-B. and Li, D. (2002). Locating the least 2-norm solution of linear programs via a
    path-following method. *SIAM Journal on Optimization*, 12(4).

    Examples
    --------
    A and B are twins, so any split of 0.4 between them is optimal.

    >>> returns = pd.DataFrame({"A": [-0.04, 0.02, 0.03], "B": [-0.04, 0.02, 0.03], "C": [0.01, -0.03, 0.02]})
    >>> w = cx.Weights(returns.columns)
    >>> problem = cp.Problem(cp.Minimize(cx.cvar(w, returns, 0.75)), [cp.sum(w) == 1, w >= 0])
    >>> cx.solve_closest(problem, w, [0.4, 0.2, 0.4], cx.CentralPath())[w].round(3).to_dict()
    {'A': 0.3, 'B': 0.1, 'C': 0.6}
    """

    name = "central-path"
    exponent: float = 0.8

    def __post_init__(self) -> None:
        number(self.exponent, "exponent", 0.5, 0.95)

    def _obstacle(self, problem: cp.Problem, goal: Goal) -> str | None:
        if goal.slack:
            return "it ends at an exact optimum, and takes no slack"
        chained = [atom for atom in measure_atoms(problem) if not has_scenario_rows(atom.measure)]
        if sum(atom.measure.conic_size for atom in chained) > MOST_CHAINED:
            return (
                f"the scenarios of {describe(chained[0])} are tied to each other, and too many for"
                " a dense system"
            )
        curved = [atom for atom in measure_atoms(problem) if atom.measure.cone != "linear"]
        return (
            f"it needs a linear problem, and {describe(curved[0])} is not linear"
            if curved
            else nonlinear_part(problem)
        )

    def _project(self, goal: Goal, search: Search) -> None:
        compiled = search.compile(search.problem, [goal.difference, goal.w])
        program, (difference, weights), misses = compiled.program, compiled.maps, list[_End]()
        for floor, first_try in ATTEMPTS:
            path = _RegularisedPath(program, difference, self.exponent, floor)
            for end in _ends(path, first_try, compiled, search):
                is_polish = end.moved <= POLISH * np.abs(weights.at(end.nearest)).sum()
                if is_polish and end.is_adopted(
                    compiled, goal, search, min(search.tolerance, EXACT)
                ):
                    return
                misses.append(end)
                if is_polish:  # It is the floor that is at fault, and not ρ.
                    break
        # Rounding can keep every path a little short. The answer must then still be optimal within
        # the tolerance.
        misses.sort(key=lambda end: end.moved)
        for loss in (min(search.tolerance, EXACT), search.tolerance):
            if any(end.is_adopted(compiled, goal, search, loss) for end in misses):
                return
        # The regularised path exists whether or not there is an optimum. Without one it runs off to
        # infinity.
        require_optimum(search, compiled, program, solve_program(program, search.seconds_left))
        raise SolverError("central-path did not reach the optimum; try two-stage")


class _End(NamedTuple):
    """The weights along a path, the point that the finish makes of it, and the most that this moves
    a weight.
    """

    trail: dict[float, Array]
    nearest: Array
    moved: float

    def is_adopted(self, compiled: Compiled, goal: Goal, search: Search, loss: float) -> bool:
        if is_adopted := search.adopt(compiled.point(self.nearest), loss):
            goal.path.update({**self.trail, 0.0: compiled.maps[1].at(self.nearest)})
        return is_adopted


def _ends(
    path: "_RegularisedPath", next_try: float, compiled: Compiled, search: Search
) -> Iterator[_End]:
    """Follow the path, and finish it from time to time, once ρ is small."""
    weights, trail = compiled.maps[1], {}
    steps = follow(path, path.start())  # Step 1: a point in the path's neighbourhood.
    # Step 2: a Newton step, with the first Armijo rule.
    for point, length in islice(steps, MAX_STEPS):
        search.check_time()
        trail[path.rho] = weights.at(point.y)
        search.step()
        if path.rho < next_try:  # The stopping rule.
            if (nearest := _finish(compiled, point, search)).has_point:
                yield _End(
                    dict(trail), nearest.y, np.abs(weights.at(nearest.y) - trail[path.rho]).max()
                )
            next_try = path.rho / BETWEEN_TRIES
        if path.rho < LEAST_RHO or not np.abs(np.append(point.y, point.z)).max() < RUNAWAY:
            return
        if length >= SHORT_STEP:
            path.reduce_rho(point)  # Step 3: the second Armijo rule.


class _Point(NamedTuple):
    y: Array
    z: Array
    s: Array  # Zero on the equations.


def _finish(compiled: Compiled, point: _Point, search: Search) -> Solution:
    """The weights are still off by about θ + ρ/θ, but the path shows which constraints bind.
    Project onto those.
    """
    program = compiled.program
    search.prove(compiled, judged(program, Solution("inaccurate", point.y, point.z)))
    face = optimal_face(program, point.y, point.z, noise=0.0)
    return project(face or program, compiled.maps[0], search.seconds_left)


class _RegularisedPath(Path[_Point]):
    sufficient, shrink, shortest = 1e-3, 0.7, 1e-3  # The Armijo rules' σ and b₁ = b₂.

    def __init__(self, program: Program, difference: Affine, exponent: float, floor: float) -> None:
        self.program, self.exponent, self.inequality = (
            program,
            exponent,
            program.rows("nonnegative"),
        )
        size = np.abs(difference.matrix.data).max(initial=0) or 1.0
        self.metric = sp.csr_array(difference.matrix.T @ difference.matrix) / size**2
        self.pull = difference.matrix.T @ difference.offset / size**2
        curved = np.flatnonzero(np.diff(self.metric.indptr))
        self.system = NewtonSystem(program.A, program.rows("zero"), curved)
        self.core_metric = self.metric[curved][:, curved].toarray()
        self.soft = np.ones(len(program.b))  # As in the paper, simple bounds are not regularised.
        self.soft[program.bound_rows[0]] = 0.0
        self.kappa, self.rho, self.floor = 1.0, 1.0, floor

    @property
    def theta(self) -> float:
        return max(self.kappa * self.rho**self.exponent, self.floor)

    def start(self) -> _Point:
        """As in the paper, y is at least a unit beyond its bounds and ρ covers the residuals. Each
        s·z equals ρ.
        """
        (low, high), program = self.program.box, self.program
        y = np.clip(0.0, np.minimum(low + 1, high), np.maximum(high - 1, low))
        slack = program.b - program.A @ y
        self.rho = rho = max(1.0, np.abs(program.q).max(), -slack.min(initial=0)) + 0.5
        s = np.where(self.inequality, np.maximum(slack, rho), 0.0)
        self.kappa = 1 / max(1.0, np.abs(self.metric @ y + self.pull).max()) / rho
        return _Point(y, np.where(self.inequality, rho / np.maximum(s, rho), 0.0), s)

    def residual(self, point: _Point) -> float:
        """The Euclidean norm, and not the paper's maximum, so that one scenario cannot veto a step."""
        return float(np.linalg.norm(np.concatenate(self._residuals(point))))

    def newton_direction(self, point: _Point) -> tuple[_Point, float]:
        (_, z, s), theta, inequality = point, self.theta, self.inequality
        centrality, dual, primal = self._residuals(point)
        safe_z = np.where(inequality, z, 1.0)
        D = 1 / (s / safe_z + theta * self.soft)
        self.system.factor(theta * self.core_metric, theta * RIDGE, D)
        dy, dz, _ = self.system.solve(-dual, centrality / safe_z - primal)
        # Late on the path D is huge, and its rounding error would fail Armijo's rule. One
        # refinement removes it.
        missed = -dual - self.system.combine(dz) - theta * (self.metric @ dy + RIDGE * dy)
        more_dy, more_dz, _ = self.system.solve(missed, np.zeros_like(z))
        dy, dz = dy + more_dy, dz + more_dz
        ds = -(centrality + s * dz) / safe_z
        longest = min(
            step_to_boundary(z[inequality], dz[inequality]),
            step_to_boundary(s[inequality], ds[inequality]),
        )
        return _Point(dy, dz, ds), longest

    def reduce_rho(self, point: _Point) -> None:
        """Make the deepest cut in ρ that leaves the point in the neighbourhood.

        The paper's neighbourhood ‖F‖ ≤ βρ lets ρ fall by only about ρ^(1−p) a step, as θ is so much
        larger than ρ. Ours is wide: it asks that the average s·z is at most 12ρ, and none is under
        a tenth of it.
        """
        products = (point.s * point.z)[self.inequality]
        for share in 0.9 * self.shrink ** np.arange(8):
            lower = float((1 - share) * self.rho)
            if not products.size or (
                products.mean() <= 12 * lower and products.min() >= lower / 10
            ):
                self.rho = lower
                return

    def _residuals(self, point: _Point) -> tuple[Array, Array, Array]:
        (y, z, s), theta, program = point, self.theta, self.program
        dual = (
            program.q + self.system.combine(z) + theta * (self.metric @ y + self.pull + RIDGE * y)
        )
        return (
            (s * z - self.rho) * self.inequality,
            dual,
            s + program.A @ y - program.b - theta * self.soft * z,
        )
