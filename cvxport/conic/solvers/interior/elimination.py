"""Gaussian elimination of variables from the matrix Σᵣ weightᵣ · rowᵣ rowᵣᵀ + diag(d).

The rows are short and fixed, so the pattern is worked out once. Only the weights and the diagonal
d change from one interior-point step to the next.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from cvxport.data.checks import Array
from cvxport.data.sparse import Entries, pairs_within

#: A running product of a chain's multipliers below this is set to zero, because arithmetic on
#: numbers near underflow is slow.
NEGLIGIBLE_PRODUCT = 1e-100
#: Up to this many entries on the right-hand side, LAPACK's tridiagonal solve is the quicker way. It
#: takes one column at a time, so a larger block is solved by ``_forward_substitute``.
SMALL_BLOCK = 15_000


class Round:
    """The elimination of ``chosen`` variables of which no two share a row, such as excess losses.

    The Schur complement has the same form as the matrix, by Lagrange's identity. A variable u in
    the rows eᵢ·u + cᵢ has the pivot d + Σ weightᵢ eᵢ². It leaves each row cᵢ with the weight
    weightᵢ · d / pivot, and adds a row eⱼcᵢ − eᵢcⱼ with the weight weightᵢ · weightⱼ / pivot for
    each pair. No weight is found by subtraction, so no digits cancel.

    ``remaining`` holds the entries of the Schur complement's rows, and ``height`` is their number.
    """

    def __init__(self, entries: Entries, height: int, chosen: Array) -> None:
        size = len(chosen)
        self.chosen = chosen
        is_own = chosen[entries.columns]
        rest = entries.where(~is_own)
        own = entries.where(is_own)
        self.own = own = own.where(own.columns.argsort(kind="stable"))

        # One new row for each pair of rows that share a chosen variable.
        self.first, self.second = first, second = pairs_within(own.columns)
        self.remaining = rest
        self.height = height + len(first)
        if first.size:
            halves = [
                rest.taken(own.rows[first], height).times(own.values[second]),
                rest.taken(own.rows[second], height).times(-own.values[first]),
            ]
            new_rows = Entries.joined(halves).merged(size).lowered(height)
            self.remaining = Entries.joined([rest, new_rows])

        # ``ratios`` holds the multipliers of Gaussian elimination: the off-diagonal entries in each
        # chosen variable's row of the matrix, over its pivot. ``eliminate`` fills in the values.
        self.neighbours = neighbours = rest.taken(own.rows, height)
        pattern = Entries(
            own.columns[neighbours.rows], neighbours.columns, neighbours.values.copy()
        )
        self.ratios = pattern.to_csr(size, size)
        self.transposed = self.ratios.T

    @staticmethod
    def candidates(entries: Entries, height: int, waiting: Array) -> Array:
        """A mask of ``waiting`` variables of which no two share a row, by minimum degree.

        A variable is chosen if it is in fewer rows than every waiting variable that shares a row
        with it. Ties go to the lower index.
        """
        rows, columns, _ = entries.where(waiting[entries.columns])
        ranks = (np.bincount(columns)[columns] * len(waiting) + columns).astype(float)
        least = np.full(height, np.inf)
        np.minimum.at(least, rows, ranks)
        chosen = waiting.copy()
        chosen[columns[ranks > least[rows]]] = False
        return chosen

    def eliminate(self, weights: Array, diagonal: Array, inverse_pivots: Array) -> Array:
        """Return the weights of the ``remaining`` rows, and fill in ``inverse_pivots``."""
        rows, columns, values = self.own
        own_weights = weights[rows]
        pivots = diagonal + np.bincount(columns, own_weights * values**2, len(diagonal))
        np.divide(1, pivots, out=inverse_pivots, where=self.chosen)
        over_pivot = own_weights * inverse_pivots[columns]
        factors = (over_pivot * values)[self.neighbours.rows]
        np.multiply(factors, self.neighbours.values, out=self.ratios.data)
        weights = np.concatenate([weights, over_pivot[self.first] * own_weights[self.second]])
        weights[rows] = over_pivot * diagonal[columns]
        return weights


class Products:
    """The matrix Σᵣ weightᵣ · rowᵣ rowᵣᵀ as a list of terms, for any weights.

    Term k adds weight[rows[k]] · values[k] to the entry (i[k], j[k]).
    """

    def __init__(self, entries: Entries) -> None:
        first, second = pairs_within(entries.rows)
        every = np.arange(len(entries.rows))
        one = np.concatenate([every, first, second])
        other = np.concatenate([every, second, first])
        self.rows = entries.rows[one]
        self.values = entries.values[one] * entries.values[other]
        self.i, self.j = entries.columns[one], entries.columns[other]

    def at(self, which: Array, places: Array) -> Entries:
        """The terms ``which``, each with its index in the result of ``total`` as its column."""
        return Entries(self.rows[which], places[which], self.values[which])


def total(products: Entries, weights: Array, length: int) -> Array:
    """The vector whose entry c is the sum of weight · value over the terms in column c."""
    terms = weights[products.rows] * products.values
    return np.bincount(products.columns, terms, length).astype(float, copy=False)


class Chain:
    """The elimination of variables whose block of the matrix is tridiagonal, such as drawdowns.

    Each of the ``members`` shares rows only with the members before and after it, and with
    variables that stay. Row ``slot[j]`` of ``basis`` gives such a variable j in terms of the core
    variables, which are those of the dense system.
    """

    def __init__(self, products: Products, members: Array, slot: Array, basis: Array) -> None:
        self.members = members
        self.basis = basis
        count = len(members)
        position = np.full(len(slot), -1)  # In the chain, or −1 for a variable outside it.
        position[members] = np.arange(count)
        i, j = position[products.i], position[products.j]
        self.diagonal = products.at((i >= 0) & (j == i), i)
        self.above = products.at((i >= 0) & (j == i + 1), i)

        # ``cross`` is the block of the matrix between the chain and the other variables.
        across = np.flatnonzero((i >= 0) & (j < 0))
        across = across[i[across].argsort(kind="stable")]
        self.across = products.at(across, products.j)
        values = np.ones(len(across))
        self.cross: Any = Entries(i[across], self.across.columns, values).to_csr(count, len(slot))
        self.transposed = self.cross.T
        # The same block with a column for each row of ``basis``. It is padded with empty rows, so
        # that it splits into ``length`` segments of ``length`` rows.
        self.length = math.isqrt(count) + 1
        by_slot = Entries(i[across], slot[self.across.columns], values)
        self._by_slot = by_slot.to_csr(self.length**2, len(basis))

    @staticmethod
    def among(entries: Entries, waiting: Array) -> Array:
        """A mask of the ``waiting`` variables that share rows only with adjacent waiting ones."""
        rows, columns, _ = entries.where(waiting[entries.columns])
        first, second = pairs_within(rows)
        position = waiting.cumsum()[columns]
        is_far = np.abs(position[first] - position[second]) != 1
        members = waiting.copy()
        members[columns[first[is_far]]] = members[columns[second[is_far]]] = False
        return members

    def eliminate(self, weights: Array, diagonal: Array, relative_ridge: float) -> Array:
        """Factor the chain's block T as LDLᵀ, and return CᵀT⁻¹C to subtract from the core's matrix.

        C is the block between the chain and the core. The diagonal of T is first multiplied by
        1 + ``relative_ridge``.
        """
        count = len(self.members)
        main = total(self.diagonal, weights, count) + diagonal[self.members]
        above = total(self.above, weights, count - 1)
        self.pivots, self.below, failed = dpttrf(main * (1 + relative_ridge), above)
        if failed:
            raise np.linalg.LinAlgError("the chain's matrix is singular")
        self._by_slot.data[:] = self.cross.data[:] = weights[self.across.rows] * self.across.values
        C = self._by_slot @ self.basis
        if C.size <= SMALL_BLOCK:
            return C[:count].T @ self.solve(C[:count])
        # Overwrite C with D^(−1/2) L⁻¹ C.
        multipliers = np.zeros((self.length, self.length, 1))
        multipliers.ravel()[1:count] = -self.below
        _forward_substitute(C.reshape(self.length, self.length, -1), multipliers)
        C = C[:count]
        C /= np.sqrt(self.pivots)[:, None]
        return C.T @ C

    def solve(self, right: Array) -> Array:
        """T⁻¹ @ right, with the factors from the last ``eliminate``."""
        return dpttrs(self.pivots, self.below, right)[0] if right.size else right


def _forward_substitute(rows: Array, multipliers: Array) -> None:
    """The recurrence rowₖ += multiplierₖ · rowₖ₋₁, in place.

    The arrays' first two axes are the segment and the row within it. All segments are first
    advanced together and then joined, so N rows take only 2√N steps in Python.
    """
    for step in range(1, rows.shape[1]):
        rows[:, step] += multipliers[:, step] * rows[:, step - 1]
    products = np.cumprod(multipliers, axis=1)
    products[np.abs(products) < NEGLIGIBLE_PRODUCT] = 0.0
    for segment in range(1, len(rows)):
        rows[segment] += products[segment] * rows[segment - 1, -1]
