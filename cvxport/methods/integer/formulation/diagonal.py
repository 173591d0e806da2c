"""Splitting a diagonal off a quadratic, so that the rest is still convex.

The larger it is, the stronger the perspective. The largest solves a semidefinite program (Frangioni
and Gentile, 2007).
"""

import time

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dposv, dpotrf, dpotri

from cvxport.data.checks import Array

#: Splitting a diagonal off a dense matrix costs the cube of its size.
LARGEST_SPLIT = 1500
#: A correlation matrix whose inverse has an entry above this has no diagonal worth splitting off.
SINGULAR = 1e8
#: The barrier method stops this near the largest sum, after this many steps, or after this share of
#: the time.
ERROR, MOST_STEPS, TIME_SHARE = 0.02, 60, 0.2
#: The quick diagonal is this fraction of the largest multiple, which keeps the rest definite.
CAUTION = 0.9


def separable_part(P: sp.csr_array, columns: Array, seconds: float = np.inf) -> Array:
    """A large d ≥ 0 such that P less diag(d) on these columns is still positive semidefinite.

    ``seconds`` is what is left for the whole solve. With none, the answer is a quick one.
    """
    deadline, d = time.perf_counter() + TIME_SHARE * seconds, np.zeros(P.shape[0])
    coupled = np.diff(P.indptr) > 1
    d[~coupled] = P.diagonal()[~coupled]
    if 0 < coupled.sum() <= LARGEST_SPLIT and coupled[columns].any():
        index = np.flatnonzero(coupled)
        block = P[index][:, index].toarray()
        scale, wanted = np.sqrt(block.diagonal()), np.isin(index, columns)
        if scale.all():
            d[index] = (
                _largest_diagonal(block / np.outer(scale, scale), wanted, deadline)
                * wanted
                * scale**2
            )
    return d[columns]


def _largest_diagonal(matrix: Array, wanted: Array, deadline: float) -> Array:
    """Maximise Σ d over the wanted entries subject to matrix − diag(d) ⪰ 0, roughly, by a barrier
    method.
    """
    best = _quick_diagonal(matrix)
    if not best.any() or time.perf_counter() >= deadline:
        return best
    d, barrier = best / 2, best.mean()
    factor = _factor(matrix, d)
    for _ in range(MOST_STEPS):
        if factor is None or time.perf_counter() >= deadline:
            break
        inverse = dpotri(factor)[0]  # Only its upper triangle is filled in, or used.
        gradient = wanted / barrier - inverse.diagonal() + 1 / d
        _, step, has_failed = dposv(inverse**2 + np.diag(d**-2), gradient)
        if has_failed:
            break
        decrement, length = np.sqrt(gradient @ step), 1.0
        # The damped step stays inside, as the barrier is self-concordant. Longer ones are tried
        # first.
        while length > 1 / (1 + decrement) and _factor(matrix, d + 1.2 * length * step) is None:
            length /= 2
        d = d + max(length, 1 / (1 + decrement)) * step
        if (factor := _factor(matrix, d)) is not None and d @ wanted > best @ wanted:
            best = d
        if length == 1:
            if barrier * len(d) < ERROR * (d @ wanted):
                break
            barrier /= 4
    return best


def _quick_diagonal(matrix: Array) -> Array:
    """The largest multiple, nearly, of the variances that remain when each asset is regressed on
    all the others.
    """
    factor, has_failed = dpotrf(matrix)
    upper = dpotri(factor)[0]
    if has_failed or not upper.diagonal().max() < SINGULAR:
        return np.zeros(len(matrix))
    residual = 1 / upper.diagonal()
    # With R = diag(residual), matrix − t·R is semidefinite up to the least eigenvalue t of
    # R^(−½) · matrix · R^(−½).
    largest_multiple = np.linalg.eigvalsh(matrix / np.sqrt(np.outer(residual, residual)))[0]
    d = CAUTION * largest_multiple * residual
    return np.zeros(len(matrix)) if _factor(matrix, d) is None else d


def _factor(matrix: Array, d: Array) -> Array | None:
    """The Cholesky factor of matrix − diag(d); None unless that and d are positive."""
    if not d.min() > 0:
        return None
    factor, has_failed = dpotrf(matrix - np.diag(d))
    return None if has_failed else factor
