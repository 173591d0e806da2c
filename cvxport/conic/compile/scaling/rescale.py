"""Rewriting a program in given units, so that its variables, rows and objective are all near 1.

The new program is equivalent: each change is a positive factor, or a linear map of a cone onto
itself (an automorphism).
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.reduction import Reduction
from cvxport.conic.rotated import mixing, rotated_heads
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries, largest_in_rows, rescaled, row_lengths, row_numbers

#: Each row is scaled so that its constant |bᵢ| is at most this. Solvers' tolerances are relative to
#: the largest constant, so one huge constant would cost all the other rows their accuracy.
MAX_CONSTANT = 1e3
#: The exponential cone y · exp(x / y) ≤ z is rebalanced if y and z differ in size by this factor.
MAX_IMBALANCE = 10.0


class Scaling(Reduction):
    """The program in the variables y / units, with its objective divided by ``objective``.

    That divisor makes the objective's largest coefficient equal to ``zoom``, not counting the costs
    of the ``penalised`` columns.
    """

    def __init__(
        self, original: Program, units: Array, penalised: Array, zoom: float = 1.0
    ) -> None:
        # Scale the variables.
        self.units = units
        A = rescaled(original.A, None, units)
        P = rescaled(original.P, units, units) if original.P.nnz else original.P
        q = original.q * units

        # Balance the cones. The matrices are applied one at a time, because in their product the
        # small factors would be lost to rounding when added to the large ones.
        b = original.b
        errors = original.all_errors
        self._automorphisms = [*_balance_rotated(original, A), *_balance_exponential(original, A)]
        for matrix in self._automorphisms:
            A = matrix @ A
            b = matrix @ b
            errors = abs(matrix) @ errors

        # Scale the rows.
        self._row_factors = _row_factors(original, A, b)
        A.data *= self._row_factors.repeat(row_lengths(A))

        # Scale the objective.
        costs = np.abs(q)
        costs[penalised] = 0.0
        largest = max(costs.max(initial=0), np.abs(P.data).max(initial=0))
        self.objective = float(largest / zoom) or 1.0
        if P.nnz:
            P.data /= self.objective
        self.program = replace(
            original,
            P=P,
            q=q / self.objective,
            offset=original.offset / self.objective,
            A=A,
            b=b * self._row_factors,
            errors=errors * self._row_factors,
        )

    @cached_property
    def _transposes(self) -> list[Any]:
        """The matrices that map multipliers back, in the order in which they are applied."""
        return [matrix.T for matrix in reversed(self._automorphisms)]

    def undo(self, solution: Solution) -> Solution:
        """Unscale a solution, ignoring any variables and rows that were appended to ``program``."""
        z = self.objective * self._row_factors * solution.z[: len(self._row_factors)]
        for matrix in self._transposes:
            z = matrix @ z
        return replace(solution, y=solution.y[: len(self.units)] * self.units, z=z)


def _row_factors(program: Program, A: Any, b: Array) -> Array:
    """The factors that bring each row's largest coefficient to 1, as far as the cones allow."""
    sizes = np.maximum(largest_in_rows(A), np.abs(b) / MAX_CONSTANT)
    for run, rows in program.runs():
        if run.kind == "power":
            # In Π xⱼ^pⱼ ≥ |z|, each xⱼ can have its own divisor dⱼ, if z has the divisor Π dⱼ^pⱼ.
            x_sizes = np.maximum(sizes, np.abs(b))[rows[:, :-1]]
            divisors = np.ones(rows.shape)
            divisors[:, :-1] = np.where(x_sizes > 0, x_sizes, 1.0)
            divisors[:, -1] = np.prod(divisors[:, :-1] ** np.array(run.exponents), axis=1)
            sizes[rows] = divisors * (sizes[rows] / divisors).max(axis=1, keepdims=True)
        else:
            # All the rows of one cone must be multiplied by the same factor.
            sizes[rows] = sizes[rows].max(axis=1, keepdims=True)
    return 1 / np.where(sizes > 0, sizes, 1.0)


def _row_sums(A: Any) -> Array:
    """The sum of the absolute values in each row."""
    return np.bincount(row_numbers(A), np.abs(A.data), A.shape[0])


def _balance_rotated(program: Program, A: Any) -> list[Any]:
    """Matrices whose product maps (u, v) to (ku, v / k) in each cone u·v ≥ ‖z‖².

    The factor k gives u and v the same size. It matters for squares: with a wealth of 1e9, u is 1
    and v is 1e18.
    """
    heads = rotated_heads(program)
    if not heads.size:
        return []
    row_count = len(program.b)
    to_u_and_v = mixing(row_count, heads, 1.0)
    sizes = np.abs(to_u_and_v @ program.b) + _row_sums(to_u_and_v @ A)
    u = heads[(sizes[heads] > 0) & (sizes[heads + 1] > 0)]
    v = u + 1
    factors = np.ones(row_count)
    factors[u] = np.sqrt(sizes[v] / sizes[u])
    factors[v] = 1 / factors[u]
    return [rescaled(to_u_and_v, factors, np.ones(row_count)), mixing(row_count, heads, 0.5)]


def _balance_exponential(program: Program, A: Any) -> list[Any]:
    """The matrix, if any is needed, that maps (x, y, z) to (x − y log k, y, z / k).

    That leaves the cone y · exp(x / y) ≤ z unchanged. The factor k gives y and z the same size.
    """
    cones = program.rows("exponential").nonzero()[0].reshape(-1, 3)
    if not cones.size:
        return []
    _, y, z = (_row_sums(A) + np.abs(program.b))[cones].T
    uneven = (np.minimum(y, z) > 0) & (np.maximum(y, z) > MAX_IMBALANCE * np.minimum(y, z))
    if not uneven.any():
        return []
    x_rows, y_rows, z_rows = cones[uneven].T
    k = z[uneven] / y[uneven]
    row_count = len(program.b)
    diagonal = np.ones(row_count)
    diagonal[z_rows] = 1 / k
    every = np.arange(row_count)
    entries = Entries.joined([Entries(every, every, diagonal), Entries(x_rows, y_rows, -np.log(k))])
    return [entries.merged(row_count).to_csr(row_count, row_count)]
