"""Moving multipliers into the dual cone, where weak duality holds for them."""

import numpy as np
from scipy.special import rel_entr

from cvxport.conic.program import Program, from_triangle, to_triangle
from cvxport.data.checks import Array

#: A matrix in correlation scale whose least eigenvalue is above minus this is semidefinite but for
#: rounding.
EIGENVALUE_ERROR = 1e-14


def into_dual_cone(program: Program, z: Array) -> Array:
    """A member of the dual cone that is z itself if z is one, and is near z if z nearly is."""
    z = np.where(program.rows("nonnegative"), np.maximum(z, 0), z)
    for run, rows in program.runs():
        if run.kind == "second-order":  # It is its own dual: t ≥ ‖u‖.
            z[rows[:, 0]] = np.maximum(z[rows[:, 0]], _norms_rounded_up(z[rows[:, 1:]]))
        elif run.kind == "exponential":
            z[rows] = _exponential(*z[rows].T)
        elif run.kind == "power":
            z[rows] = _power(z[rows[:, :-1]], z[rows[:, -1]], np.array(run.exponents))
        # By Gibbs's inequality, q ≥ 0 with a head of at least Σ q log(q / (p Σq)).
        elif run.kind == "entropic":
            q = z[rows[:, 1:]] = np.maximum(z[rows[:, 1:]], 0)
            entropy = rel_entr(q, q.sum(axis=1, keepdims=True) * np.array(run.exponents)).sum(
                axis=1
            )
            z[rows[:, 0]] = np.maximum(z[rows[:, 0]], entropy)
        else:
            z[rows] = [_semidefinite(triangle) for triangle in z[rows]]
    return z


def _norms_rounded_up(vectors: Array) -> Array:
    """The norm of each row. In floating point ‖(1, 1e-9)‖ is 1, which would pass a vector that is
    outside the cone.
    """
    norms = np.linalg.norm(vectors, axis=1)
    is_exact = np.count_nonzero(vectors, axis=1) <= 1
    return np.where(is_exact, norms, norms * (1 + 4 * np.finfo(float).eps))


def _exponential(u: Array, v: Array, w: Array) -> Array:
    """The dual cone is u < 0 < w with v ≥ u · (1 + log(w / −u)), and its edge u = 0 with v, w ≥ 0."""
    inside = (u < 0) & (w > 0)
    least = np.zeros(len(u))
    least[inside] = u[inside] * (1 + np.log(w[inside]) - np.log(-u[inside]))
    return np.column_stack([u * inside, np.maximum(v, least), np.maximum(w, 0)])


def _power(u: Array, w: Array, exponents: Array) -> Array:
    """The dual cone is u ≥ 0 with Π (uᵢ / αᵢ)^αᵢ ≥ |w|."""
    u = np.maximum(u, 0)
    most = np.prod((u / exponents) ** exponents, axis=1)
    return np.column_stack([u, np.clip(w, -most, most)])


def _semidefinite(triangle: Array) -> Array:
    """The semidefinite cone is its own dual. A matrix outside it has its negative eigenvalues set
    to zero.

    The test is made in correlation scale, so that large entries cannot hide small ones.
    """
    matrix = from_triangle(triangle)
    scale = np.sqrt(np.maximum(matrix.diagonal(), 0))
    outer = np.outer(scale, scale)
    # It also ensures that a zero diagonal has a zero row.
    has_small_correlations = (np.abs(matrix) <= 2 * outer).all()
    if (
        has_small_correlations
        and np.linalg.eigvalsh(matrix / (outer + (outer == 0)))[0] >= -EIGENVALUE_ERROR
    ):
        return triangle
    eigenvalues, vectors = np.linalg.eigh(matrix)
    # A row of zeros stays one.
    root = vectors * np.sqrt(eigenvalues.clip(0)) * (matrix.diagonal() != 0)[:, None]
    return to_triangle(root @ root.T)
