"""The slack s and multiplier z of each kind of cone, whose product is driven to zero.

In a step, the linearised complementarity condition of every cone has the form Δz = offset − D Δs.
"""

import numpy as np

from cvxport.conic.solvers.interior.newton_system import LowRank
from cvxport.data.checks import Array

Rows = Array | slice

#: A second-order cone counts as one inequality in the duality gap for every this many of its rows.
#: Counted as just one, a long cone would reach its boundary early and block the steps.
ROWS_PER_DEGREE = 10


class Inequalities:
    """The nonnegative cone: s ≥ 0 and z ≥ 0, entry by entry. The other cones extend this class.

    A row with a positive entry β of ``log_weights`` adds −β · log(s) to the objective. Its
    optimality condition is s·z = β, so its product is driven to β and not to zero.

    ``degree`` is the number of inequalities that the cone counts as. ``ds`` and ``dz`` are the last
    direction.
    """

    def __init__(self, rows: Rows, s: Array, z: Array, log_weights: Array | None = None) -> None:
        self.rows = rows
        self.s, self.z = s, z
        self.log_weights = log_weights
        self.degree = len(s)
        self.ds = self.dz = np.zeros(len(s))

    def slack_and_multiplier(self) -> tuple[Array, Array]:
        """The slack and the multiplier of the program's rows."""
        return self.s, self.z

    def gap(self, primal: float = 0.0, dual: float = 0.0) -> float:
        """The duality gap after steps of these lengths along the last direction."""
        s, z = self.s, self.z
        if primal or dual:
            s = s + primal * self.ds
            z = z + dual * self.dz
        if self.log_weights is None:
            return float(s.dot(z))
        return float(np.abs(s * z - self.log_weights).sum())

    def error(self, residual: Array) -> float:
        """The size of the primal residual b − Ay − s on this cone's rows."""
        return largest(np.abs(residual))

    def linearised(self) -> tuple[Array, LowRank | None]:
        """The matrix D in Δz = offset − D Δs, as a diagonal and a term of low rank."""
        return self.z / self.s, None

    def offset(self, barrier: float, correction: float) -> Array:
        """The offset in Δz = offset − D Δs that aims at s·z = ``barrier``.

        ``correction`` is the weight of Mehrotra's second-order term, the last direction's Δs·Δz.
        """
        target: Array | float = barrier if self.log_weights is None else self.log_weights + barrier
        if correction:
            target = target - correction * self.ds * self.dz
        return target / self.s - self.z

    def set_direction(self, ds: Array, dz: Array) -> tuple[float, float]:
        """Store a direction. Return 1 / α for the longest steps α that keep s and z in the cone."""
        self.ds, self.dz = ds, dz
        return largest(-ds / self.s), largest(-dz / self.z)

    def move(self, primal: float, dual: float) -> None:
        """Take steps of these lengths along the last direction."""
        self.s = self.s + primal * self.ds
        self.z = self.z + dual * self.dz
        if self.log_weights is not None:
            # Keep s·z ≥ β / 2. From far below β, Newton's step is too long for the other rows.
            self.z = np.maximum(self.z, self.log_weights / (2 * self.s))


def largest(values: Array) -> float:
    """max(values, 0), or NaN if any is NaN. On short vectors it is quicker than ``ndarray.max``."""
    return max(values[values.argmax()], 0.0) if len(values) else 0.0


class SecondOrder(Inequalities):
    """The second-order cone s₀ ≥ ‖s₁‖, with the scaling of Nesterov and Todd.

    The scaling matrix W satisfies W z = W⁻¹ s = λ, and D = W⁻². W is η times the hyperbolic
    rotation that takes (1, 0, …, 0) to w. The formulas are those of Vandenberghe, The CVXOPT linear
    and quadratic cone program solvers (2010).
    """

    def __init__(self, rows: Rows, s: Array, z: Array) -> None:
        super().__init__(rows, s, z)
        self.degree = max(len(s) // ROWS_PER_DEGREE, 1)
        self.signs = np.append(1.0, -np.ones(len(s) - 1))  # The diagonal of J.

    def linearised(self) -> tuple[Array, LowRank | None]:
        """D = (2 Jw (Jw)ᵀ − J) / η², where J = diag(1, −1, …, −1)."""
        self.s_norm, self.z_norm = _lorentz_norm(self.s), _lorentz_norm(self.z)
        size = np.sqrt(2 + 2 * self.s.dot(self.z) / (self.s_norm * self.z_norm))
        self.w = self.s / (self.s_norm * size) + self.signs * self.z / (self.z_norm * size)
        self.eta = np.sqrt(self.s_norm / self.z_norm)
        rank_one = LowRank((self.signs * self.w)[:, None], np.array([[self.eta**2 / 2]]))
        return self.signs / -(self.eta**2), rank_one

    def offset(self, barrier: float, correction: float) -> Array:
        barrier *= self.degree
        # The target is barrier · (1, 0, …, 0) − (W⁻¹Δs) ∘ (WΔz), where ∘ is the Jordan product.
        ds = correction * self._rotated(self.ds, -1)
        dz = self._rotated(self.dz, 1)
        target = -ds[0] * dz - dz[0] * ds
        target[0] = barrier - ds.dot(dz)
        # Solve λ ∘ quotient = target.
        lam = self.eta * self._rotated(self.z, 1)
        head = _lorentz_product(lam, target) / (self.s_norm * self.z_norm)
        quotient = (target - head * lam) / lam[0]
        quotient[0] = head
        return self._rotated(quotient, -1) / self.eta - self.z

    def set_direction(self, ds: Array, dz: Array) -> tuple[float, float]:
        self.ds, self.dz = ds, dz
        return _inverse_step(self.s, ds, self.s_norm), _inverse_step(self.z, dz, self.z_norm)

    def _rotated(self, vector: Array, power: int) -> Array:
        """(W / η) @ vector for a ``power`` of 1, and (W / η)⁻¹ @ vector for a ``power`` of −1."""
        w = self.w
        along = power * w[1:].dot(vector[1:])
        rotated = vector + power * (vector[0] + along / (1 + w[0])) * w
        rotated[0] = w[0] * vector[0] + along
        return rotated


def _lorentz_product(u: Array, v: Array) -> float:
    """u₀v₀ − u₁ᵀv₁."""
    return u[0] * v[0] - u[1:].dot(v[1:])


def _lorentz_norm(u: Array) -> float:
    """√(u₀² − ‖u₁‖²), factored to lose fewer digits near the boundary of the cone."""
    tail = np.sqrt(u[1:].dot(u[1:]))
    return np.sqrt((u[0] - tail) * (u[0] + tail))


def _inverse_step(point: Array, direction: Array, norm: float) -> float:
    """1 / α for the longest step α that stays in the second-order cone, or 0 if all steps do.

    ``norm`` is the point's Lorentz norm. The formula rotates the point onto the cone's axis.
    """
    along = _lorentz_product(point, direction) / norm
    across = direction[1:] - (direction[0] + along) / (norm + point[0]) * point[1:]
    return max((np.sqrt(across.dot(across)) - along) / norm, 0.0)


class Entropic(Inequalities):
    """The cone of EVaR: the slacks (t, g) with Σ pⱼ exp(−gⱼ / t) ≤ 1, which at t = 0 is g ≥ 0.

    With multipliers q on g, let aⱼ = log(qⱼ / (pⱼ Σq)). A slack is in the cone if g + t·a ≥ 0, and
    a multiplier is in the dual cone if its head is at least qᵀa. So ``s`` is (t, g + t·a), ``z`` is
    (head − qᵀa, q), and these are ordinary inequalities. Only the change of a with q is new to the
    Newton step.
    """

    def __init__(self, rows: Rows, s: Array, z: Array, probabilities: Array) -> None:
        super().__init__(rows, s, z)
        self.probabilities = probabilities

    def slack_and_multiplier(self) -> tuple[Array, Array]:
        q = self.z[1:]
        slack, multiplier = self.s.copy(), self.z.copy()
        self.a = np.log(q / (self.probabilities * q.sum()))
        slack[1:] -= self.s[0] * self.a
        multiplier[0] += q @ self.a
        return slack, multiplier

    def linearised(self) -> tuple[Array, LowRank | None]:
        """D, from Δq = −(diag(d) + d dᵀ / κ)(Δg + a Δt). The multiplier's head also gains aᵀΔq."""
        t, s = self.s[0], self.s[1:]
        a = self.a
        self.d = d = self.z[1:] / (s + t)
        self.kappa = d @ s / t
        U = np.zeros((self.degree, 3))
        U[0, 0] = 1.0
        U[1:, 1] = d * a
        U[0, 2] = d @ a
        U[1:, 2] = d
        diagonal = np.concatenate([[U[1:, 1] @ a + self.z[0] / t], d])
        return diagonal, LowRank(U, np.array([[0, 1, 0], [1, 0, 0], [0, 0, self.kappa]]))

    def offset(self, barrier: float, correction: float) -> Array:
        self.target = super().offset(barrier, correction) * self.s / self.z
        on_tail = self.d * (self.target[1:] + self.d @ self.target[1:] / self.kappa)
        return np.concatenate(
            [[self.target[0] * self.z[0] / self.s[0] + self.a @ on_tail], on_tail]
        )

    def set_direction(self, ds: Array, dz: Array) -> tuple[float, float]:
        dz = dz.copy()
        dz[0] = (self.target[0] - ds[0]) * self.z[0] / self.s[0]
        return super().set_direction(self.target - self.s / self.z * dz, dz)

    def error(self, residual: Array) -> float:
        """The largest of the residual in t, the q-weighted residual in g, and the cone's violation.

        The residual of a scenario with a tiny multiplier q is slow to vanish, and matters little.
        """
        tail_weights = self.z[1:] / self.z[1:].sum()
        t = self.s[0]
        excess = -residual[1:] - self.s[1:]
        violation = excess.max() + t * np.log(tail_weights @ np.exp((excess - excess.max()) / t))
        return max(abs(residual[0]), tail_weights @ np.abs(residual[1:]), violation)
