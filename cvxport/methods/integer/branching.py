"""The choice of the integer variable to branch on, by pseudocosts and strong branching.

A variable's pseudocost, down or up, is the mean increase in the relaxation's objective per unit
that branching has moved the variable in that direction. With f its fractional part, the variable
chosen is the one with the largest product (down pseudocost · f) · (up pseudocost · (1 − f)).
"""

from typing import NamedTuple

import numpy as np

from cvxport.data.checks import Array
from cvxport.methods.integer.nodes.afresh import Effort, Nodes

#: Strong branching solves both children of a variable that has no pseudocosts yet. This is the most
#: variables that it tries in one node.
MAX_STRONG_BRANCHINGS = 6
#: A variable's score is the product of the objective's increases in its two children. This fraction
#: of the largest increase is added to both, so that a zero on one side does not hide the other.
SCORE_OFFSET = 1e-4
#: An increase in the objective below this fraction of the node's gap is taken as rounding error.
NEGLIGIBLE_INCREASE = 1e-7


class Branch(NamedTuple):
    """The branching that made a node from its parent."""

    #: The position of the branching variable among the integer variables.
    integer: int
    #: 0 if the variable was rounded down, 1 if it was rounded up.
    side: int
    #: How far the rounding moved the variable from its value in the parent's relaxation.
    distance: float
    #: The objective of the parent's relaxation.
    parent_value: float


class Pseudocosts:
    """The observed increases in the objective per unit of rounding, by direction and variable."""

    def __init__(self, nodes: Nodes) -> None:
        self.nodes = nodes
        shape = (2, len(nodes.model.integers))
        self.totals = np.zeros(shape)
        self.counts = np.zeros(shape)

    def update(self, branch: Branch, value: float) -> None:
        """Record that the child made by this branching has a relaxation with this objective."""
        increase = min(value, self.nodes.model.cutoff) - branch.parent_value
        if np.isfinite(increase) and branch.distance > 0:
            self.totals[branch.side, branch.integer] += max(increase, 0.0) / branch.distance
            self.counts[branch.side, branch.integer] += 1

    def choose(
        self, candidates: Array, values: Array, objective: float, low: Array, high: Array
    ) -> tuple[int, int]:
        """The candidate to branch on, and its more promising side (0 down, 1 up).

        ``values`` and ``objective`` are from the relaxation with the integers in [low, high].
        """
        model = self.nodes.model
        fractions = values[candidates] - np.floor(values[candidates])
        distances = np.array([fractions, 1 - fractions])
        increases = self._pseudocosts(candidates) * distances

        # Strong branching: solve both children of the best candidates that lack a pseudocost.
        if self.nodes.is_fast:
            unknown = np.flatnonzero(self.counts[:, candidates].min(axis=0) == 0)
            by_score = np.argsort(-increases[:, unknown].prod(axis=0))
            for trial in unknown[by_score[:MAX_STRONG_BRANCHINGS]]:
                integer = int(candidates[trial])
                both_ranges = children(low, high, integer, np.floor(values[integer]))
                for side, ranges in enumerate(both_ranges):
                    child = self.nodes.solve(*ranges, Effort.ESTIMATE)
                    branch = Branch(integer, side, distances[side, trial], objective)
                    self.update(branch, child.value)
                    if child.value >= model.cutoff:
                        return integer, 1 - side
            increases = self._pseudocosts(candidates) * distances

        # If no branching seems to change the objective, score by the variables' coefficients
        # instead. Rounding the number of shares of a high-priced stock causes the largest error.
        gap = abs(min(model.cutoff - objective, 1.0))
        if increases.max() <= NEGLIGIBLE_INCREASE * gap:
            increases = model.column_norms[candidates] * distances

        scores = (increases + SCORE_OFFSET * increases.max()).prod(axis=0)
        best = int(np.argmax(scores))
        return int(candidates[best]), int(increases[1, best] <= increases[0, best])

    def _pseudocosts(self, candidates: Array) -> Array:
        """The pseudocosts, down and up. A variable with no observations gets the mean of all."""
        all_counts = self.counts.sum(axis=1, keepdims=True)
        all_totals = self.totals.sum(axis=1, keepdims=True)
        mean = np.where(all_counts > 0, all_totals / all_counts.clip(1), 1.0)
        counts = self.counts[:, candidates]
        return np.where(counts > 0, self.totals[:, candidates] / counts.clip(1), mean)


def children(low: Array, high: Array, integer: int, split: float) -> list[tuple[Array, Array]]:
    """The ranges of the two children: with this variable ≤ split, and with it ≥ split + 1."""
    down_high = high.copy()
    down_high[integer] = split
    up_low = low.copy()
    up_low[integer] = split + 1
    return [(low, down_high), (up_low, high)]
