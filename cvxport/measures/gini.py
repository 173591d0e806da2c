"""The Gini mean difference of any losses."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.data.checks import Array
from cvxport.errors import UnsupportedProblemError
from cvxport.measures.losses import Losses
from cvxport.measures.measure import Hints, Measure
from cvxport.measures.models import Cut
from cvxport.measures.registry import ConicForm

#: Unequal probabilities leave only the form with a term for each pair, which is kept to this many scenarios.
MOST_PAIRED = 500


class Gini(Measure):
    """Sorted, it is a weighted sum: each loss counts by the probability below it less the probability above."""

    name, nonnegative = "gini_mean_difference", True

    def __init__(self, losses: Losses) -> None:
        self.losses, self.conic_size = losses, int(len(losses) * np.log2(len(losses) + 1) ** 2 / 4)

    def cut(self, x: Array) -> Cut:
        order, weights = np.argsort(self.losses.at(x)), np.empty(len(self.losses))
        weights[order] = _rank_weights(self.losses.probabilities[order])
        return self.losses.combine(weights)

    def conic_form(self, x: cp.Expression) -> ConicForm:
        """A sorting network with each comparison relaxed (after Goemans, 2015): N log² N terms and not N²."""
        losses, probabilities, scale = self.losses.in_full(x)
        count = len(probabilities)
        if count == 1:
            return 0 * cp.sum(losses), []
        if np.ptp(probabilities) > 0:
            if count > MOST_PAIRED:
                raise UnsupportedProblemError(
                    f"{self.name} has no compact conic form for unequal probabilities; benders solves it"
                )
            i, j = np.triu_indices(count, 1)
            return 2 * scale * (probabilities[i] * probabilities[j]) @ cp.abs(losses[i] - losses[j]), []
        layers, identity = list(_comparisons(count)), sp.eye_array(count, format="csr")
        wires, rises = cp.Variable((len(layers) + 1, count)), cp.Variable(sum(len(low) for low, _ in layers))
        constraints, start = [wires[0] == losses, rises >= 0], 0
        for number, (low, high) in enumerate(layers):
            # The upper output is at least both inputs, and the lower one keeps the total. Raising the upper one
            # further only adds to the sum, as the weights rise with the rank.
            rise, start = rises[start : start + len(low)], start + len(low)
            swap = identity[high] - identity[low]
            constraints += [rise >= -swap @ wires[number], wires[number + 1] == wires[number] + swap.T @ rise]
        return scale * _rank_weights(probabilities) @ wires[-1], constraints

    def magnitude(self, sizes: Array) -> float:
        return self.losses.magnitude(sizes)

    def cost_hints(self) -> Hints:
        return Hints(conic_cost="slow", in_memory=self.losses.in_memory)


def _rank_weights(probabilities: Array) -> Array:
    below, above = np.cumsum(probabilities), np.cumsum(probabilities[::-1])[::-1]
    return 2 * probabilities * (below - above)


def _comparisons(count: int) -> Iterator[tuple[Array, Array]]:
    """The layers of Batcher's merge exchange (Knuth, The Art of Computer Programming, algorithm 5.2.2M)."""
    index, top = np.arange(count), 1 << max((count - 1).bit_length() - 1, 0)
    part = top if count > 1 else 0
    while part:
        reach, side, distance = top, 0, part
        while distance:
            low = index[(index + distance < count) & (index & part == side)]
            if low.size:
                yield low, low + distance
            reach, side, distance = reach // 2, part, reach - part
        part //= 2
