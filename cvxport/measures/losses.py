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

#: The least length that a scenario's row of returns is taken to have, as a fraction of the root
#: mean square length. Screening divides by the length, so it must not be zero.
MIN_ROW_LENGTH = 0.05
#: In estimating the size of returns, gains are capped at this multiple of the largest loss. A
#: larger number may be a code for a missing value, such as 99999, and would spoil the scaling.
MAX_GAIN_OVER_LOSS = 1e3
#: This fraction of an asset's mean return is added to the size of its centred returns. Otherwise a
#: riskless asset, whose centred returns are pure rounding error, would be scaled by that error.
MEAN_SIZE_FRACTION = 1e-4
#: How many scenarios are used to estimate the size of the losses in all of them.
SIZE_SAMPLE = 256
#: A recomputed mean return counts as changed if it differs by more than this fraction of the
#: asset's typical return. A smaller difference is rounding error.
MEAN_CHANGE_TOLERANCE = 1e-11
#: The index that selects every entry of x.
ALL_ASSETS = slice(None)


class Losses:
    """The scenario losses lossⱼ(x) = offsetⱼ − (rowⱼ − centre)ᵀx, with their probabilities.

    rowⱼ holds the assets' returns in scenario j. ``centre`` is the mean row for a deviation
    measure, and otherwise zero. It is never subtracted from the whole table, to avoid a copy.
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
        self.table = table
        self.probabilities = probabilities
        self.offsets = offsets
        self.centre = np.zeros(table.width) if centre is None else centre

    @classmethod
    def of(cls, scenarios: Scenarios, centred: bool = False) -> "Losses":
        centre = scenarios.mean if centred else None
        losses = cls(table_of(scenarios), scenarios.probabilities, centre)
        losses._is_centred = centred
        return losses

    def follow_edits(self) -> None:
        """Recompute the centre if the user has edited in place the array that the table views."""
        if not (self._is_centred and self.in_memory):
            return
        mean = self.table.combine(self.probabilities)
        if (np.abs(mean - self.centre) > MEAN_CHANGE_TOLERANCE * self.unit_sizes).any():
            self.centre = mean
            for name in ("unit_sizes", "lengths"):
                vars(self).pop(name, None)

    def __len__(self) -> int:
        return len(self.probabilities)

    @cached_property
    def equally_likely(self) -> bool:
        is_broadcast = not self.probabilities.strides[0]  # One number, repeated without a copy.
        return is_broadcast or bool(self.probabilities.min() == self.probabilities.max())

    @cached_property
    def unit_sizes(self) -> Array:
        """For each entry of x, the typical absolute loss from holding one unit of it."""
        gains = self.table.rows(self.typical_scenarios()) - self.centre
        largest_loss = -gains.min(initial=0)
        gains = np.minimum(gains, MAX_GAIN_OVER_LOSS * largest_loss or np.inf)
        return np.abs(gains).mean(axis=0) + MEAN_SIZE_FRACTION * np.abs(self.centre)

    @cached_property
    def lengths(self) -> Array:
        """For each scenario, the norm of its loss's gradient, over the root mean square norm.

        Each entry of the gradient is first divided by its ``unit_sizes``.
        """
        squares = np.empty(len(self))
        factors = np.where(self.unit_sizes > 0, self.unit_sizes, np.inf) ** -2.0
        for part, rows in self.table.pieces(cached=True):
            squares[part] = np.square(rows - self.centre if self.centre.any() else rows) @ factors
        return np.sqrt(squares / (squares.mean() or 1.0) + MIN_ROW_LENGTH**2)

    def magnitude(self, sizes: Array) -> float:
        """The typical absolute loss if x has entries of these sizes and no terms cancel."""
        offset_size = 0.0
        if self.offsets is not None:
            offset_size = np.abs(self.offsets[self.typical_scenarios()]).mean()
        return float(self.unit_sizes @ sizes + offset_size)

    def worst_terms(self, x: Array, sizes: Array) -> tuple[Array, Array]:
        """The highest losses at x, and how large each would be if none of its terms cancelled.

        Finding them takes a pass over all the scenarios.
        """
        index = worst_scenarios(self.outcomes(x), SIZE_SAMPLE)
        slopes = self.centre - self.table.rows(index)
        offsets = 0.0 if self.offsets is None else self.offsets[index]
        slope_sizes = np.abs(slopes) + MEAN_SIZE_FRACTION * np.abs(self.centre)
        return slopes @ x + offsets, slope_sizes @ sizes + np.abs(offsets)

    @property
    def in_memory(self) -> bool:
        return self.table.in_memory

    @property
    def blocks(self) -> Blocks:
        """One ``Losses`` for each block of scenarios. A table in memory is a single block."""
        return Blocks([self]) if self.in_memory else self._remote_blocks

    @cached_property
    def _remote_blocks(self) -> Blocks:
        probabilities = self.table.split(self.probabilities)
        offsets = self.table.split(self.offsets)
        return self.table.blocks().lazily(Losses, probabilities, self.centre, offsets)

    def outcomes(self, x: Array) -> Blocks:
        """The losses at x, as one ``Outcomes`` for each block of scenarios."""
        return self.blocks.map(_outcomes, x)

    def total(self, weighted: Blocks, divisor: float = 1.0) -> Cut:
        """Σⱼ weightsⱼ lossⱼ / divisor as an affine function of x, with the weights in blocks."""
        slope, intercept = self.blocks.sum(_combine, weighted)
        return Cut(slope / divisor, intercept / divisor)

    def total_scatter(
        self, weighted: Blocks, about: Array, assets: Array | slice = ALL_ASSETS
    ) -> Array:
        """The rows and columns ``assets`` of the ``scatter`` matrix, with the weights in blocks."""
        return self.blocks.sum(_scatter, weighted, about, assets)

    def at(self, x: Array) -> Array:
        """The loss in every scenario at x, as one vector."""
        losses = self.table.times(-x)
        if self.centre.any():
            losses += self.centre @ x
        return losses if self.offsets is None else losses + self.offsets

    def combine(self, weights: Array, index: Array | None = None) -> Cut:
        """Σⱼ weightsⱼ lossⱼ as an affine function of x, over ``index`` or else all scenarios."""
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
        """The slope and intercept of Σⱼ weightsⱼ lossⱼ within each of ``count`` groups.

        ``groups`` has the group number of each scenario, or of each one in ``index``.
        """
        slopes = -self.table.group_sums(weights, groups, count, index)
        if self.centre.any():
            slopes += np.outer(np.bincount(groups, weights, count), self.centre)
        if self.offsets is None:
            return slopes, np.zeros(count)
        offsets = self.offsets if index is None else self.offsets[index]
        return slopes, np.bincount(groups, weights * offsets, count)

    def as_rows(self) -> tuple[Any, Array, Array]:
        """The losses' slopes (a CSR matrix), intercepts and probabilities, for a complete model.

        Scenarios of zero probability are left out.
        """
        self.table.require_memory()
        possible = slice(None) if self.equally_likely else np.flatnonzero(self.probabilities)
        slopes = compressed(self.centre - self.table.rows(possible))
        intercepts = np.zeros(slopes.shape[0]) if self.offsets is None else self.offsets[possible]
        return slopes, intercepts, self.probabilities[possible]

    def as_expression(self, x: cp.Expression) -> tuple[cp.Expression, Array, float]:
        """The losses divided by a scale, their probabilities, and the scale, for a conic form.

        Dividing by the scale keeps the conic form's auxiliary variables about as large as x.
        Scenarios of zero probability are left out.
        """
        self.table.require_memory()
        possible = np.flatnonzero(self.probabilities)
        scale = float(self.unit_sizes.mean()) or 1.0
        losses = (self.centre - self.table.rows(possible)) / scale @ x
        if self.offsets is not None:
            losses = losses + self.offsets[possible] / scale
        return losses, self.probabilities[possible], scale

    def typical_scenarios(self) -> Array:
        """The indices of a systematic sample: scenarios at even steps of cumulative probability."""
        levels = (np.arange(SIZE_SAMPLE) + 0.5) / SIZE_SAMPLE
        if self.equally_likely:
            return np.unique((levels * len(self)).astype(int))
        return np.searchsorted(np.cumsum(self.probabilities), levels)


class GivenLosses(Losses):
    """The losses lossⱼ(x) = xⱼ, for a measure whose argument is itself the vector of losses.

    ``nonnegative`` says that x is known to be at least 0, as drawdowns are.
    """

    def __init__(self, probabilities: Array, nonnegative: bool = False) -> None:
        self.probabilities = probabilities
        self.table = Table(np.empty((len(probabilities), 0)))
        self.offsets = None
        self.nonnegative = nonnegative

    def as_rows(self) -> tuple[Any, Array, Array]:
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
        centred = dense - dense.sum() * about
        return np.diag(dense) - np.outer(dense, about) - np.outer(about, centred)

    def group_sums(
        self, weights: Array, groups: Array, count: int, index: Array | None
    ) -> tuple[Any, Array]:
        columns = np.arange(len(self)) if index is None else index
        return sp.csr_array((weights, (groups, columns)), shape=(count, len(self))), np.zeros(count)

    def as_expression(self, x: cp.Expression) -> tuple[cp.Expression, Array, float]:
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
