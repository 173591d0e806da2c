"""A lower model of a hinge measure: the same measure on a few merged scenarios.

Replacing a group of scenarios by its average can only lower the measure (Jensen's inequality), and
changes nothing at a point where the whole group is on one side of the threshold. So the scenarios
deep in the tail form one group, those far from it another, and only those near the threshold stand
alone.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.data.checks import Array
from cvxport.data.sparse import compressed, selector
from cvxport.measures.hinge.tail_mean import TailMean
from cvxport.measures.losses import Losses
from cvxport.measures.models import LowerModel, Rows
from cvxport.measures.outcomes import Outcomes, least


class Partition(LowerModel):
    """Starts with the ``band`` scenarios nearest the threshold at x on their own."""

    def __init__(self, hinge: TailMean, x: Array, band: int) -> None:
        self.hinge, outcomes = hinge, hinge.losses.outcomes(x)
        threshold = hinge.threshold(outcomes)
        near = least(outcomes.map(_distances, threshold, hinge.losses.equally_likely), band)
        self.count, self.groups = 2 + len(near), outcomes.map(_first_groups, threshold, near)
        self.caps, self.slopes, self.intercepts = self._sums(0)

    def rows(self) -> Rows:
        live = np.flatnonzero(self.caps)
        caps = self.caps[live]
        averages = compressed(self.slopes[live] / caps[:, None])
        return self.hinge.rows(averages, self.intercepts[live] / caps, caps)

    def refine(self, x: Array) -> bool:
        """Split each group that straddles the threshold."""
        outcomes = self.hinge.losses.outcomes(x)
        threshold = self.hinge.threshold(outcomes)
        cells = outcomes.map(_cells, self.groups, threshold)
        counts = outcomes.sum(
            _census, cells, 3 * self.count, self.hinge.losses.equally_likely
        ).reshape(-1, 3)
        mixed = np.count_nonzero(counts, axis=1) > 1
        if not mixed.any():
            return False
        split = mixed[:, None] & (counts > 0)

        # Groups that were not split keep their sums and come first. Empty ones are dropped.
        kept = np.flatnonzero(~mixed & (self.caps > 0))
        numbers = np.zeros((self.count, 3), dtype=np.intp)
        numbers[kept], numbers[split] = (
            np.arange(len(kept))[:, None],
            len(kept) + np.arange(split.sum()),
        )
        self.groups = cells.map(_renumbered, numbers.ravel())
        self.count = len(kept) + int(split.sum())
        caps, slopes, intercepts = self._sums(len(kept))
        self.caps, self.intercepts = (
            np.r_[self.caps[kept], caps],
            np.r_[self.intercepts[kept], intercepts],
        )
        self.slopes = _stacked([self.slopes[kept], slopes])
        return True

    def _sums(self, first: int) -> tuple[Array, Any, Array]:
        """For each group from ``first`` on: its total cap, and its cap-weighted total loss as a
        function of x.
        """
        parts = self.hinge.losses.blocks.collect(
            _group_sums, self.groups, first, self.hinge.penalty
        )
        groups, caps, slopes, intercepts = zip(*parts)
        adding = selector(np.concatenate(groups) - first, self.count - first).T.tocsr()
        return (
            adding @ np.concatenate(caps),
            adding @ _stacked(slopes),
            adding @ np.concatenate(intercepts),
        )


def _distances(block: Outcomes, threshold: float, equally_likely: bool) -> tuple[Array, Array]:
    distance = np.abs(block.losses - threshold)
    if not equally_likely:
        distance[block.probabilities == 0] = np.inf
    return distance, np.arange(block.start, block.start + len(distance))


def _first_groups(block: Outcomes, threshold: float, near: Array) -> Array:
    """0 up to the threshold, 1 beyond it, and from 2 on a group for each of the near scenarios."""
    groups = (block.losses > threshold).astype(np.intp)
    here = np.flatnonzero((block.start <= near) & (near < block.start + len(groups)))
    groups[near[here] - block.start] = 2 + here
    return groups


def _cells(block: Outcomes, groups: Array, threshold: float) -> Array:
    """3 · group + side. The scenarios exactly on the threshold are what holds it there, so they are
    a side too.
    """
    return 3 * groups + ((block.losses > threshold).astype(np.int8) + (block.losses >= threshold))


def _census(block: Outcomes, cells: Array, count: int, equally_likely: bool) -> Array:
    return np.bincount(cells if equally_likely else cells[block.probabilities > 0], minlength=count)


def _renumbered(cells: Array, numbers: Array) -> Array:
    return numbers[cells]


def _group_sums(
    block: Losses, groups: Array, first: int, penalty: float
) -> tuple[Array, Array, Any, Array]:
    """The groups from ``first`` on that this block has a share in, and its share of their sums."""
    members = np.flatnonzero(groups >= first) if first else None
    caps = penalty * (block.probabilities if members is None else block.probabilities[members])
    groups = groups if members is None else groups[members]
    totals = np.bincount(groups, caps)
    present = np.flatnonzero(totals)
    slopes, intercepts = block.group_sums(caps, groups, len(totals), members)
    return present, totals[present], slopes[present], intercepts[present]


def _stacked(matrices: Sequence[Any]) -> Any:
    return sp.vstack(matrices, format="csr") if sp.issparse(matrices[0]) else np.vstack(matrices)
