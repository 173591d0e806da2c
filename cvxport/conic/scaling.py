"""Rewriting a program in given units, so that its variables, rows and objective are all near 1."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Program, rescaled
from cvxport.data.checks import Array

#: Solvers judge accuracy against the largest constant, so loose limits are scaled down to this.
LARGEST_CONSTANT = 1e3


class Scaling:
    """``program`` is the original in the variables y / units, with its objective divided by ``objective``."""

    def __init__(self, original: Program, units: Array) -> None:
        self.units = units
        A, b = rescaled(original.A, None, units), original.b
        heads = cone_heads(original)
        self._boost = _boost(A, b, heads) if heads.size else None
        if self._boost is not None:
            A, b = sp.csr_array(self._boost @ A), self._boost @ b

        sizes = np.maximum(largest_in_rows(A), np.abs(b) / LARGEST_CONSTANT)
        start = 0
        for kind, size, count, _ in original.cones:
            if kind not in ("zero", "nonnegative"):  # The rows of one cone must share their factor.
                rows = sizes[start : start + size * count].reshape(count, size)
                rows[:] = rows.max(axis=1, keepdims=True)
            start += size * count
        self._rows = 1 / np.where(sizes > 0, sizes, 1.0)

        P, q = rescaled(original.P, units, units), original.q * units
        self.objective = float(max(np.abs(q).max(), np.abs(P.data).max(initial=0))) or 1.0
        self.program = replace(
            original,
            P=P / self.objective,
            q=q / self.objective,
            offset=original.offset / self.objective,
            A=rescaled(A, self._rows, np.ones(len(units))),
            b=b * self._rows,
        )

    def original_dual(self, z: Array) -> Array:
        z = self.objective * self._rows * z
        return z if self._boost is None else _Product(*reversed(self._boost.factors)) @ z  # Each is symmetric.


def largest_in_rows(matrix: Any) -> Array:
    largest = np.zeros(matrix.shape[0])
    filled = np.diff(matrix.indptr) > 0
    if filled.any():
        largest[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][filled])
    return largest


def cone_heads(program: Program) -> Array:
    """The first row of each second-order cone that has at least three."""
    heads, start = [np.empty(0, dtype=int)], 0
    for kind, size, count, _ in program.cones:
        if kind == "second-order" and size >= 3:
            heads.append(start + size * np.arange(count))
        start += size * count
    return np.concatenate(heads)


def mixing(height: int, heads: Array, first: Any, cross: Any, second: Any) -> Any:
    """The identity, but for a block [[first, cross], [cross, second]] at each head and the row after it."""
    diagonal, beside = np.ones(height), np.zeros(height - 1)
    diagonal[heads], diagonal[heads + 1], beside[heads] = first, second, cross
    matrix = sp.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1], format="csr")
    matrix.eliminate_zeros()
    return matrix


def _boost(A: Any, b: Array, heads: Array) -> Any:
    """The symmetry of the second-order cone that gives u and v one size in u·v ≥ ‖z‖².

    Here u and v are the sum and difference of the cone's first two rows. It matters for squares: with a
    wealth of 1e9, u is 1 and v is 1e18.
    """
    split = mixing(len(b), heads, 1.0, 1.0, -1.0)
    sizes = abs(split @ A) @ np.ones(A.shape[1]) + np.abs(split @ b)
    u, v = sizes[heads], sizes[heads + 1]
    both = (u > 0) & (v > 0)
    factor = np.ones(len(b))
    factor[heads[both]] = np.sqrt(v[both] / u[both])
    factor[heads[both] + 1] = 1 / factor[heads[both]]
    return _Product(mixing(len(b), heads, 0.5, 0.5, -0.5), sp.diags_array(factor), split)


class _Product:
    """Matrices applied one after the other. Multiplying them out first would cancel the small factor."""

    def __init__(self, *factors: Any) -> None:
        self.factors = factors

    def __matmul__(self, other: Any) -> Any:
        for factor in reversed(self.factors):
            other = factor @ other
        return other
