"""The loss in each scenario as an affine function of the decision x."""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.data.scenarios import Scenarios, table_of
from cvxport.data.sparse import compressed, selector
from cvxport.data.table import Table
from cvxport.measures.models import Cut
from cvxport.measures.outcomes import Outcomes, Weighted, worst_scenarios

#: No scenario counts as shorter than this share of the average one.
SHORTEST = 0.05
#: In setting units, a gain counts for no more than this many times the largest loss. It may be a
#: code for no value.
WILD = 1e3
#: A riskless asset, once centred, is nothing but rounding error, which must not pass for its size.
#: This share does.
OF_CENTRE = 1e-4
#: This many scenarios tell the size of the rest.
TYPICAL = 256
#: Two computations of a mean differ by less than this share of the typical loss.
SAME_MEAN = 1e-11
#: The index that selects every entry of x.
ALL_ASSETS = slice(None)


class Losses:
    """lossⱼ(x) = offsetⱼ − (rowⱼ − centre) @ x. The centre is never subtracted from the matrix
    itself.
    """

    nonnegative = False
    _is_centred = False

    def __init__(
        self,
        table: Table,
        probabilities: Array,
        centre: Array | None = None,
        offsets: Array | None = None,
    ) -> None:
        self.table, self.probabilities, self.offsets = table, probabilities, offsets
        self.centre = np.zeros(table.width) if centre is None else centre

    @classmethod
    def of(cls, scenarios: Scenarios, centred: bool = False) -> "Losses":
        losses = cls(
            table_of(scenarios), scenarios.probabilities, scenarios.mean if centred else None
        )
        losses._is_centred = centred
        return losses

    def follow_edits(self) -> None:
        """The table is a view of the user's array. If that has been changed in place, centre on its
        new mean.
        """
        if not (self._is_centred and self.in_memory):
            return
        mean = self.table.combine(self.probabilities)
        if (np.abs(mean - self.centre) > SAME_MEAN * self.unit_sizes).any():
            self.centre = mean
            for name in ("unit_sizes", "lengths"):
                vars(self).pop(name, None)

    def __len__(self) -> int:
        return len(self.probabilities)

    @cached_property
    def equally_likely(self) -> bool:
        return not self.probabilities.strides[0] or bool(
            self.probabilities.min() == self.probabilities.max()
        )

    @cached_property
    def unit_sizes(self) -> Array:
        """The typical loss per unit of each entry of x."""
        gains = self.table.rows(self.typical_scenarios()) - self.centre
        gains = np.minimum(gains, -WILD * gains.min(initial=0) or np.inf)
        return np.abs(gains).mean(axis=0) + OF_CENTRE * np.abs(self.centre)

    @cached_property
    def lengths(self) -> Array:
        """How quickly each loss changes with x: its gradient's length in ``unit_sizes``, beside the
        average one's.
        """
        squares, factors = (
            np.empty(len(self)),
            np.where(self.unit_sizes > 0, self.unit_sizes, np.inf) ** -2.0,
        )
        for part, rows in self.table.pieces(cached=True):
            squares[part] = np.square(rows - self.centre if self.centre.any() else rows) @ factors
        return np.sqrt(squares / (squares.mean() or 1.0) + SHORTEST**2)

    def magnitude(self, sizes: Array) -> float:
        constant = (
            0.0 if self.offsets is None else np.abs(self.offsets[self.typical_scenarios()]).mean()
        )
        return float(self.unit_sizes @ sizes + constant)

    def worst_terms(self, x: Array, sizes: Array) -> tuple[Array, Array]:
        """The highest losses at x, and what each would be if nothing cancelled. It takes a pass."""
        index = worst_scenarios(self.outcomes(x), TYPICAL)
        slopes, offsets = (
            self.centre - self.table.rows(index),
            0.0 if self.offsets is None else self.offsets[index],
        )
        return slopes @ x + offsets, (
            np.abs(slopes) + OF_CENTRE * np.abs(self.centre)
        ) @ sizes + np.abs(offsets)

    @property
    def in_memory(self) -> bool:
        return self.table.in_memory

    @property
    def blocks(self) -> Blocks:
        """The losses of each block of scenarios."""
        return Blocks([self]) if self.in_memory else self._distant_blocks

    @cached_property
    def _distant_blocks(self) -> Blocks:
        table = self.table
        return table.blocks().lazily(
            Losses, table.split(self.probabilities), self.centre, table.split(self.offsets)
        )

    def outcomes(self, x: Array) -> Blocks:
        """The losses at x, as ``Outcomes`` that stay with their blocks."""
        return self.blocks.map(_outcomes, x)

    def total(self, weighted: Blocks, divisor: float = 1.0) -> Cut:
        """``combine``, for ``Weighted`` blocks."""
        slope, intercept = self.blocks.sum(_combine, weighted)
        return Cut(slope / divisor, intercept / divisor)

    def total_scatter(
        self, weighted: Blocks, about: Array, assets: Array | slice = ALL_ASSETS
    ) -> Array:
        """``scatter``, for ``Weighted`` blocks, in the rows and columns of these assets."""
        return self.blocks.sum(_scatter, weighted, about, assets)

    def at(self, x: Array) -> Array:
        losses = self.table.times(-x)
        if self.centre.any():
            losses += self.centre @ x
        return losses if self.offsets is None else losses + self.offsets

    def combine(self, weights: Array, index: Array | None = None) -> Cut:
        """Σⱼ weightsⱼ lossⱼ, over all scenarios or those in ``index``."""
        slope = weights.sum() * self.centre - self.table.combine(weights, index)
        if self.offsets is None:
            return Cut(slope)
        return Cut(slope, float(weights @ (self.offsets if index is None else self.offsets[index])))

    def scatter(self, weights: Array, about: Array, index: Array | None = None) -> Array:
        """Σⱼ weightsⱼ (gⱼ − about)(gⱼ − about)ᵀ, where gⱼ is the gradient of lossⱼ."""
        return self.table.scatter(weights, self.centre - about, index)

    def group_sums(
        self, weights: Array, groups: Array, count: int, index: Array | None
    ) -> tuple[Any, Array]:
        """The slopes and intercepts of ``combine`` for each of ``count`` groups of scenarios."""
        slopes = -self.table.group_sums(weights, groups, count, index)
        if self.centre.any():
            slopes += np.outer(np.bincount(groups, weights, count), self.centre)
        if self.offsets is None:
            return slopes, np.zeros(count)
        offsets = self.offsets if index is None else self.offsets[index]
        return slopes, np.bincount(groups, weights * offsets, count)

    def one_by_one(self) -> tuple[Any, Array, Array]:
        """For complete models: the possible scenarios' slopes, as a CSR matrix, intercepts and
        probabilities.
        """
        self.table.require_memory()
        possible = slice(None) if self.equally_likely else np.flatnonzero(self.probabilities)
        slopes = compressed(self.centre - self.table.rows(possible))
        intercepts = np.zeros(slopes.shape[0]) if self.offsets is None else self.offsets[possible]
        return slopes, intercepts, self.probabilities[possible]

    def in_full(self, x: cp.Expression) -> tuple[cp.Expression, Array, float]:
        """For conic forms: the possible scenarios' losses over a scale, their probabilities, and
        the scale.

        Dividing by the scale keeps the auxiliary variables of a conic form the size of x.
        """
        self.table.require_memory()
        possible = np.flatnonzero(self.probabilities)
        scale = float(self.unit_sizes.mean()) or 1.0
        losses = (self.centre - self.table.rows(possible)) / scale @ x
        if self.offsets is not None:
            losses = losses + self.offsets[possible] / scale
        return losses, self.probabilities[possible], scale

    def typical_scenarios(self) -> Array:
        """A few hundred scenarios spread evenly over the probability."""
        ladder = (np.arange(TYPICAL) + 0.5) / TYPICAL
        if self.equally_likely:
            return np.unique((ladder * len(self)).astype(int))
        return np.searchsorted(np.cumsum(self.probabilities), ladder)


class GivenLosses(Losses):
    """lossⱼ(x) = xⱼ: the argument is itself the vector of losses, which may be known to be
    ``nonnegative``.
    """

    def __init__(self, probabilities: Array, nonnegative: bool = False) -> None:
        self.probabilities, self.table = probabilities, Table(np.empty((len(probabilities), 0)))
        self.offsets, self.nonnegative = None, nonnegative

    def one_by_one(self) -> tuple[Any, Array, Array]:
        possible = np.flatnonzero(self.probabilities)
        return selector(possible, len(self)), np.zeros(len(possible)), self.probabilities[possible]

    def magnitude(self, sizes: Array) -> float:
        return float(self.probabilities @ sizes)

    def worst_terms(self, x: Array, sizes: Array) -> tuple[Array, Array]:
        return x[self.probabilities > 0], sizes[self.probabilities > 0]

    def at(self, x: Array) -> Array:
        return x.copy()

    def combine(self, weights: Array, index: Array | None = None) -> Cut:
        return Cut(weights if index is None else np.bincount(index, weights, len(self)))

    def scatter(self, weights: Array, about: Array, index: Array | None = None) -> Array:
        dense = self.combine(weights, index).slope
        return (
            np.diag(dense) - np.outer(dense, about) - np.outer(about, dense - dense.sum() * about)
        )

    def group_sums(
        self, weights: Array, groups: Array, count: int, index: Array | None
    ) -> tuple[Any, Array]:
        columns = np.arange(len(self)) if index is None else index
        return sp.csr_array((weights, (groups, columns)), shape=(count, len(self))), np.zeros(count)

    def in_full(self, x: cp.Expression) -> tuple[cp.Expression, Array, float]:
        possible = np.flatnonzero(self.probabilities)
        return x[possible], self.probabilities[possible], 1.0


def _outcomes(block: Losses, x: Array) -> Outcomes:
    return Outcomes(block.at(x), block.probabilities, block.table.start)


def _combine(block: Losses, chosen: Weighted) -> Cut:
    return block.combine(*chosen)


def _scatter(block: Losses, chosen: Weighted, about: Array, assets: Array | slice) -> Array:
    if isinstance(assets, slice):
        return block.scatter(chosen.weights, about, chosen.members)
    rows = block.table.values if chosen.members is None else block.table.rows(chosen.members)
    deviations = (block.centre - about)[assets] - rows.take(assets, axis=1)
    return deviations.T @ (chosen.weights[:, None] * deviations)
