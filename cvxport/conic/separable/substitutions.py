"""Two changes of variables that leave each asset with one variable, and epigraph variables.

Each has the new ``model``, and can ``undo`` itself on a point and multipliers. Rows and columns
keep their numbers; those that are no longer needed are left empty.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cvxport.conic.separable.model import RESIDUE, Model, greatest_by, mask_of
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries, stacked

#: Two columns are parallel if their images under a random 2 × m matrix are, to this angle.
PARALLEL = 1e-10
#: Costs within this fraction of the largest are tied.
TIE = 1e-10


class Elimination:
    """Short equations, such as w = held + trades, each solved for one of its variables."""

    def __init__(self, model: Model, pivots: Entries) -> None:
        self.original, self.pivots = model, pivots
        defined = np.full(len(model.b), -1)
        defined[pivots.rows] = np.arange(len(pivots.rows))
        entries = model.short_entries.where(defined[model.short_entries.rows] >= 0)
        own = pivots.where(defined[entries.rows])
        others = Entries(own.columns, entries.columns, -entries.values / own.values)
        self.matrix = _identity_but(pivots.columns, others.where(others.rows != others.columns), model)
        self.offset = np.zeros(model.width)
        self.offset[pivots.columns] = model.b[pivots.rows] / pivots.values
        b = model.b - model.A @ self.offset
        b[pivots.rows] = 0.0
        self.model = replace(_substituted(model, self.matrix), b=b)

    @classmethod
    def of(cls, model: Model) -> "Elimination | None":
        """For as many equations as can be solved at once. None if no short equation is left."""
        entries = model.short_entries.where(model.is_equation[model.short_entries.rows])
        if not entries.rows.size:
            return None
        # Solve for a variable with no bounds if possible, and else for the one in most rows.
        lengths = np.bincount(model.A.indices, minlength=model.width)
        is_free = np.isinf(model.box).all(axis=0)
        ranks = (is_free * len(model.b) + lengths) * model.width + np.arange(model.width)
        highest = greatest_by(entries.rows, ranks[entries.columns], len(model.b))
        is_pivot = ranks[entries.columns] == highest[entries.rows]
        pivots = entries.where(is_pivot)

        # An equation waits if another one is solved for any of its variables.
        is_solved_for = mask_of(pivots.columns, model.width)
        must_wait = mask_of(entries.rows[is_solved_for[entries.columns] & ~is_pivot], len(model.b))
        pivots = pivots.where(~must_wait[pivots.rows])
        return cls(model, pivots.where(np.unique(pivots.columns, return_index=True)[1]))

    def undo(self, y: Array, z: Array) -> tuple[Array, Array]:
        """An equation's multiplier is the one that leaves its variable no slope."""
        rows, columns, values = self.pivots
        model, short = self.original, self.original.short_entries
        slopes = model.gradient(z)[columns]
        sizes = np.bincount(short.columns, np.abs(short.values * z[short.rows]), model.width)
        z[rows] = -slopes / values * (np.abs(slopes) > RESIDUE * sizes[columns])
        return self.matrix @ y + self.offset, z


class TailSums:
    """Purchases and sales of an asset, or its tax lots, as a net trade and epigraph variables.

    Let v₁, …, vₖ be the parts of a net trade, with lowⱼ ≤ vⱼ ≤ highⱼ, the cheapest first. The new
    variables are the sums cⱼ = vⱼ + … + vₖ, so c₁ is the net trade. Each later sum has a cost that
    is not negative, and so is as small as these rows allow, which replace the bounds:

        cⱼ ≥ lowⱼ + … + lowₖ,    cⱼ₊₁ ≥ cⱼ − highⱼ,    where cₖ₊₁ = 0.

    That holds only if the later sums, the ``tails``, are never better for being larger.
    """

    def __init__(self, model: Model, columns: Array, groups: Array, units: Array) -> None:
        """Part j is units[j] · y[columns[j]], and belongs to the net trade groups[j]."""
        self.original = model
        low, high = np.sort(np.array(model.box)[:, columns] * units, axis=0)
        costs = model.q[columns] / units
        is_purchase = high > -low  # At equal costs, sales come first.
        order = np.lexsort((costs + TIE * (np.abs(costs).max() or 1.0) * is_purchase, groups))
        columns, groups, units, low, high = (
            each[order] for each in (columns, groups, units, low, high)
        )
        inner = np.flatnonzero(groups[:-1] == groups[1:])  # The parts that have a next one.
        self.tails = columns[inner + 1]

        # Row j of the differences gives vⱼ = cⱼ − cⱼ₊₁.
        parts = np.arange(len(columns))
        signs = np.repeat([1.0, -1.0], [len(parts), len(inner)])
        differences = Entries(np.append(parts, inner), np.append(columns, self.tails), signs)
        in_y = differences.times(1 / units)._replace(rows=columns[differences.rows])
        self.matrix = _identity_but(columns, in_y, model)

        floors = low.copy()
        for _ in range(np.bincount(groups).max() - 1):
            floors[inner] = low[inner] + floors[inner + 1]
        lowest = Entries(parts, columns, -np.ones(len(parts))).lowered(len(parts))
        rows = _matrix(Entries.joined([differences, lowest]), 2 * len(parts), model.width)
        limits = np.concatenate([high, -floors])
        is_finite = np.isfinite(limits)

        bounds = model.bound_entries
        self.bounds = bounds.where(mask_of(columns, model.width)[bounds.columns])
        A, b = model.A.copy(), model.b.copy()
        A.data[A.indptr[self.bounds.rows]] = 0.0
        b[self.bounds.rows] = 0.0
        new = _substituted(replace(model, A=A), self.matrix)
        self.model = replace(
            new, A=stacked([new.A, rows[is_finite]], model.width), b=np.append(b, limits[is_finite])
        )

    @classmethod
    def of(cls, model: Model) -> "TailSums | None":
        """Variables are parts of one net trade if they share a short row, and have parallel columns
        in the long equations and terms, which hold the budget and the factors. None if none do.
        """
        is_two_sided = ~model.is_short & ~model.is_inequality
        random = np.zeros((2, len(model.b)))
        random[:, is_two_sided] = np.random.default_rng(0).uniform(1, 2, (2, is_two_sided.sum()))
        first, second = (model.A.T @ each for each in random)
        rows, columns, _ = model.short_entries.where(first[model.short_entries.columns] != 0)
        is_pair = rows[:-1] == rows[1:]
        left, right = columns[:-1][is_pair], columns[1:][is_pair]
        lengths = np.hypot(first, second)
        areas = first[left] * second[right] - first[right] * second[left]
        is_parallel = np.abs(areas) <= PARALLEL * lengths[left] * lengths[right]
        if not is_parallel.any():
            return None
        edges = Entries(left, right, np.ones(len(left))).where(is_parallel)
        count, groups = connected_components(_matrix(edges, model.width, model.width), False)
        columns = np.flatnonzero(np.bincount(groups)[groups] > 1)
        groups = groups[columns]
        units = first[columns] / greatest_by(groups, np.abs(first[columns]), count)[groups]
        return cls(model, columns, groups, units)

    def undo(self, y: Array, z: Array) -> tuple[Array, Array]:
        """The tightest bounds of the parts take up the slopes that the other rows leave."""
        model = self.original
        z = z[: len(model.b)]
        rows, columns, values = self.bounds
        multipliers = -model.gradient(z)[columns] / values
        tightest = np.where(values > 0, model.box[1][columns], model.box[0][columns])
        binding = np.flatnonzero((multipliers > 0) & (model.b[rows] / values == tightest))
        binding = binding[np.unique(columns[binding], return_index=True)[1]]
        z[rows[binding]] = multipliers[binding]
        return self.matrix @ y, z


def _matrix(entries: Entries, height: int, width: int) -> Any:
    return sp.csr_array((entries.values, (entries.rows, entries.columns)), shape=(height, width))


def _identity_but(rows: Array, entries: Entries, model: Model) -> Any:
    """The identity matrix on the model's variables, with these rows replaced by these entries."""
    same = np.flatnonzero(~mask_of(rows, model.width))
    joined = Entries.joined([Entries(same, same, np.ones(len(same))), entries])
    return _matrix(joined, model.width, model.width)


def _substituted(model: Model, matrix: Any) -> Model:
    """The model with matrix @ y put for y."""
    A = model.A @ matrix
    A.data[np.abs(A.data) < RESIDUE] = 0.0
    A.eliminate_zeros()
    q = matrix.T @ model.q
    q[np.abs(q) < RESIDUE * (abs(matrix).T @ np.abs(model.q))] = 0.0
    return replace(model, A=A, q=q)
