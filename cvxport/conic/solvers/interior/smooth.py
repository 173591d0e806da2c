"""The primal-dual interior-point method of Boyd and Vandenberghe (section 11.7).

It minimises a smooth convex f₀ subject to fᵢ(y) ≤ 0 and Gy = h, with the constraints taken from a
cone program. The notation and the equation numbers are those of section 4.1 of the EVaR paper.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Program
from cvxport.conic.solvers.interior.newton_system import NewtonSystem
from cvxport.conic.solvers.interior.path import TO_BOUNDARY, Path, follow, step_to_boundary
from cvxport.data.checks import Array

#: The value and gradient of f₀ at a point, and a function that gives the Hessian there.
Derivatives = Callable[[Array], tuple[float, Array, Callable[[], Array]]]

#: Added to the Hessian's diagonal, so that redundant variables do not make the system singular.
RIDGE = 1e-12
#: The δ in G Δy − δ Δv = residual, so that redundant equations do not make the system singular.
EQUATION_REGULARISATION = 1e-14
#: After a step shorter than this, the barrier parameter is not lowered: the next step re-centres.
SHORT_STEP = 0.3
#: A step may raise the barrier function by this times 1 + |its value|, for rounding error.
BARRIER_ROUNDING_ERROR = 1e-9


class PrimalDualPoint(NamedTuple):
    """The paper's iterate (y, λ, v), or a direction in the same space."""

    y: Array
    multipliers: Array  # λ, for the linear rows and then the cones.
    equality_multipliers: Array  # v


class SmoothConstraints:
    """A cone program's constraints as smooth inequalities fᵢ(y) ≤ 0 and equations Gy = h.

    The linear rows are Fy − b ≤ 0. A cone ‖u‖ ≤ s is ‖u‖² / s − s ≤ 0, which is smooth and convex
    for s > 0.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self.linear = program.rows("nonnegative")
        self.equal = program.rows("zero")
        self.F = program.A[self.linear]
        self.G = program.A[self.equal].toarray()
        self.h = program.b[self.equal]
        self.cones = [rows for kind, rows in program.each_cone() if kind == "second-order"]
        self.blocks = [program.A[rows].toarray() for rows in self.cones]
        self.count = self.F.shape[0] + len(self.cones)

    def values(self, y: Array) -> Array:
        """Each fᵢ(y): the linear rows, and then the cones."""
        slack = self.program.b - self.program.A @ y
        cones = [(u @ u / s - s if s > 0 else np.inf) for s, u in self._split(slack)]
        return np.concatenate([-slack[self.linear], cones])

    def cone_gradients(self, y: Array) -> Array:
        """The gradient of each cone's fᵢ, as the rows of a matrix."""
        gradients = [normal @ block for normal, block in zip(self._normals(y), self.blocks)]
        return np.reshape(gradients, (-1, len(y)))

    def curvature(self, y: Array, on_cones: Array) -> Array | float:
        """Σ λᵢ ∇²fᵢ(y), where ``on_cones`` holds the cones' multipliers λᵢ."""
        total: Array | float = 0.0
        slack = self.program.b - self.program.A @ y
        for block, (s, u), multiplier in zip(self.blocks, self._split(slack), on_cones):
            root = block[1:] - np.outer(u / s, block[0])
            total = total + 2 * multiplier / s * root.T @ root
        return total

    def dual_point(self, point: PrimalDualPoint) -> Array:
        """The multipliers as a dual point z of the cone program. Then Aᵀz is Dfᵀλ + Gᵀv."""
        on_rows, on_cones = np.split(point.multipliers, [self.F.shape[0]])
        z = np.zeros(len(self.linear))
        z[self.linear] = on_rows
        z[self.equal] = point.equality_multipliers
        for rows, normal, multiplier in zip(self.cones, self._normals(point.y), on_cones):
            z[rows] = multiplier * normal
        return z

    def _normals(self, y: Array) -> list[Array]:
        """The gradient of each cone's fᵢ with respect to its rows of Ay − b."""
        slack = self.program.b - self.program.A @ y
        return [np.append(1 + u @ u / s**2, -2 * u / s) for s, u in self._split(slack)]

    def _split(self, slack: Array) -> list[tuple[float, Array]]:
        """The slack (s, u) of each cone ‖u‖ ≤ s."""
        return [(slack[rows][0], slack[rows][1:]) for rows in self.cones]


class _BarrierPath(Path[PrimalDualPoint]):
    """The optimality conditions with each −λᵢfᵢ equal to ``barrier``, which is the paper's 1/z."""

    sufficient = 0.01  # The paper's δ.
    shrink = 0.5  # The paper's β.
    shortest = 1e-12

    def __init__(self, derivatives: Derivatives, constraints: SmoothConstraints) -> None:
        self.derivatives = derivatives
        self.constraints = constraints
        self.barrier = 1.0
        rows = sp.vstack([constraints.F, sp.csr_array(constraints.G)], format="csr")
        is_equation = np.arange(rows.shape[0]) >= constraints.F.shape[0]
        self.system = NewtonSystem(rows, is_equation, np.arange(rows.shape[1]))
        self._y = np.empty(0)  # The last point at which the derivatives were evaluated.
        self._ceiling = np.inf  # The largest value of the barrier function that a step may reach.

    def residual(self, point: PrimalDualPoint) -> float:
        values = self.constraints.values(point.y)
        # Also reject a step that raises the barrier function. EVaR's gradient is bounded, so the
        # residual can fall on a long step to a far worse point.
        if not ((values < 0).all() and self._barrier_function(point.y, values) <= self._ceiling):
            return np.inf
        return float(np.linalg.norm(np.concatenate(self._residuals(point, values))))

    def newton_direction(self, point: PrimalDualPoint) -> tuple[PrimalDualPoint, float]:
        """The solution of the paper's system (4-4), and the longest step that keeps λ positive."""
        constraints = self.constraints
        y, multipliers, _ = point
        rows = constraints.F.shape[0]
        values = constraints.values(y)
        barrier_value = self._barrier_function(y, values)
        self._ceiling = barrier_value + BARRIER_ROUNDING_ERROR * (1 + abs(barrier_value))
        dual, centrality, primal = self._residuals(point, values)

        # Each multiplier changes by Δλᵢ = Dᵢ (∇fᵢᵀΔy − targetᵢ). Use that to eliminate the cones'
        # multipliers here. ``NewtonSystem`` eliminates those of the linear rows.
        D = -multipliers / values
        target = centrality / multipliers
        gradients = constraints.cone_gradients(y)
        hessian = self._at(y)[2]() + constraints.curvature(y, multipliers[rows:])
        hessian = hessian + gradients.T @ (D[rows:, None] * gradients)
        on_equations = np.full(len(primal), 1 / EQUATION_REGULARISATION)
        self.system.factor(hessian, RIDGE, np.append(D[:rows], on_equations))
        right = -dual + (D * target)[rows:] @ gradients
        dy, dz, _ = self.system.solve(right, np.append(target[:rows], -primal))

        change = np.append(dz[:rows], D[rows:] * (gradients @ dy - target[rows:]))
        length = TO_BOUNDARY * step_to_boundary(multipliers, change)
        return PrimalDualPoint(dy, change, dz[rows:]), length

    def _residuals(self, point: PrimalDualPoint, values: Array) -> tuple[Array, Array, Array]:
        """The dual, centrality and primal residuals."""
        constraints = self.constraints
        dual = self._at(point.y)[1] + constraints.dual_point(point) @ constraints.program.A
        centrality = -point.multipliers * values - self.barrier
        primal = constraints.G @ point.y - constraints.h
        return dual, centrality, primal

    def _barrier_function(self, y: Array, values: Array) -> float:
        """f₀(y) − barrier · Σ log(−fᵢ(y))."""
        return self._at(y)[0] - self.barrier * float(np.log(-values).sum())

    def _at(self, y: Array) -> tuple[float, Array, Callable[[], Array]]:
        """The derivatives of f₀ at y, cached for the last point."""
        if y is not self._y:
            self._derivatives = self.derivatives(y)
            self._y = y
        return self._derivatives


def iterates(
    derivatives: Derivatives, constraints: SmoothConstraints, y: Array, growth: float
) -> Iterator[PrimalDualPoint]:
    """The iterates of the paper's PD algorithm from a strictly feasible y, until a step fails.

    ``growth`` is the paper's μ: each step aims at the surrogate duality gap divided by it.
    """
    path = _BarrierPath(derivatives, constraints)
    count = max(constraints.count, 1)
    start = PrimalDualPoint(y, -1 / (count * constraints.values(y)), np.zeros(len(constraints.h)))
    path.barrier = 1 / (count * growth)  # The surrogate gap starts at 1.
    for point, length in follow(path, start):
        if length <= path.shortest:
            return
        yield point
        # The paper divides by μ even after a short step, but then the method stalls where EVaR's
        # variable t is near 0.
        surrogate_gap = -constraints.values(point.y) @ point.multipliers
        path.barrier = surrogate_gap / (count * (growth if length > SHORT_STEP else 1.0))
