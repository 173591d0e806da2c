"""Rewriting a program in given units, so that its variables, rows and objective are all near 1.

The new program is the same problem: each change is a positive factor, or a symmetry of a cone.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.reduction import Reduction
from cvxport.conic.rotated import mixing, rotated_heads
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries, largest_in_rows, rescaled, row_lengths

#: Solvers judge accuracy against the largest constant, so rows with larger ones are scaled down to
#: this.
LARGEST_CONSTANT = 1e3
#: The sides of a cone are evened out if they differ by more than this factor.
LOPSIDED = 10.0


class Scaling(Reduction):
    """``program`` is the original in the variables y / units, with its objective divided by
    ``objective``.

    The costs of the ``penalised`` columns have no say in that divisor, and ``zoom`` makes it
    smaller still.
    """

    def __init__(
        self, original: Program, units: Array, penalised: Array, zoom: float = 1.0
    ) -> None:
        self.units = units
        A, b, errors = rescaled(original.A, None, units), original.b, original.all_errors
        # They are applied one after the other, since multiplying them out first would cancel the
        # small factors.
        self._symmetries = [*_boosts(original, A), *_shifts(original, A)]
        for matrix in self._symmetries:
            A, b, errors = sp.csr_array(matrix @ A), matrix @ b, abs(matrix) @ errors

        sizes = np.maximum(largest_in_rows(A), np.abs(b) / LARGEST_CONSTANT)
        for run, rows in original.runs():  # The rows of one cone must share their factor.
            if run.kind != "power":
                sizes[rows] = sizes[rows].max(axis=1, keepdims=True)
            else:  # Except that each factor of a geometric mean may have its own.
                balance, factors = np.ones(rows.shape), np.maximum(sizes, np.abs(b))[rows[:, :-1]]
                balance[:, :-1] = np.where(factors > 0, factors, 1.0)
                balance[:, -1] = np.prod(balance[:, :-1] ** np.array(run.exponents), axis=1)
                sizes[rows] = balance * (sizes[rows] / balance).max(axis=1, keepdims=True)
        self._rows = 1 / np.where(sizes > 0, sizes, 1.0)
        A.data *= self._rows.repeat(row_lengths(A))

        P, q = (
            rescaled(original.P, units, units) if original.P.nnz else original.P,
            original.q * units,
        )
        costs = np.abs(q)
        costs[penalised] = 0.0
        self.objective = (
            float(max(costs.max(initial=0), np.abs(P.data).max(initial=0)) / zoom) or 1.0
        )
        if P.nnz:
            P.data /= self.objective
        self.program = replace(
            original,
            P=P,
            q=q / self.objective,
            offset=original.offset / self.objective,
            A=A,
            b=b * self._rows,
            errors=errors * self._rows,
        )

    def undo(self, solution: Solution) -> Solution:
        """Any variables and rows that a method has added to ``program`` are left out."""
        z = self.objective * self._rows * solution.z[: len(self._rows)]
        for matrix in reversed(self._symmetries):
            z = matrix.T @ z
        return replace(solution, y=solution.y[: len(self.units)] * self.units, z=z)


def _boosts(program: Program, A: Any) -> list[Any]:
    """The symmetry of the second-order cone that gives u and v one size in u·v ≥ ‖z‖².

    It matters for squares: with a wealth of 1e9, u is 1 and v is 1e18.
    """
    heads, height = rotated_heads(program), len(program.b)
    if not heads.size:
        return []
    split = mixing(height, heads, 1.0)
    sizes = abs(split @ A) @ np.ones(A.shape[1]) + np.abs(split @ program.b)
    both = heads[(sizes[heads] > 0) & (sizes[heads + 1] > 0)]
    factors = np.ones(height)
    factors[both] = np.sqrt(sizes[both + 1] / sizes[both])
    factors[both + 1] = 1 / factors[both]
    return [rescaled(split, factors, np.ones(height)), mixing(height, heads, 0.5)]


def _shifts(program: Program, A: Any) -> list[Any]:
    """The symmetry (x, y, z) ↦ (x − y log k, y, z / k) of the exponential cone, which gives y and z
    one size.
    """
    cones, height = program.rows("exponential").nonzero()[0].reshape(-1, 3), len(program.b)
    if not cones.size:
        return []
    _, y, z = (abs(A) @ np.ones(A.shape[1]) + np.abs(program.b))[cones].T
    uneven = (np.minimum(y, z) > 0) & (np.maximum(y, z) > LOPSIDED * np.minimum(y, z))
    if not uneven.any():
        return []
    cones, k, diagonal = cones[uneven], z[uneven] / y[uneven], np.ones(height)
    diagonal[cones[:, 2]] = 1 / k
    every = np.arange(height)
    entries = Entries.joined(
        [Entries(every, every, diagonal), Entries(cones[:, 0], cones[:, 1], -np.log(k))]
    )
    return [entries.merged(height).to_csr(height, height)]
