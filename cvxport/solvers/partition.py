"""A lower model of a hinge measure: the same measure on a few merged scenarios.

Replacing a group of scenarios by its average can only lower the measure (Jensen's inequality), and changes
nothing at a point where the whole group is on one side of the threshold. So the scenarios deep in the tail
form one group, those far from it another, and only those near the threshold stand alone.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.atoms.hinge import Hinge
from cvxport.data.checks import Array
from cvxport.solvers.conic.program import padded
from cvxport.solvers.master import Rows


class Partition:
    """Starts with the ``band`` scenarios nearest the threshold at x on their own; with all of them if x is None."""

    def __init__(self, hinge: Hinge, x: Array | None = None, band: int = 0) -> None:
        self.hinge, self.band = hinge, band
        if x is None:
            self.groups = np.arange(len(hinge.losses))
        else:
            excess = self._excess(x)
            self.groups = (excess > 0).astype(np.intp)
            distance = np.abs(excess, out=excess)
            if not hinge.losses.equally_likely:
                distance[hinge.caps == 0] = np.inf
            near = _smallest(distance, band)
            self.groups[near] = 2 + np.arange(len(near))
        self.count = int(self.groups.max()) + 1
        self.caps, self.slopes, self.intercepts = self._sums(None)

    def rows(self) -> Rows:
        """τ + Σ caps·excess, where excess ≥ 0 and excess ≥ the group's average loss − τ."""
        live = np.flatnonzero(self.caps)
        caps, count, floating = self.caps[live], len(live), int(self.hinge.floating)
        averages = sp.csr_array(self.slopes[live] / caps[:, None])
        excess = -sp.eye_array(count, format="csr")
        threshold = padded(-np.ones((count, floating)), floating, 2 * count)
        return Rows(
            slopes=np.zeros((1, averages.shape[1])),
            intercepts=np.zeros(1),
            costs=np.concatenate([caps, np.ones(floating)]),
            limits=padded(averages, averages.shape[1], 2 * count),
            limit_offsets=np.concatenate([self.intercepts[live] / caps, np.zeros(count)]),
            limit_costs=sp.hstack([sp.vstack([excess, excess], format="csr"), threshold], format="csr"),
        )

    def refine(self, x: Array) -> bool:
        """Split each group that straddles the threshold. The worst strays from it get a row each."""
        excess = self._excess(x)
        # The scenarios exactly on a floating threshold are what holds it there, so they are a side of their own.
        sides = (excess > 0).astype(np.int8) + (excess >= 0)
        possible = np.broadcast_to(1.0, len(excess)) if self.hinge.losses.equally_likely else self.hinge.caps > 0
        counts = np.bincount(3 * self.groups + sides, possible, 3 * self.count).reshape(-1, 3)
        mixed = np.count_nonzero(counts, axis=1) > 1
        if not mixed.any():
            return False
        members = np.flatnonzero(mixed[self.groups])
        stray = (sides[members] != counts.argmax(axis=1)[self.groups[members]]) & (possible[members] > 0)
        strays = members[stray]
        self.groups[strays] += self.count * (1 + sides[strays].astype(np.intp))
        worst = strays[_smallest(-np.abs(excess[strays]), self.band)]
        self.groups[worst] = 4 * self.count + np.arange(len(worst))

        # Groups that were not split keep their sums and come first. The others are numbered afresh.
        kept, used = np.flatnonzero(~mixed), np.flatnonzero(np.bincount(self.groups[members]))
        numbers = np.zeros(4 * self.count + len(worst), dtype=np.intp)
        numbers[np.r_[kept, used]] = np.arange(len(kept) + len(used))
        self.groups, self.count = numbers[self.groups], len(kept) + len(used)
        caps, slopes, intercepts = self._sums(members)
        caps[: len(kept)], intercepts[: len(kept)] = self.caps[kept], self.intercepts[kept]
        stack = sp.vstack if sp.issparse(slopes) else np.vstack
        self.caps, self.intercepts = caps, intercepts
        self.slopes = stack([self.slopes[kept], slopes[len(kept) :]])
        return True

    def _excess(self, x: Array) -> Array:
        losses = self.hinge.losses.at(x)
        losses -= self.hinge.threshold(losses)
        return losses

    def _sums(self, members: Array | None) -> tuple[Array, Any, Array]:
        """Each group's total cap, and its cap-weighted total loss as a function of x."""
        caps = np.ascontiguousarray(self.hinge.caps)
        if members is not None and len(members) < len(caps) // 2:
            caps, groups = caps[members], self.groups[members]
        else:
            members, groups = None, self.groups
        totals = np.bincount(groups, caps, self.count)
        return totals, *self.hinge.losses.group_sums(caps, groups, self.count, members)


def _smallest(values: Array, count: int) -> Array:
    """The positions of the ``count`` smallest values."""
    if count >= len(values):
        return np.arange(len(values))
    return np.flatnonzero(values <= np.partition(values, count)[count])[:count]
