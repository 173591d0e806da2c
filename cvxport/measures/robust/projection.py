"""The worst covariance matrix in a box, by Douglas–Rachford splitting.

The problem is to maximise xᵀΣx over the positive semidefinite (PSD) Σ with low ≤ Σ ≤ high. The
splitting uses the two projections of Lobo's thesis, section 4.5.2: onto the box, and onto the PSD
cone. The thesis's own algorithms, in ``iterated.py``, converge more slowly.

Any feasible Σ gives a lower bound. Each step also gives a dual matrix N ⪰ 0. Since ⟨Σ, N⟩ ≥ 0 for
every PSD Σ, the maximum of ⟨Σ, xxᵀ + N⟩ over the box alone is an upper bound.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from cvxport.data.checks import Array

#: The over-relaxation factor of Douglas–Rachford splitting. The plain method has 1; about 1.6 is
#: the usual choice for faster convergence.
RELAXATION = 1.6
#: A matrix scaled like a correlation matrix counts as positive semidefinite if no eigenvalue is
#: further below zero than this, which allows for rounding error.
EIGENVALUE_TOLERANCE = 1e-11

#: The default limit on splitting steps in the search for a positive semidefinite matrix in the box.
MAX_REPAIR_STEPS = 30
#: The search for a positive semidefinite matrix aims for eigenvalues above a positive margin. The
#: initial margin is this fraction of the size of the starting matrix's most negative eigenvalue.
INITIAL_MARGIN = 0.3
#: After this many steps without a positive semidefinite matrix, the search restarts with a smaller
#: margin on the eigenvalues, since the box may have no matrix with so large a margin.
STEPS_PER_MARGIN = 15
#: At each restart, the margin on the eigenvalues is divided by this factor.
MARGIN_REDUCTION = 4

#: The preconditioner scales row and column i by (|xᵢ| / mean |x| + offset) to this power.
PRECONDITIONER_POWER = 0.25
#: The offset added to |xᵢ| / mean |x| in the preconditioner, to keep it positive where xᵢ = 0.
PRECONDITIONER_OFFSET = 0.1
#: The initial penalty parameter of the splitting (ρ in ADMM), for a portfolio of unit length.
INITIAL_PENALTY = 0.7
#: The first round has this many splitting steps, and each later round has this many more. The
#: bounds are computed once a round.
STEPS_PER_ROUND = 10
#: The most splitting steps in one round, between two computations of the bounds.
MAX_STEPS_PER_ROUND = 100
#: The penalty parameter is adjusted when one bound is this many times as far from the iterate's
#: objective value as the other bound is.
MAX_IMBALANCE = 5
#: An adjustment multiplies or divides the penalty parameter by this factor.
PENALTY_FACTOR = 1.5
#: The penalty parameter is adjusted only in this many initial rounds. It is then fixed, so that the
#: splitting is sure to converge.
ADAPTIVE_ROUNDS = 40


def negative_part(matrix: Array) -> Array:
    """The N ⪰ 0 such that matrix + N is the projection onto the positive semidefinite cone."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    root = vectors[:, eigenvalues < 0] * np.sqrt(-eigenvalues[eigenvalues < 0])
    return root @ root.T


def is_semidefinite(matrix: Array) -> bool:
    # Use NumPy's Cholesky, not SciPy's: each has its own BLAS threads, and alternating is slow.
    try:
        np.linalg.cholesky(matrix + EIGENVALUE_TOLERANCE * np.eye(len(matrix)), upper=True)
    except np.linalg.LinAlgError:
        return False
    return True


class Box:
    """The symmetric matrices with low ≤ Σ ≤ high in each entry, for finite limits.

    The limits are on covariances divided by typical volatilities, so they are of order 1.
    """

    def __init__(self, low: Array, high: Array) -> None:
        self.low = low
        self.high = high

    def nearest(self, matrix: Array) -> Array:
        """The projection onto the box."""
        return np.clip(matrix, self.low, self.high)

    def corner(self, weights: Array) -> Array:
        """A matrix Σ in the box that maximises ⟨Σ, weights⟩. It need not be semidefinite."""
        # Where a weight is zero, any value is optimal. Take the midpoint off the diagonal and the
        # upper limit on it, which favours a semidefinite result.
        corner = np.where(weights < 0, self.low, (self.low + self.high) / 2)
        corner = np.where(weights > 0, self.high, corner)
        diagonal = np.where(weights.diagonal() < 0, self.low.diagonal(), self.high.diagonal())
        np.fill_diagonal(corner, diagonal)
        return corner

    def greatest(self, weights: Array) -> float:
        """The maximum of ⟨Σ, weights⟩ over the box, without the semidefinite constraint."""
        return float(np.sum(np.maximum(weights * self.high, weights * self.low)))

    def repaired(self, matrix: Array, steps: int = MAX_REPAIR_STEPS) -> Array | None:
        """A positive semidefinite matrix in the box near ``matrix``, or None if none is found.

        The search is Douglas–Rachford splitting between the box and {Σ ⪰ margin · I}. With a
        positive margin, the iterates become semidefinite well before they converge.
        """
        in_box = self.nearest(matrix)
        if is_semidefinite(in_box):
            return in_box
        state = in_box.copy()
        margin = -INITIAL_MARGIN * np.linalg.eigvalsh(in_box)[0]
        for step in range(1, steps):
            reflected = 2 * in_box - state
            state += reflected + negative_part(reflected - margin * np.eye(len(state))) - in_box
            in_box = self.nearest(state)
            if is_semidefinite(in_box):
                return in_box
            if step % STEPS_PER_MARGIN == 0:
                state = in_box.copy()
                margin /= MARGIN_REDUCTION
        return None

    def bounds(self, x: Array) -> Iterator[tuple[Array | None, Array]]:
        """An endless sequence of pairs (feasible Σ or None, dual matrix N) that bound max xᵀΣx."""
        # First try the entrywise worst matrix, which is optimal if it is semidefinite.
        weights = np.outer(x, x)
        state = self.corner(weights)
        yield self.repaired(state, steps=1), np.zeros_like(state)

        # Precondition. The objective's gradient in entry (i, j) is xᵢxⱼ, so without scaling the
        # entries for small positions would converge much more slowly than the others.
        factors = (np.abs(x) / np.abs(x).mean() + PRECONDITIONER_OFFSET) ** PRECONDITIONER_POWER
        scaling = np.outer(factors, factors)
        scaled_box = Box(self.low * scaling, self.high * scaling)
        gradient = weights / scaling
        state = state * scaling
        penalty = INITIAL_PENALTY * (x @ x)

        for round_number in itertools.count():
            # Take a round of splitting steps, and report the bounds.
            for _ in range(min(STEPS_PER_ROUND * (round_number + 1), MAX_STEPS_PER_ROUND)):
                in_box = scaled_box.nearest(state + gradient / penalty)
                correction = negative_part(2 * in_box - state)
                state = state + RELAXATION * (in_box + correction - state)
            member = self.repaired(in_box / scaling)
            dual = penalty * correction * scaling
            yield member, dual

            # Adjust the penalty so that both bounds approach the iterate's value at a similar rate.
            value = np.sum(gradient * in_box)
            upper_gap = self.greatest(weights + dual) - value
            lower_gap = np.inf if member is None else value - np.sum(weights * member)
            factor = _penalty_factor(lower_gap, upper_gap)
            if round_number < ADAPTIVE_ROUNDS and factor != 1:
                state = state - correction * (
                    1 - 1 / factor
                )  # This keeps the dual matrix as it is.
                penalty = penalty * factor


def _penalty_factor(lower_gap: float, upper_gap: float) -> float:
    """Above 1 if the lower bound is lagging, below 1 if the upper bound is, and otherwise 1."""
    if lower_gap > MAX_IMBALANCE * upper_gap:
        return PENALTY_FACTOR
    if upper_gap > MAX_IMBALANCE * lower_gap:
        return 1 / PENALTY_FACTOR
    return 1.0
