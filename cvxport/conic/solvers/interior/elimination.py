"""Eliminating variables from a matrix Σᵣ weightᵣ · rowᵣ rowᵣᵀ + diag(ground), whose rows are fixed
and short.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from cvxport.data.checks import Array
from cvxport.data.sparse import Entries, pairs_within

#: A product of carries below this is as good as zero, and numbers near underflow are slow.
LEAST_REACH = 1e-100
#: LAPACK solves a chain one column at a time. For a block of up to this many entries that is the
#: quicker way.
SMALL_BLOCK = 15_000


class Round:
    """Eliminates ``chosen`` variables of which no two share a row, such as the scenarios' excess
    losses.

    What is left has the same form, by Lagrange's identity. A variable in the rows eᵢ·u + cᵢ has the
    pivot ground + Σ weightᵢ eᵢ². It leaves each row cᵢ with the weight weightᵢ · ground / pivot,
    and adds a row eⱼcᵢ − eᵢcⱼ with the weight weightᵢ · weightⱼ / pivot for each pair. Nothing is
    subtracted, so nothing cancels.
    """

    def __init__(self, entries: Entries, height: int, chosen: Array) -> None:
        is_own, size = chosen[entries.columns], len(chosen)
        own, rest = entries.where(is_own), entries.where(~is_own)
        self.chosen, self.own = chosen, (own := own.where(own.columns.argsort(kind="stable")))
        self.first, self.second = first, second = pairs_within(own.columns)
        self.left, self.height = rest, height + len(first)
        if first.size:
            halves = [
                rest.taken(own.rows[first], height).times(own.values[second]),
                rest.taken(own.rows[second], height).times(-own.values[first]),
            ]
            self.left = Entries.joined([rest, Entries.joined(halves).merged(size).lowered(height)])

        # How far each chosen variable follows each other one. Its entries change with the weights.
        self.beside = beside = rest.taken(own.rows, height)
        self.ratios = Entries(
            own.columns[beside.rows], beside.columns, beside.values.copy()
        ).to_csr(size, size)
        self.transposed = self.ratios.T

    @staticmethod
    def candidates(entries: Entries, height: int, waiting: Array) -> Array:
        """The ``waiting`` variables that are in fewer rows than any other that they meet."""
        rows, columns, _ = entries.where(waiting[entries.columns])
        ranks = (np.bincount(columns)[columns] * len(waiting) + columns).astype(float)
        least, chosen = np.full(height, np.inf), waiting.copy()
        np.minimum.at(least, rows, ranks)
        chosen[columns[ranks > least[rows]]] = False
        return chosen

    def eliminate(self, weights: Array, ground: Array, inverses: Array) -> Array:
        """The weights of the rows that are ``left``. One over each pivot goes into ``inverses``."""
        rows, columns, values = self.own
        here = weights[rows]
        np.divide(
            1,
            ground + np.bincount(columns, here * values**2, len(ground)),
            out=inverses,
            where=self.chosen,
        )
        shares = here * inverses[columns]
        np.multiply((shares * values)[self.beside.rows], self.beside.values, out=self.ratios.data)
        weights = np.concatenate([weights, shares[self.first] * here[self.second]])
        weights[rows] = shares * ground[columns]
        return weights


class Products:
    """The matrix Σᵣ weightᵣ · rowᵣ rowᵣᵀ as a list: entry k adds weight[rows[k]] · values[k] at
    (i[k], j[k]).
    """

    def __init__(self, entries: Entries) -> None:
        first, second = pairs_within(entries.rows)
        every = np.arange(len(entries.rows))
        one, other = np.concatenate([every, first, second]), np.concatenate([every, second, first])
        self.rows, self.values = entries.rows[one], entries.values[one] * entries.values[other]
        self.i, self.j = entries.columns[one], entries.columns[other]

    def at(self, which: Array, places: Array) -> Entries:
        """Some of them, with their places as columns, for ``total``."""
        return Entries(self.rows[which], places[which], self.values[which])


def total(products: Entries, weights: Array, length: int) -> Array:
    return np.bincount(products.columns, weights[products.rows] * products.values, length).astype(
        float, copy=False
    )


class Chain:
    """Eliminates variables that each meet only the next, as drawdowns do. Their block is
    tridiagonal.

    ``basis`` gives the other variables in terms of the core; ``slot`` is the row of each in it.
    """

    def __init__(self, products: Products, members: Array, slot: Array, basis: Array) -> None:
        self.members, self.basis, link = members, basis, np.full(len(slot), -1)
        link[members] = np.arange(count := len(members))
        i, j = link[products.i], link[products.j]
        self.diagonal, self.above = (
            products.at((i >= 0) & (j == i), i),
            products.at((i >= 0) & (j == i + 1), i),
        )
        across = np.flatnonzero((i >= 0) & (j < 0))
        across = across[i[across].argsort(kind="stable")]
        self.across, self.length = products.at(across, products.j), math.isqrt(count) + 1

        # The block between the chain and the others: by variable, and by slot with rows to fill up
        # the last stretch.
        values = np.ones(len(across))
        self.cross: Any = Entries(i[across], self.across.columns, values).to_csr(count, len(slot))
        self.transposed = self.cross.T
        self._by_slot = Entries(i[across], slot[self.across.columns], values).to_csr(
            self.length**2, len(basis)
        )

    @staticmethod
    def among(entries: Entries, waiting: Array) -> Array:
        """The ``waiting`` variables that meet no other, except for their neighbours in order."""
        rows, columns, _ = entries.where(waiting[entries.columns])
        first, second = pairs_within(rows)
        link, members = waiting.cumsum()[columns], waiting.copy()
        is_far = np.abs(link[first] - link[second]) != 1
        members[columns[first[is_far]]] = members[columns[second[is_far]]] = False
        return members

    def eliminate(self, weights: Array, ground: Array, margin: float) -> Array:
        """What to subtract from the core's matrix. The diagonal is raised by the share ``margin``."""
        count = len(self.members)
        diagonal = (total(self.diagonal, weights, count) + ground[self.members]) * (1 + margin)
        self.pivots, self.below, failed = dpttrf(diagonal, total(self.above, weights, count - 1))
        if failed:
            raise np.linalg.LinAlgError("the chain's matrix is singular")
        self._by_slot.data[:] = self.cross.data[:] = weights[self.across.rows] * self.across.values
        half = self._by_slot @ self.basis
        if half.size <= SMALL_BLOCK:
            return half[:count].T @ self.solve(half[:count])
        carries = np.zeros(self.length**2)
        carries[1:count] = -self.below
        _accumulate(half.reshape(self.length, self.length, -1), carries.reshape(self.length, -1, 1))
        half = half[:count]
        half /= np.sqrt(self.pivots)[:, None]
        return half.T @ half

    def solve(self, right: Array) -> Array:
        return dpttrs(self.pivots, self.below, right)[0] if right.size else right


def _accumulate(rows: Array, carries: Array) -> None:
    """Add to each row its carry times the row before, in place. The rows come in stretches, which
    go side by side.
    """
    for step in range(1, rows.shape[1]):
        rows[:, step] += carries[:, step] * rows[:, step - 1]
    reach = np.cumprod(carries, axis=1)
    reach[np.abs(reach) < LEAST_REACH] = 0.0
    for stretch in range(1, len(rows)):
        rows[stretch] += reach[stretch] * rows[stretch - 1, -1]
