"""The regularised central path of Palczewski (2018), after Zhao and Li.

For min qᵀy with slacks s = b − Ay ≥ 0 and multipliers z, the path solves F = 0, where F stacks

    s·z − ρ,    q + Aᵀz + θ·∇(distance² / 2),    s + Ay − b − θz,        with θ = κ ρᵖ.

As ρ falls, θ falls more slowly, so the distance outweighs the barrier, and the path ends at the closest optimum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.atoms.expressions import measure_atoms
from cvxport.atoms.readable import describe
from cvxport.conic.newton_system import NewtonSystem
from cvxport.conic.program import Affine, Program, Solution
from cvxport.data.checks import Array, number
from cvxport.errors import SolverError
from cvxport.methods.closest.face import optimal_face, project
from cvxport.methods.closest.goal import ClosestMethod, Goal
from cvxport.methods.shared.method import nonlinear_part
from cvxport.methods.shared.relaxation import require_optimum
from cvxport.methods.shared.search import Search
from cvxport.methods.shared.subproblem import judged, solve_program

#: The paper's ε²: the weight in the distance of variables other than the portfolio.
RIDGE = 1e-6
#: The Armijo rules' σ and b₁ = b₂.
SUFFICIENT, SHRINK = 1e-3, 0.7
MAX_STEPS = 600

#: Only a hinge measure's scenarios can be eliminated from the Newton system. Others are kept to this many.
MOST_CHAINED = 1500


@dataclass(frozen=True)
class CentralPath(ClosestMethod):
    """For linear problems. ``exponent`` is the paper's p."""

    name = "central-path"
    exponent: float = 0.8

    def __post_init__(self) -> None:
        number(self.exponent, "exponent", 0.5, 0.95)

    def _obstacle(self, problem: cp.Problem, goal: Goal) -> str | None:
        if goal.slack:
            return "it ends at an exact optimum, and takes no slack"
        chained = [atom for atom in measure_atoms(problem) if not atom.measure.cost_hints().pieces]
        if sum(atom.measure.conic_size for atom in chained) > MOST_CHAINED:
            return f"the scenarios of {describe(chained[0])} are tied to each other, and too many for a dense system"
        curved = [atom for atom in measure_atoms(problem) if atom.measure.cone != "linear"]
        return (
            f"it needs a linear problem, and {describe(curved[0])} is not linear" if curved else nonlinear_part(problem)
        )

    def _project(self, goal: Goal, search: Search) -> None:
        compiled = search.compile(search.problem, [goal.difference, goal.w])
        program, (difference, weights) = compiled.program, compiled.maps
        path, next_try = _Path(program, difference, self.exponent), 1e-10
        for point, rho in path.follow():
            search.check_time()
            goal.path[rho] = weights.at(point.y)
            search.step()
            if rho < next_try:
                # The weights are still off by about θ + ρ/θ, but the path has long shown which constraints bind.
                search.prove(compiled, judged(program, Solution("inaccurate", point.y, point.z)))
                face = optimal_face(program, point.y, point.z, noise=0.0)
                nearest = project(face or program, difference, search.seconds_left)
                if nearest.has_point and search.adopt(compiled.point(nearest.y), search.tolerance):
                    goal.path[0.0] = weights.at(nearest.y)
                    return
                next_try = rho / 30
        # The regularised path exists whether or not there is an optimum. Without one it runs off to infinity.
        require_optimum(search, compiled, program, solve_program(program, search.seconds_left))
        raise SolverError("central-path did not reach the optimum; try two-stage")


class _Point(NamedTuple):
    y: Array
    z: Array
    s: Array  # Zero on the equations.


class _Path:
    def __init__(self, program: Program, difference: Affine, exponent: float) -> None:
        self.program, self.exponent, self.inequality = program, exponent, program.rows("nonnegative")
        size = np.abs(difference.matrix.data).max(initial=0) or 1.0
        self.metric = sp.csr_array(difference.matrix.T @ difference.matrix) / size**2
        self.pull = difference.matrix.T @ difference.offset / size**2
        self.system = NewtonSystem(program, self.metric, RIDGE)
        self.soft = np.ones(len(program.b))  # As in the paper, simple bounds are not regularised.
        self.soft[program.bound_rows[0]] = 0.0
        self.kappa = self.progress = 1.0

    def follow(self) -> Iterator[tuple[_Point, float]]:
        point, rho = self._start()
        for _ in range(MAX_STEPS):
            point = self._newton_step(point, rho)
            yield point, rho
            if rho < 1e-17 or not np.abs(np.r_[point.y, point.z]).max() < 1e9:
                return
            rho = self._reduced(point, rho)

    def _start(self) -> tuple[_Point, float]:
        """As in the paper, y is at least a unit beyond its bounds and ρ covers the residuals. Each s·z equals ρ."""
        (low, high), program = self.program.box, self.program
        y = np.clip(0.0, np.minimum(low + 1, high), np.maximum(high - 1, low))
        slack = program.b - program.A @ y
        rho = max(1.0, np.abs(program.q).max(), -slack.min(initial=0)) + 0.5
        s = np.where(self.inequality, np.maximum(slack, rho), 0.0)
        self.kappa = 1 / max(1.0, np.abs(self.metric @ y + self.pull).max()) / rho
        return _Point(y, np.where(self.inequality, rho / np.maximum(s, rho), 0.0), s), rho

    def _theta(self, rho: float) -> float:
        return self.kappa * rho**self.exponent

    def _residuals(self, point: _Point, rho: float) -> tuple[Array, Array, Array]:
        (y, z, s), theta, program = point, self._theta(rho), self.program
        dual = program.q + self.system.transposed @ z + theta * (self.metric @ y + self.pull + RIDGE * y)
        return (s * z - rho) * self.inequality, dual, s + program.A @ y - program.b - theta * self.soft * z

    def _newton_step(self, point: _Point, rho: float) -> _Point:
        """Step 2, with the first Armijo rule. It uses the Euclidean norm, so one scenario cannot veto a step."""
        (_, z, s), theta, inequality = point, self._theta(rho), self.inequality
        centrality, dual, primal = residuals = self._residuals(point, rho)
        safe_z = np.where(inequality, z, 1.0)
        dy, dz = self.system.solve(theta, 1 / (s / safe_z + theta * self.soft), -dual, centrality / safe_z - primal)
        ds = -(centrality + s * dz) / safe_z
        length = 1 / max(
            1.0,
            1.01
            * np.max(-np.r_[dz / safe_z, ds / np.where(inequality, s, 1.0)][np.r_[inequality, inequality]], initial=0),
        )
        size = np.linalg.norm(np.concatenate(residuals))
        for _ in range(20):
            trial = _Point(point.y + length * dy, z + length * dz, s + length * ds)
            if np.linalg.norm(np.concatenate(self._residuals(trial, rho))) <= (1 - SUFFICIENT * length) * size + 1e-13:
                break
            length *= SHRINK
        self.progress = length
        return trial

    def _reduced(self, point: _Point, rho: float) -> float:
        """Step 3, the second Armijo rule: the deepest cut in ρ that leaves the point in the neighbourhood.

        The paper's neighbourhood ‖F‖ ≤ βρ lets ρ fall by only about ρ^(1−p) a step, as θ is so much larger than ρ.
        Ours is wide: it asks that the average s·z is at most 12ρ, and none is under a tenth of it.
        """
        products = (point.s * point.z)[self.inequality]
        if self.progress < 0.3:
            return rho
        for share in 0.9 * SHRINK ** np.arange(8):
            lower = (1 - share) * rho
            if not products.size or (products.mean() <= 12 * lower and products.min() >= lower / 10):
                return float(lower)
        return rho
