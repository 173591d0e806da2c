"""Which integer to branch on: by pseudocosts, the rise in the bound per unit that each has given so
far.
"""

from typing import NamedTuple

import numpy as np

from cvxport.data.checks import Array
from cvxport.methods.integer.nodes.afresh import GLANCE, Nodes

#: An integer with no record on both sides has both of its children solved, for at most this many in
#: one node.
MOST_TRIALS = 6
#: A rise counts as at least this share of the largest, so that the other side's still tells in
#: their product.
LEAST_RISE = 1e-4
#: Rises below this share of the node's gap are rounding error.
FLAT = 1e-7


class Branch(NamedTuple):
    """How a node came from its parent."""

    integer: int
    side: int  # 0 for down, 1 for up.
    distance: float
    value: float  # The parent's.


class Pseudocosts:
    def __init__(self, nodes: Nodes) -> None:
        self.nodes = nodes
        self.totals, self.counts = np.zeros((2, 2, len(nodes.model.integers)))

    def learn(self, branch: Branch, value: float) -> None:
        rise = min(value, self.nodes.model.cutoff) - branch.value
        if np.isfinite(rise) and branch.distance > 0:
            self.totals[branch.side, branch.integer] += max(rise, 0.0) / branch.distance
            self.counts[branch.side, branch.integer] += 1

    def choose(
        self, candidates: Array, values: Array, value: float, low: Array, high: Array
    ) -> tuple[int, int]:
        """The fractional integer whose children promise most together, and the side that seems
        better.
        """
        below = values[candidates] - np.floor(values[candidates])
        distances = np.array([below, 1 - below])
        rises = self._rates(candidates) * distances
        if self.nodes.is_quick:
            unknown = np.flatnonzero(self.counts[:, candidates].min(axis=0) == 0)
            for trial in unknown[np.argsort(-rises[:, unknown].prod(axis=0))[:MOST_TRIALS]]:
                integer = int(candidates[trial])
                for side, ranges in enumerate(
                    children(low, high, integer, np.floor(values[integer]))
                ):
                    child = self.nodes.solve(*ranges, GLANCE).value
                    self.learn(Branch(integer, side, distances[side, trial], value), child)
                    if child >= self.nodes.model.cutoff:
                        return integer, 1 - side
            rises = self._rates(candidates) * distances
        if rises.max() <= FLAT * abs(
            min(self.nodes.model.cutoff - value, 1.0)
        ):  # Then rounding a dear share hurts most.
            rises = self.nodes.model.coarseness[candidates] * distances
        best = int(np.argmax((rises + LEAST_RISE * rises.max()).prod(axis=0)))
        return int(candidates[best]), int(rises[1, best] <= rises[0, best])

    def _rates(self, candidates: Array) -> Array:
        """Those without a record get the average."""
        counts, known = self.counts[:, candidates], self.counts.sum(axis=1, keepdims=True)
        average = np.where(known > 0, self.totals.sum(axis=1, keepdims=True) / known.clip(1), 1.0)
        return np.where(counts > 0, self.totals[:, candidates] / counts.clip(1), average)


def children(low: Array, high: Array, integer: int, split: float) -> list[tuple[Array, Array]]:
    """The ranges with this integer at most ``split``, and those with it above."""
    below, above = high.copy(), low.copy()
    below[integer], above[integer] = split, split + 1
    return [(low, below), (above, high)]
