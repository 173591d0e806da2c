"""The worst covariance in a box, from the two projections of Lobo's section 4.5.2: onto the box,
and onto PSD.

The thesis's own algorithms are in ``iterated``, and converge slowly. Douglas–Rachford splitting
uses the same two projections, and each step leaves a matrix N ⪰ 0. Since ⟨Σ, N⟩ ≥ 0 for any
covariance, the greatest ⟨Σ, xxᵀ + N⟩ over the plain box is an upper bound. A member of both sets
gives the lower one.
"""

from collections.abc import Iterator

import numpy as np

from cvxport.data.checks import Array

#: A longer step than the plain method's 1, as usual for this splitting.
RELAXATION = 1.6
#: In correlation scale, an eigenvalue this far below zero is rounding error.
ROUNDING = 1e-11


def negative_part(matrix: Array) -> Array:
    """What must be added to reach the nearest positive semidefinite matrix. It is itself one."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    root = vectors[:, eigenvalues < 0] * np.sqrt(-eigenvalues[eigenvalues < 0])
    return root @ root.T


def is_semidefinite(matrix: Array) -> bool:
    # NumPy's and not SciPy's: they have a thread pool each, and taking turns between the two is
    # slow.
    try:
        np.linalg.cholesky(matrix + ROUNDING * np.eye(len(matrix)), upper=True)
    except np.linalg.LinAlgError:
        return False
    return True


class Box:
    """Finite limits on a matrix in correlation scale."""

    def __init__(self, low: Array, high: Array) -> None:
        self.low, self.high = low, high

    def nearest(self, matrix: Array) -> Array:
        return np.clip(matrix, self.low, self.high)

    def corner(self, weights: Array) -> Array:
        """The matrix of the box with the greatest ⟨Σ, weights⟩, semidefinite or not."""
        corner = np.where(
            weights > 0, self.high, np.where(weights < 0, self.low, (self.low + self.high) / 2)
        )
        np.fill_diagonal(
            corner, np.where(weights.diagonal() < 0, self.low.diagonal(), self.high.diagonal())
        )
        return corner

    def greatest(self, weights: Array) -> float:
        return float(np.sum(np.maximum(weights * self.high, weights * self.low)))

    def repaired(self, matrix: Array, steps: int = 30) -> Array | None:
        """A semidefinite member near ``matrix``, if one turns up. Aiming a little inside the cone
        finds it soon.
        """
        inside = self.nearest(matrix)
        if is_semidefinite(inside):
            return inside
        state, margin = inside.copy(), -0.3 * np.linalg.eigvalsh(inside)[0]
        for step in range(1, steps):
            reflected = 2 * inside - state
            state += reflected + negative_part(reflected - margin * np.eye(len(state))) - inside
            if is_semidefinite(inside := self.nearest(state)):
                return inside
            if step % 15 == 0:  # The box may not reach that far inside.
                state, margin = inside.copy(), margin / 4
        return None

    def bounds(self, x: Array) -> Iterator[tuple[Array | None, Array]]:
        """Ever better pairs of a member, or None, and a matrix N for the upper bound on xᵀΣx."""
        weights = np.outer(x, x)
        state = self.corner(weights)
        # The closed form: the entrywise worst matrix.
        yield self.repaired(state, 1), np.zeros_like(state)

        # An entry is pushed in proportion to xᵢxⱼ. Stretching the rows evens out how fast they
        # settle.
        stretch = (np.abs(x) / np.abs(x).mean() + 0.1) ** 0.25
        outer, penalty = np.outer(stretch, stretch), 0.7 * (x @ x)
        stretched, push, state = (
            Box(self.low * outer, self.high * outer),
            weights / outer,
            state * outer,
        )
        for lap in range(10**9):
            for _ in range(min(10 + 10 * lap, 100)):
                inside = stretched.nearest(state + push / penalty)
                excess = negative_part(2 * inside - state)
                state = state + RELAXATION * (inside + excess - state)
            member, price = self.repaired(inside / outer), penalty * excess * outer
            yield member, price

            # The penalty should balance how far the two bounds lag behind the iterate's own value.
            value = np.sum(push * inside)
            above = self.greatest(weights + price) - value
            below = np.inf if member is None else value - np.sum(weights * member)
            factor = 1.5 if below > 5 * above else 1 / 1.5 if above > 5 * below else 1.0
            if lap < 40 and factor != 1:
                state, penalty = state - excess * (1 - 1 / factor), penalty * factor
