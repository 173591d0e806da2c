"""The primal-dual interior-point method of Boyd and Vandenberghe, as in section 4.1 of the EVaR paper.

It minimises a smooth convex f₀ subject to fᵢ(y) ≤ 0 and Gy = h, with the constraints taken from a cone program.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from cvxport.conic.program import Program
from cvxport.data.checks import Array
from cvxport.data.sparse import selector

#: The value and gradient of f₀ at a point, and a function that gives the Hessian there.
Derivatives = Callable[[Array], tuple[float, Array, Callable[[], Array]]]

SUFFICIENT_DECREASE, BACKTRACK = 0.01, 0.5  # The paper's δ and β.


class Iterate(NamedTuple):
    y: Array
    multipliers: Array  # λ
    equality_multipliers: Array  # v

    def moved(self, direction: "Iterate", length: float) -> "Iterate":
        return Iterate(*(here + length * way for here, way in zip(self, direction)))


class SmoothConstraints:
    """A linear row is Ay − b ≤ 0. A cone ‖u‖ ≤ s is ‖u‖² / s − s ≤ 0, which is smooth and convex for s > 0."""

    def __init__(self, program: Program) -> None:
        self.program, self.linear, self.equal = program, program.rows("nonnegative"), program.rows("zero")
        self.G, self.h = program.A[self.equal].toarray(), program.b[self.equal]
        self.cones = [rows for kind, rows in program.each_cone() if kind == "second-order"]
        self.count = int(self.linear.sum()) + len(self.cones)

    def values(self, y: Array) -> Array:
        slack = self.program.b - self.program.A @ y
        cones = [(u @ u / s - s if s > 0 else np.inf) for s, u in self._split(slack)]
        return np.concatenate([-slack[self.linear], cones])

    def normals(self, y: Array) -> Any:
        """Row i is the gradient of fᵢ with respect to Ay − b. Times A it is the paper's Df."""
        slack = self.program.b - self.program.A @ y
        normals = sp.lil_array((len(self.cones), len(slack)))
        for number, (rows, (s, u)) in enumerate(zip(self.cones, self._split(slack))):
            normals[number, rows] = np.r_[1 + u @ u / s**2, -2 * u / s]
        return sp.vstack([selector(np.flatnonzero(self.linear), len(slack)), normals], format="csr")

    def curvature(self, y: Array, multipliers: Array) -> Array | float:
        """Σ λᵢ ∇²fᵢ."""
        total: Array | float = 0.0
        slack, on_cones = self.program.b - self.program.A @ y, multipliers[self.count - len(self.cones) :]
        for rows, (s, u), multiplier in zip(self.cones, self._split(slack), on_cones):
            block = self.program.A[rows].toarray()
            root = block[1:] - np.outer(u / s, block[0])
            total = total + 2 * multiplier / s * root.T @ root
        return total

    def dual_point(self, point: Iterate) -> Array:
        """The multipliers as a dual point of the cone program."""
        z = self.normals(point.y).T @ point.multipliers
        z[self.equal] = point.equality_multipliers
        return z

    def _split(self, slack: Array) -> list[tuple[float, Array]]:
        return [(slack[rows][0], slack[rows][1:]) for rows in self.cones]


def iterates(derivatives: Derivatives, constraints: SmoothConstraints, y: Array, growth: float) -> Iterator[Iterate]:
    """The PD algorithm from a strictly feasible y, until its line search fails. ``growth`` is the paper's μ."""
    G, h, count = constraints.G, constraints.h, max(constraints.count, 1)

    def residuals(point: Iterate, gradient: Array, barrier: float) -> tuple[Array, Array, Array]:
        jacobian = constraints.normals(point.y) @ constraints.program.A
        dual = gradient + jacobian.T @ point.multipliers + G.T @ point.equality_multipliers
        return dual, -point.multipliers * constraints.values(point.y) - barrier, G @ point.y - h

    point = Iterate(y, -1 / (count * constraints.values(y)), np.zeros(len(h)))  # The surrogate gap starts at 1.
    objective, gradient, hessian = derivatives(y)
    length = 1.0
    while True:
        values = constraints.values(point.y)
        # The paper's 1/z. It always divides by μ, which jams near t = 0; after a short step we only re-centre.
        barrier = -(values @ point.multipliers) / (count * (growth if length > 0.3 else 1.0))
        dual, centrality, primal = residuals(point, gradient, barrier)

        # System (4-4), with its middle block eliminated.
        jacobian = constraints.normals(point.y) @ constraints.program.A
        matrix = hessian() + constraints.curvature(point.y, point.multipliers)
        matrix += (jacobian.T @ sp.diags_array(-point.multipliers / values) @ jacobian).toarray()
        dy, dv = _saddle_point(matrix, G, -dual - jacobian.T @ (centrality / values), -primal)
        direction = Iterate(dy, (centrality - point.multipliers * (jacobian @ dy)) / values, dv)

        falling = direction.multipliers < 0
        length = 0.99 * np.min(-point.multipliers[falling] / direction.multipliers[falling], initial=1.0)
        size = np.linalg.norm(np.concatenate([dual, centrality, primal]))
        # EVaR's gradient is bounded, so the residual alone would accept a leap far uphill. The barrier forbids it.
        ceiling = objective - barrier * np.log(-values).sum() + 1e-9 * (1 + abs(objective))
        while True:
            trial = point.moved(direction, length)
            if ((new_values := constraints.values(trial.y)) < 0).all():
                objective, gradient, hessian = derivatives(trial.y)
                new_size = np.linalg.norm(np.concatenate(residuals(trial, gradient, barrier)))
                if (
                    new_size <= (1 - SUFFICIENT_DECREASE * length) * size
                    and objective - barrier * np.log(-new_values).sum() <= ceiling
                ):
                    break
            length *= BACKTRACK
            if not length > 1e-12:
                return
        point = trial
        yield point


def with_interior(program: Program, growth: float) -> tuple[Program, Array] | None:
    """A strictly feasible point, after any inequalities that leave no room have been written as equations."""
    y, shift = phase_one(program, growth)
    if abs(shift) < 1e-7:
        pinned = program.rows("nonnegative") & (program.b - program.A @ y < 1e-6)
        rows = program.A[pinned]
        program = replace(program, b=program.b + pinned).restricted([rows], [rows @ y], "zero")
        y, shift = phase_one(program, growth)
    return (program, y) if shift < 0 else None


def phase_one(program: Program, growth: float) -> tuple[Array, float]:
    """Problem (4-6): a point, and a shift s for which it has every fᵢ < s. It stops once s is clearly negative."""
    heads = _loosening(program)
    shifted = program.widened(np.ones(1))
    shifted = replace(shifted, A=sp.csr_array(sp.hstack([program.A, -heads[:, None]])))
    constraints = SmoothConstraints(
        shifted.restricted([selector(np.array([program.width]), shifted.width, -1.0)], [np.ones(1)])
    )
    y = np.ones(program.width)
    y += np.linalg.lstsq(constraints.G[:, :-1], constraints.h - constraints.G[:, :-1] @ y)[0]
    if np.abs(constraints.G[:, :-1] @ y - constraints.h).max(initial=0) > 1e-7:
        return y, np.inf
    slack = program.b - program.A @ y
    misses = [np.linalg.norm(slack[rows][1:]) - slack[rows][0] for rows in constraints.cones]
    worst = np.max(np.r_[-slack[program.rows("nonnegative")], misses], initial=-1.0)
    if worst < -1e-3:
        return y, float(worst)

    slope = np.r_[np.zeros(program.width), 1.0]
    y, damping = np.r_[y, worst + 1], 1e-6 * np.eye(len(slope))
    steps = iterates(lambda y: (y[-1], slope, damping.copy), constraints, y, growth)
    for _, point in zip(range(200), steps):
        y, gap = point.y, -constraints.values(point.y) @ point.multipliers
        if y[-1] < -max(float(gap), 1e-7) or gap < 1e-11:
            break
    return y[:-1], float(y[-1])


def _loosening(program: Program) -> Array:
    """What to add to b to loosen every inequality and cone by one unit."""
    direction = program.rows("nonnegative").astype(float)
    direction[[rows.start for kind, rows in program.each_cone() if kind == "second-order"]] = 1.0
    return direction


def _saddle_point(matrix: Array, G: Array, top: Array, bottom: Array) -> tuple[Array, Array]:
    # The tiny diagonals stand in for the paper's assumption that nothing is redundant.
    system = np.block([[matrix + 1e-12 * np.eye(len(matrix)), G.T], [G, -1e-14 * np.eye(len(G))]])
    solution = scipy.linalg.lu_solve(
        scipy.linalg.lu_factor(system, check_finite=False), np.r_[top, bottom], check_finite=False
    )
    return solution[: len(matrix)], solution[len(matrix) :]
