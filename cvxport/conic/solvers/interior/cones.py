"""Each kind of cone as an interior-point method sees it: a slack s and a multiplier z whose product
is driven to 0.
"""

import numpy as np

from cvxport.conic.solvers.interior.newton_system import LowRank
from cvxport.data.checks import Array

Rows = Array | slice

#: A second-order cone gets one row's share of the gap for this many of its own, or it would be the
#: first to jam.
ROWS_PER_DEGREE = 10


class Inequalities:
    """s ≥ 0 and z ≥ 0, entry by entry. A row with a positive ``floor`` has s·z driven to that
    instead.

    That is the optimality condition of the term −floor · log(s) in the objective.
    """

    def __init__(self, rows: Rows, s: Array, z: Array, floors: Array | None = None) -> None:
        self.rows, self.s, self.z, self.floors, self.degree = rows, s, z, floors, len(s)
        self.ds = self.dz = np.zeros(len(s))

    def slack_and_multiplier(self) -> tuple[Array, Array]:
        return self.s, self.z

    def gap(self, primal: float = 0.0, dual: float = 0.0) -> float:
        """The duality gap after steps of these lengths."""
        s, z = (
            (self.s + primal * self.ds, self.z + dual * self.dz)
            if primal or dual
            else (self.s, self.z)
        )
        return float(s.dot(z) if self.floors is None else np.abs(s * z - self.floors).sum())

    def error(self, residual: Array) -> float:
        """How much it matters that the program's rows differ from the slack by this."""
        return largest(np.abs(residual))

    def linearised(self) -> tuple[Array, LowRank | None]:
        """The matrix D in Δz = push − D Δs: its diagonal, and the rest."""
        return self.z / self.s, None

    def push(self, barrier: float, correction: float) -> Array:
        """The push that aims at s·z = barrier, and allows for this share of the last direction's
        Δs·Δz.
        """
        wanted: Array | float = barrier if self.floors is None else self.floors + barrier
        if correction:
            wanted = wanted - correction * self.ds * self.dz
        return wanted / self.s - self.z

    def aim(self, ds: Array, dz: Array) -> tuple[float, float]:
        """Take this direction. Return one over the longest steps, for s and for z, that stay in the
        cone.
        """
        self.ds, self.dz = ds, dz
        return largest(-ds / self.s), largest(-dz / self.z)

    def move(self, primal: float, dual: float) -> None:
        self.s, self.z = self.s + primal * self.ds, self.z + dual * self.dz
        # A product far below its floor would ask for a step that no other row allows.
        if self.floors is not None:
            self.z = np.maximum(self.z, self.floors / (2 * self.s))


def largest(values: Array) -> float:
    """The largest of these and 0; NaN if one is. On short vectors ``max`` takes several times as
    long.
    """
    return max(values[values.argmax()], 0.0) if len(values) else 0.0


class SecondOrder(Inequalities):
    """s₀ ≥ ‖s₁‖, with the scaling W of Nesterov and Todd, for which W z = W⁻¹ s = λ and D = W⁻².

    The formulas are those of Vandenberghe, The CVXOPT linear and quadratic cone program solvers
    (2010).
    """

    def __init__(self, rows: Rows, s: Array, z: Array) -> None:
        super().__init__(rows, s, z)
        self.degree, self.signs = (
            max(len(s) // ROWS_PER_DEGREE, 1),
            np.append(1.0, -np.ones(len(s) - 1)),
        )

    def linearised(self) -> tuple[Array, LowRank | None]:
        self.lengths = slack, multiplier = _length(self.s), _length(self.z)
        size = np.sqrt(2 + 2 * self.s.dot(self.z) / (slack * multiplier))
        self.w = self.s / (slack * size) + self.signs * self.z / (multiplier * size)
        self.eta = np.sqrt(slack / multiplier)
        return self.signs / -(self.eta**2), LowRank(
            (self.signs * self.w)[:, None], np.array([[self.eta**2 / 2]])
        )

    def push(self, barrier: float, correction: float) -> Array:
        barrier *= self.degree
        ds, dz = correction * self._turned(self.ds, -1), self._turned(self.dz, 1)
        scaled, wanted = self.eta * self._turned(self.z, 1), -ds[0] * dz - dz[0] * ds
        wanted[0] = barrier - ds.dot(dz)  # That is the Jordan product, which is now divided by λ.
        head = _lorentz(scaled, wanted) / (self.lengths[0] * self.lengths[1])
        quotient = (wanted - head * scaled) / scaled[0]
        quotient[0] = head
        return self._turned(quotient, -1) / self.eta - self.z

    def aim(self, ds: Array, dz: Array) -> tuple[float, float]:
        self.ds, self.dz = ds, dz
        return _towards_edge(self.s, ds, self.lengths[0]), _towards_edge(
            self.z, dz, self.lengths[1]
        )

    def _turned(self, vector: Array, sense: int) -> Array:
        """(W / η) @ vector, or the inverse for a sense of −1. It is the symmetry that takes the
        cone's axis to w.
        """
        w, first = self.w, vector[0]
        along = sense * w[1:].dot(vector[1:])
        turned = vector + sense * (first + along / (1 + w[0])) * w
        turned[0] = w[0] * first + along
        return turned


def _lorentz(one: Array, other: Array) -> float:
    return one[0] * other[0] - one[1:].dot(other[1:])


def _length(vector: Array) -> float:
    tail = np.sqrt(vector[1:].dot(vector[1:]))
    return np.sqrt((vector[0] - tail) * (vector[0] + tail))


def _towards_edge(point: Array, direction: Array, length: float) -> float:
    """One over the longest step from a point inside the cone. It is plain to see once the point is
    on the axis.
    """
    along = _lorentz(point, direction) / length
    across = direction[1:] - (direction[0] + along) / (length + point[0]) * point[1:]
    return max((np.sqrt(across.dot(across)) - along) / length, 0.0)


class Entropic(Inequalities):
    """The slack (t, g) has Σ pⱼ exp(−gⱼ / t) ≤ 1. At t = 0 that is g ≥ 0, and it is treated as
    those rows are.

    With multipliers q on g, let aⱼ = log(qⱼ / (pⱼ Σq)). A slack is in the cone if g + t·a ≥ 0, and
    a multiplier is in the dual cone if its head is at least qᵀa. So ``s`` is (t, g + t·a), ``z`` is
    (head − qᵀa, q), and these are ordinary inequalities. Only the change of a with q is new to the
    Newton step.
    """

    def __init__(self, rows: Rows, s: Array, z: Array, probabilities: Array) -> None:
        super().__init__(rows, s, z)
        self.probabilities = probabilities

    def slack_and_multiplier(self) -> tuple[Array, Array]:
        q, slack, multiplier = self.z[1:], self.s.copy(), self.z.copy()
        self.a = np.log(q / (self.probabilities * q.sum()))
        slack[1:] -= self.s[0] * self.a
        multiplier[0] += q @ self.a
        return slack, multiplier

    def linearised(self) -> tuple[Array, LowRank | None]:
        """Δq = −(diag(d) + d dᵀ / κ)(Δg + a Δt), and the head of the multiplier moves by aᵀΔq as
        well.
        """
        t, s, a = self.s[0], self.s[1:], self.a
        self.d = d = self.z[1:] / (s + t)
        self.kappa, U = d @ s / t, np.zeros((self.degree, 3))
        U[0, 0], U[1:, 1], U[0, 2], U[1:, 2] = 1.0, d * a, d @ a, d
        diagonal = np.concatenate([[U[1:, 1] @ a + self.z[0] / t], d])
        return diagonal, LowRank(U, np.array([[0, 1, 0], [1, 0, 0], [0, 0, self.kappa]]))

    def push(self, barrier: float, correction: float) -> Array:
        self.wanted = super().push(barrier, correction) * self.s / self.z
        moves = self.d * (self.wanted[1:] + self.d @ self.wanted[1:] / self.kappa)
        return np.concatenate([[self.wanted[0] * self.z[0] / self.s[0] + self.a @ moves], moves])

    def aim(self, ds: Array, dz: Array) -> tuple[float, float]:
        dz = dz.copy()
        dz[0] = (self.wanted[0] - ds[0]) * self.z[0] / self.s[0]
        return super().aim(self.wanted - self.s / self.z * dz, dz)

    def error(self, residual: Array) -> float:
        """The residual of a scenario with next to no weight is slow to vanish, and counts only by
        that weight.
        """
        shares, t = self.z[1:] / self.z[1:].sum(), self.s[0]
        excess = -residual[1:] - self.s[1:]
        outside = excess.max() + t * np.log(shares @ np.exp((excess - excess.max()) / t))
        return max(abs(residual[0]), shares @ np.abs(residual[1:]), outside)
