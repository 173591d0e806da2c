"""A conic form for rising weights on sorted values, with N log² N terms and not N²."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array


def sorted_sum(values: cp.Expression, weights: Array) -> ConicForm:
    """A sorting network with each comparison relaxed (after Goemans, 2015). The first weight is the
    least value's.
    """
    count = len(weights)
    layers, identity = list(_comparisons(count)), sp.eye_array(count, format="csr")
    wires, rises = (
        cp.Variable((len(layers) + 1, count)),
        cp.Variable(sum(len(low) for low, _ in layers)),
    )
    constraints, start = [wires[0] == values, rises >= 0], 0
    for number, (low, high) in enumerate(layers):
        # The upper output is at least both inputs, and the lower one keeps the total. Raising the
        # upper one further only adds to the sum, as the weights rise with the rank.
        rise, start = rises[start : start + len(low)], start + len(low)
        swap = identity[high] - identity[low]
        constraints += [
            rise >= -swap @ wires[number],
            wires[number + 1] == wires[number] + swap.T @ rise,
        ]
    return weights @ wires[-1], constraints


def network_size(count: int) -> int:
    """About how many comparisons it takes to sort this many values."""
    return int(count * np.log2(count + 1) ** 2 / 4)


def network_fill_bytes(count: int) -> int:
    """The memory for factoring the network. It ties each value to every other, so the factor has
    dense blocks.

    Clarabel took about 300 N² bytes, from N = 500 to 4,000.
    """
    return 300 * count**2


def _comparisons(count: int) -> Iterator[tuple[Array, Array]]:
    """The layers of Batcher's merge exchange (Knuth, The Art of Computer Programming, algorithm
    5.2.2M).
    """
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
