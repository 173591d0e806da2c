"""A conic form for an increasingly weighted sum of N sorted values, with N log² N terms, not N²."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array

#: Factoring the conic form of a sorting network on N values takes about this many bytes times N².
#: It was measured with Clarabel, for N from 500 to 4,000.
FILL_BYTES_PER_SQUARE = 300


def sorted_sum(values: cp.Expression, weights: Array) -> ConicForm:
    """Σ weightsᵢ · (the i-th smallest value), by a relaxed sorting network (after Goemans, 2015).

    A comparator maps (a, b) to (a − r, b + r). Sorting has r = max(a − b, 0), which is relaxed to
    r ≥ a − b and r ≥ 0. The weights increase with rank, so a larger r cannot lower the sum.
    """
    count = len(weights)
    layers = list(_comparisons(count))
    identity = sp.eye_array(count, format="csr")
    wires = cp.Variable((len(layers) + 1, count))  # Row k holds the values after k layers.
    transfers = cp.Variable(sum(len(low) for low, _ in layers))  # The r of each comparator.
    constraints = [wires[0] == values, transfers >= 0]
    start = 0
    for number, (low, high) in enumerate(layers):
        transfer = transfers[start : start + len(low)]
        start += len(low)
        difference = identity[high] - identity[low]
        constraints += [
            transfer >= -difference @ wires[number],
            wires[number + 1] == wires[number] + difference.T @ transfer,
        ]
    return weights @ wires[-1], constraints


def network_size(count: int) -> int:
    """About how many comparisons it takes to sort this many values."""
    return int(count * np.log2(count + 1) ** 2 / 4)


def network_fill_bytes(count: int) -> int:
    """The memory to factor a sorting network, which links all its values and so fills in."""
    return FILL_BYTES_PER_SQUARE * count**2


def _comparisons(count: int) -> Iterator[tuple[Array, Array]]:
    """The layers of Batcher's merge exchange sort: the low and high positions that each compares.

    The letters are those of Knuth, The Art of Computer Programming, algorithm 5.2.2M.
    """
    i = np.arange(count)
    top = 1 << max((count - 1).bit_length() - 1, 0)  # The largest power of 2 below count.
    p = top if count > 1 else 0
    while p:
        q = top
        r = 0
        d = p
        while d:
            low = i[(i + d < count) & (i & p == r)]
            if low.size:
                yield low, low + d
            d = q - p
            q //= 2
            r = p
        p //= 2
