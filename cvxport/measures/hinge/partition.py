"""A lower model of a hinge measure by scenario aggregation: the measure on group averages.

Replacing a group of scenarios by its average can only lower the measure (Jensen's inequality), and
changes nothing at a point where the whole group is on one side of the threshold. So at first the
scenarios well above the threshold form one group, those well below it form another, and each
scenario near the threshold is a group by itself.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.data.sparse import compressed, selector
from cvxport.measures.hinge.tail_mean import TailMean
from cvxport.measures.losses import Losses
from cvxport.measures.models import LowerModel, Rows
from cvxport.measures.outcomes import Outcomes, lowest_scoring

#: A loss is on one of three sides of the threshold: below it (0), equal to it (1) or above it (2).
SIDES = 3


class Partition(LowerModel):
    """A partition of the scenarios into groups, which is refined by splitting groups.

    At first, each of the ``batch_size`` scenarios nearest the threshold at x is a group by itself.
    """

    def __init__(self, hinge: TailMean, x: Array, batch_size: int) -> None:
        self.hinge = hinge
        self.batch_size = batch_size
        outcomes = hinge.losses.outcomes(x)
        threshold = hinge.threshold(outcomes)
        near = lowest_scoring(outcomes.map(_distances, threshold), batch_size)
        self._regroup(outcomes.map(_first_groups, threshold, near), 2 + len(near))

    def rows(self) -> Rows:
        return self._rows

    def refine(self, x: Array) -> bool:
        """Split each group whose losses at x are not all on the same side of the threshold."""
        # Divide each group into cells, one for each side.
        outcomes = self.hinge.losses.outcomes(x)
        threshold = self.hinge.threshold(outcomes)
        cells = outcomes.map(_cells, self.groups, threshold)
        counts = outcomes.sum(_cell_counts, cells, SIDES * self.count).reshape(-1, SIDES)
        is_minority = (counts > 0) & (np.arange(SIDES) != counts.argmax(axis=1)[:, None])
        if not is_minority.any():
            return False

        # Of the scenarios on a different side from most of their group, those furthest from the
        # threshold become groups by themselves.
        scores = outcomes.map(_minority_scores, cells, is_minority.ravel(), threshold)
        singles = lowest_scoring(scores, self.batch_size)

        # Each nonempty cell becomes a group. Scenarios of zero probability were not counted, and
        # may join any group.
        group_of_cell = np.maximum(np.cumsum(counts > 0) - 1, 0)
        nonempty = int(np.count_nonzero(counts))
        groups = outcomes.map(_new_groups, cells, group_of_cell, singles, nonempty)
        self._regroup(groups, nonempty + len(singles))
        return True

    def _regroup(self, groups: Blocks, count: int) -> None:
        """Rebuild the rows, with each group's average loss as one scenario."""
        self.groups = groups
        self.count = count
        parts = self.hinge.losses.blocks.collect(_group_sums, groups, self.hinge.penalty)
        numbers, caps, slopes, intercepts = zip(*parts)
        # Add up each group's sums over the blocks of scenarios. Empty groups get no row.
        present, places = np.unique(np.concatenate(numbers), return_inverse=True)
        summation = selector(places, len(present)).T.tocsr()
        group_caps = summation @ np.concatenate(caps)
        mean_slopes = compressed(summation @ _stacked(slopes) / group_caps[:, None])
        mean_intercepts = summation @ np.concatenate(intercepts) / group_caps
        self._rows = self.hinge.rows(mean_slopes, mean_intercepts, group_caps)


def _distances(block: Outcomes, threshold: float) -> tuple[Array, Array]:
    distance = np.abs(block.losses - threshold)
    distance[block.probabilities == 0] = np.inf
    return distance, np.arange(block.start, block.start + len(distance))


def _first_groups(block: Outcomes, threshold: float, near: Array) -> Array:
    """Group 1 for losses above the threshold, 0 for the rest, and a group for each of ``near``."""
    return _set_apart((block.losses > threshold).astype(np.intp), block.start, near, 2)


def _cells(block: Outcomes, groups: Array, threshold: float) -> Array:
    """Each scenario's cell number: SIDES · (its group) + (its side of the threshold).

    Ties with the threshold are a side of their own, since they determine the optimal threshold.
    """
    sides = (block.losses > threshold).astype(np.int8) + (block.losses >= threshold)
    return SIDES * groups + sides


def _cell_counts(block: Outcomes, cells: Array, count: int) -> Array:
    return np.bincount(cells[block.probabilities > 0], minlength=count)


def _minority_scores(
    block: Outcomes, cells: Array, is_minority: Array, threshold: float
) -> tuple[Array, Array]:
    """Minus the distance to the threshold, and the index, of each scenario in a minority cell."""
    chosen = np.flatnonzero(is_minority[cells])
    chosen = chosen[block.probabilities[chosen] > 0]
    return -np.abs(block.losses[chosen] - threshold), block.start + chosen


def _new_groups(
    block: Outcomes, cells: Array, group_of_cell: Array, singles: Array, first: int
) -> Array:
    return _set_apart(group_of_cell[cells], block.start, singles, first)


def _set_apart(groups: Array, start: int, scenarios: Array, first: int) -> Array:
    """Put each of these scenarios in a new group by itself, numbering the groups from ``first``.

    ``groups`` is changed in place. It covers the block whose first scenario has index ``start``.
    """
    here = np.flatnonzero((start <= scenarios) & (scenarios < start + len(groups)))
    groups[scenarios[here] - start] = first + here
    return groups


def _group_sums(block: Losses, groups: Array, penalty: float) -> tuple[Array, Array, Any, Array]:
    """The groups in this block, and each one's Σ capⱼ and the slope and intercept of Σ capⱼ lossⱼ.

    capⱼ = penalty · pⱼ is the largest tail weight of scenario j.
    """
    caps = penalty * block.probabilities
    totals = np.bincount(groups, caps)
    present = np.flatnonzero(totals)
    slopes, intercepts = block.group_sums(caps, groups, len(totals), None)
    return present, totals[present], slopes[present], intercepts[present]


def _stacked(matrices: Sequence[Any]) -> Any:
    return sp.vstack(matrices, format="csr") if sp.issparse(matrices[0]) else np.vstack(matrices)
