"""Sizes for atoms whose value depends on only some of their entries, such as a maximum.

The other entries are left out of the size. Otherwise one huge entry that plays no part could hide
any error.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.measure import Measure
from cvxport.measures.mixture import scenario_sets
from cvxport.proof.tolerances import CANCELLATION_FLOOR

#: An entry is *active* in a maximum if it is within this fraction of its own size from being the
#: maximum.
ACTIVE = 1e-6
#: A scenario that gains counts for at most this many times the largest size of a scenario that does
#: not.
LARGEST_GAIN = 100


def if_active(value: Any, size: Array, extreme: Any, tolerance: float = ACTIVE) -> Array:
    """The size of each entry that attains the maximum or minimum ``extreme``, and 0 for the others."""
    return np.where(np.abs(value - extreme) <= tolerance * size, size, 0.0)


def size_by_rank(node: Any, value: Any, values: list[Array], size: Array) -> Any:
    """The size of a ``dotsort``, ``cummax`` or ``sum_largest``, given the values of its arguments."""
    entries = values[0]
    if isinstance(node, cp.dotsort):  # Each entry counts with the weight that its rank gets.
        weights = np.sort(np.append(values[1], np.zeros(entries.size - node.args[1].size)))
        return np.abs(weights) @ np.ravel(size)[np.argsort(entries, axis=None)]
    if isinstance(node, cp.cummax):  # At each place, the entry that set the running maximum counts.
        axis = node.axis or 0
        record_places = np.where(entries == value, np.indices(entries.shape)[axis], 0)
        record_sizes = np.take_along_axis(size, np.maximum.accumulate(record_places, axis), axis)
        return np.maximum(record_sizes, if_active(entries, size, value))
    # The entries from the k-th largest up count.
    fraction = min(node.k * node.size / entries.size, 1.0)
    kth_largest = -np.quantile(-entries, fraction, node.axis, method="inverted_cdf", keepdims=True)
    active_sizes = if_active(np.minimum(entries, kth_largest), size, kth_largest)
    return np.max(active_sizes, node.axis, keepdims=node.keepdims)


def measure_size(measure: Measure, value: float, x: Any, sizes: Array) -> float:
    """The size of a risk measure at the weights x, whose own sizes are given.

    It is the measure's ``magnitude``, which looks at all the scenarios. If the value is far below
    that, the cause may be one huge gain, such as a code for a missing value. The size is then cut
    to fit the scenarios that do not gain.
    """
    size = measure.magnitude(sizes)
    if not abs(value) < CANCELLATION_FLOOR * size:
        return size
    sets = scenario_sets(measure)
    if not sets:
        return size
    by_scenario = (each.worst_terms(np.asarray(x, dtype=float), sizes) for each in sets)
    without_gains = max(
        terms[losses >= -CANCELLATION_FLOOR * terms].max(initial=0) for losses, terms in by_scenario
    )
    with_gains = max(each.magnitude(sizes) for each in sets)
    return size * min(LARGEST_GAIN * without_gains / with_gains, 1.0)
