"""The primal-dual interior-point method of Boyd and Vandenberghe, as in section 4.1 of the EVaR
paper.

It minimises a smooth convex f₀ subject to fᵢ(y) ≤ 0 and Gy = h, with the constraints taken from a
cone program.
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

#: These tiny diagonals, for the variables and the equations, stand in for the assumption that
#: nothing is redundant.
RIDGE, GIVE = 1e-12, 1e-14
#: After a step shorter than this the barrier is not lowered, and the next step only re-centres.
SHORT_STEP = 0.3
#: The barrier function may rise by this share, which is rounding error.
RISE = 1e-9


class PrimalDualPoint(NamedTuple):
    y: Array
    multipliers: Array  # λ, for the linear rows and then the cones.
    equality_multipliers: Array  # v


class SmoothConstraints:
    """A linear row is Ay − b ≤ 0. A cone ‖u‖ ≤ s is ‖u‖² / s − s ≤ 0, which is smooth and convex
    for s > 0.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.linear, self.equal = (
            program,
            program.rows("nonnegative"),
            program.rows("zero"),
        )
        self.F, self.G, self.h = (
            program.A[self.linear],
            program.A[self.equal].toarray(),
            program.b[self.equal],
        )
        self.cones = [rows for kind, rows in program.each_cone() if kind == "second-order"]
        self.blocks = [program.A[rows].toarray() for rows in self.cones]
        self.count = self.F.shape[0] + len(self.cones)

    def values(self, y: Array) -> Array:
        slack = self.program.b - self.program.A @ y
        cones = [(u @ u / s - s if s > 0 else np.inf) for s, u in self._split(slack)]
        return np.concatenate([-slack[self.linear], cones])

    def cone_gradients(self, y: Array) -> Array:
        """The cones' rows of the paper's Df."""
        return np.reshape(
            [normal @ block for normal, block in zip(self._normals(y), self.blocks)], (-1, len(y))
        )

    def curvature(self, y: Array, on_cones: Array) -> Array | float:
        """Σ λᵢ ∇²fᵢ."""
        total: Array | float = 0.0
        for block, (s, u), multiplier in zip(
            self.blocks, self._split(self.program.b - self.program.A @ y), on_cones
        ):
            root = block[1:] - np.outer(u / s, block[0])
            total = total + 2 * multiplier / s * root.T @ root
        return total

    def dual_point(self, point: PrimalDualPoint) -> Array:
        """The multipliers as a dual point z of the cone program. Then Aᵀz is Dfᵀλ + Gᵀv."""
        z, (on_rows, on_cones) = (
            np.zeros(len(self.linear)),
            np.split(point.multipliers, [self.F.shape[0]]),
        )
        z[self.linear], z[self.equal] = on_rows, point.equality_multipliers
        for rows, normal, multiplier in zip(self.cones, self._normals(point.y), on_cones):
            z[rows] = multiplier * normal
        return z

    def _normals(self, y: Array) -> list[Array]:
        """The gradient of each cone's fᵢ with respect to its rows of Ay − b."""
        return [
            np.append(1 + u @ u / s**2, -2 * u / s)
            for s, u in self._split(self.program.b - self.program.A @ y)
        ]

    def _split(self, slack: Array) -> list[tuple[float, Array]]:
        return [(slack[rows][0], slack[rows][1:]) for rows in self.cones]


class _BarrierPath(Path[PrimalDualPoint]):
    """The optimality conditions, with each product −λᵢfᵢ equal to ``barrier``, which is the paper's
    1/z.
    """

    sufficient, shrink, shortest = 0.01, 0.5, 1e-12  # The paper's δ and β.

    def __init__(self, derivatives: Derivatives, constraints: SmoothConstraints) -> None:
        self.derivatives, self.constraints, self.barrier = derivatives, constraints, 1.0
        rows = sp.vstack([constraints.F, sp.csr_array(constraints.G)], format="csr")
        self.system = NewtonSystem(
            rows, np.arange(rows.shape[0]) >= constraints.F.shape[0], np.arange(rows.shape[1])
        )
        self._y, self._ceiling = np.empty(0), np.inf

    def residual(self, point: PrimalDualPoint) -> float:
        values = self.constraints.values(point.y)
        # EVaR's gradient is bounded, so the residual alone would accept a leap far uphill. The
        # barrier forbids it.
        if not ((values < 0).all() and self._barrier_function(point.y, values) <= self._ceiling):
            return np.inf
        return float(np.linalg.norm(np.concatenate(self._residuals(point, values))))

    def newton_direction(self, point: PrimalDualPoint) -> tuple[PrimalDualPoint, float]:
        """System (4-4). The cones' multipliers are eliminated here, and the rest by the Newton
        system.
        """
        constraints, (y, multipliers, _) = self.constraints, point
        values, rows = constraints.values(y), constraints.F.shape[0]
        height = self._barrier_function(y, values)
        self._ceiling = height + RISE * (1 + abs(height))
        dual, centrality, primal = self._residuals(point, values)
        D, wanted, gradients = (
            -multipliers / values,
            centrality / multipliers,
            constraints.cone_gradients(y),
        )
        hessian = self._at(y)[2]() + constraints.curvature(y, multipliers[rows:])
        self.system.factor(
            hessian + gradients.T @ (D[rows:, None] * gradients),
            RIDGE,
            np.append(D[:rows], np.full(len(primal), 1 / GIVE)),
        )
        dy, dz, _ = self.system.solve(
            -dual + (D * wanted)[rows:] @ gradients, np.append(wanted[:rows], -primal)
        )
        change = np.append(dz[:rows], D[rows:] * (gradients @ dy - wanted[rows:]))
        return PrimalDualPoint(dy, change, dz[rows:]), TO_BOUNDARY * step_to_boundary(
            multipliers, change
        )

    def _residuals(self, point: PrimalDualPoint, values: Array) -> tuple[Array, Array, Array]:
        constraints = self.constraints
        dual = self._at(point.y)[1] + constraints.dual_point(point) @ constraints.program.A
        return (
            dual,
            -point.multipliers * values - self.barrier,
            constraints.G @ point.y - constraints.h,
        )

    def _barrier_function(self, y: Array, values: Array) -> float:
        return self._at(y)[0] - self.barrier * float(np.log(-values).sum())

    def _at(self, y: Array) -> tuple[float, Array, Callable[[], Array]]:
        if y is not self._y:
            self._y, self._derivatives = y, self.derivatives(y)
        return self._derivatives


def iterates(
    derivatives: Derivatives, constraints: SmoothConstraints, y: Array, growth: float
) -> Iterator[PrimalDualPoint]:
    """The PD algorithm from a strictly feasible y, until its line search fails. ``growth`` is the
    paper's μ.
    """
    path, count = _BarrierPath(derivatives, constraints), max(constraints.count, 1)
    start = PrimalDualPoint(y, -1 / (count * constraints.values(y)), np.zeros(len(constraints.h)))
    path.barrier = 1 / (count * growth)  # The surrogate gap starts at 1.
    for point, length in follow(path, start):
        if length <= path.shortest:
            return
        yield point
        # The paper always divides by μ, which jams near t = 0.
        surrogate_gap = -constraints.values(point.y) @ point.multipliers
        path.barrier = surrogate_gap / (count * (growth if length > SHORT_STEP else 1.0))
