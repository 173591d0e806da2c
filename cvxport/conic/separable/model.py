"""A program whose cones are written as sums of squares and of 3/2 powers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvxport.data.checks import Array
from cvxport.data.sparse import Entries, row_lengths, row_numbers

#: A row with more entries than this ties assets together. A shorter one may belong to one asset.
LONGEST_LOCAL_ROW = 16
#: At most this many rows may tie assets together. Each Newton step factors a matrix of this order.
MOST_COUPLING_ROWS = 1000
#: In scaled units, what is left of terms that cancel is below this.
RESIDUE = 1e-13


class NotSeparable(Exception):
    """The program does not have the structure. The message says why."""


class Terms(NamedTuple):
    """Term i adds factors[i] · |rᵢ|^exponents[i] to the variable sums[i], where r = Ay − b."""

    exponents: Array
    factors: Array
    sums: Array


@dataclass(frozen=True)
class Model:
    """Minimise qᵀy, where the rows r = Ay − b are terms, then equations r = 0, then r ≤ 0.

    A variable that terms add to is their sum, or the square root of it if it is one of ``norms``.
    With a term's derivative as its row's multiplier, the Lagrangian's gradient is q + Aᵀz.
    """

    A: Any
    b: Array
    q: Array
    terms: Terms
    equation_count: int
    norms: Array

    @property
    def width(self) -> int:
        return len(self.q)

    @property
    def term_count(self) -> int:
        return len(self.terms.sums)

    @cached_property
    def is_inequality(self) -> Array:
        return np.arange(len(self.b)) >= self.term_count + self.equation_count

    @cached_property
    def is_equation(self) -> Array:
        return (np.arange(len(self.b)) >= self.term_count) & ~self.is_inequality

    @cached_property
    def is_short(self) -> Array:
        return row_lengths(self.A) <= LONGEST_LOCAL_ROW

    @cached_property
    def short_entries(self) -> Entries:
        """The entries of the short rows, in order."""
        rows = np.flatnonzero(self.is_short)
        block = self.A[rows]
        return Entries(rows[row_numbers(block)], block.indices.astype(np.intp), block.data)

    @cached_property
    def bound_entries(self) -> Entries:
        """The entries of the inequalities on one variable."""
        rows = np.flatnonzero(self.is_inequality & (row_lengths(self.A) == 1))
        places = self.A.indptr[rows]
        return Entries(rows, self.A.indices[places], self.A.data[places])

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The lower and upper bounds that those rows put on y."""
        rows, columns, values = self.bound_entries
        limits = self.b[rows] / values
        low = greatest_by(columns, np.where(values < 0, limits, -np.inf), self.width)
        high = least_by(columns, np.where(values > 0, limits, np.inf), self.width)
        return low, high

    @cached_property
    def is_sum(self) -> Array:
        return mask_of(self.terms.sums, self.width)

    def is_favoured(self, rows: Array) -> Array:
        """For each variable, whether one of the rows in this mask may gain from a larger value."""
        two_sided = self.A[np.flatnonzero(rows & ~self.is_inequality)]
        one_sided = self.A[np.flatnonzero(rows & self.is_inequality)]
        is_favoured = mask_of(two_sided.indices, self.width)
        is_favoured[one_sided.indices[one_sided.data < 0]] = True
        return is_favoured

    def gradient(self, z: Array) -> Array:
        return self.q + self.A.T @ z


def greatest_by(groups: Array, values: Array, count: int) -> Array:
    """The greatest value in each of ``count`` groups. It is −inf for an empty one."""
    greatest = np.full(count, -np.inf)
    np.maximum.at(greatest, groups, values.astype(float, copy=False))
    return greatest


def least_by(groups: Array, values: Array, count: int) -> Array:
    return -greatest_by(groups, -values, count)


def mask_of(indices: Array, count: int) -> Array:
    mask = np.zeros(count, dtype=bool)
    mask[indices] = True
    return mask


def one_per_column(entries: Entries) -> Entries:
    return entries.where(np.unique(entries.columns, return_index=True)[1])
