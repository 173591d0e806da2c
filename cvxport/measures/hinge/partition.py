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

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.data.sparse import compressed, selector
from cvxport.measures.hinge.tail_mean import TailMean
from cvxport.measures.losses import Losses
from cvxport.measures.models import LowerModel, Rows
from cvxport.measures.outcomes import Outcomes, least


class Partition(LowerModel):
    """Starts with the ``band`` scenarios nearest the threshold at x on their own."""

    def __init__(self, hinge: TailMean, x: Array, band: int) -> None:
        self.hinge, self.band = hinge, band
        outcomes = hinge.losses.outcomes(x)
        threshold = hinge.threshold(outcomes)
        near = least(outcomes.map(_distances, threshold), band)
        self._regroup(outcomes.map(_first_groups, threshold, near), 2 + len(near))

    def rows(self) -> Rows:
        return self._rows

    def refine(self, x: Array) -> bool:
        """Split each group that straddles the threshold. Of the scenarios on its minority sides,
        the ``band`` furthest from the threshold get a group each.
        """
        outcomes = self.hinge.losses.outcomes(x)
        threshold = self.hinge.threshold(outcomes)
        cells = outcomes.map(_cells, self.groups, threshold)
        counts = outcomes.sum(_census, cells, 3 * self.count).reshape(-1, 3)
        is_minority = (counts > 0) & (np.arange(3) != counts.argmax(axis=1)[:, None])
        if not is_minority.any():
            return False
        strays = least(outcomes.map(_strays, cells, is_minority.ravel(), threshold), self.band)
        # Each occupied cell becomes a group. An impossible scenario has no weight, so it may join
        # any of them.
        numbers = np.maximum(np.cumsum(counts > 0) - 1, 0)
        occupied = int(np.count_nonzero(counts))
        groups = outcomes.map(_renumbered, cells, numbers, strays, occupied)
        self._regroup(groups, occupied + len(strays))
        return True

    def _regroup(self, groups: Blocks, count: int) -> None:
        """Take the rows of the measure on the averages of these groups, weighted by the caps."""
        self.groups, self.count = groups, count
        parts = self.hinge.losses.blocks.collect(_group_sums, groups, self.hinge.penalty)
        numbers, caps, slopes, intercepts = zip(*parts)
        # A group may be spread over several blocks. Empty groups get no row.
        present, places = np.unique(np.concatenate(numbers), return_inverse=True)
        adding = selector(places, len(present)).T.tocsr()
        totals = adding @ np.concatenate(caps)
        averages = compressed(adding @ _stacked(slopes) / totals[:, None])
        self._rows = self.hinge.rows(averages, adding @ np.concatenate(intercepts) / totals, totals)


def _distances(block: Outcomes, threshold: float) -> tuple[Array, Array]:
    distance = np.abs(block.losses - threshold)
    distance[block.probabilities == 0] = np.inf
    return distance, np.arange(block.start, block.start + len(distance))


def _first_groups(block: Outcomes, threshold: float, near: Array) -> Array:
    return _set_apart((block.losses > threshold).astype(np.intp), block.start, near, 2)


def _cells(block: Outcomes, groups: Array, threshold: float) -> Array:
    """3 · group + side. The scenarios exactly on the threshold are what holds it there, so they are
    a side too.
    """
    return 3 * groups + ((block.losses > threshold).astype(np.int8) + (block.losses >= threshold))


def _census(block: Outcomes, cells: Array, count: int) -> Array:
    return np.bincount(cells[block.probabilities > 0], minlength=count)


def _strays(block: Outcomes, cells: Array, astray: Array, threshold: float) -> tuple[Array, Array]:
    strays = np.flatnonzero(astray[cells])
    strays = strays[block.probabilities[strays] > 0]
    return -np.abs(block.losses[strays] - threshold), block.start + strays


def _renumbered(block: Outcomes, cells: Array, numbers: Array, alone: Array, first: int) -> Array:
    return _set_apart(numbers[cells], block.start, alone, first)


def _set_apart(groups: Array, start: int, scenarios: Array, first: int) -> Array:
    """Give these scenarios a group each, numbered from ``first``."""
    here = np.flatnonzero((start <= scenarios) & (scenarios < start + len(groups)))
    groups[scenarios[here] - start] = first + here
    return groups


def _group_sums(block: Losses, groups: Array, penalty: float) -> tuple[Array, Array, Any, Array]:
    """The groups in this block, their total caps, and their cap-weighted total losses."""
    caps = penalty * block.probabilities
    totals = np.bincount(groups, caps)
    present = np.flatnonzero(totals)
    slopes, intercepts = block.group_sums(caps, groups, len(totals), None)
    return present, totals[present], slopes[present], intercepts[present]


def _stacked(matrices: Sequence[Any]) -> Any:
    return sp.vstack(matrices, format="csr") if sp.issparse(matrices[0]) else np.vstack(matrices)
