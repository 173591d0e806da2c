"""Sizes for atoms in whose value some entries play no part. Those lend none, or a huge one could hide any error."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.measure import Measure
from cvxport.measures.mixture import scenario_sets

#: An argument of a maximum counts towards its size if it is within this share of its own size from being the maximum.
ACTIVE = 1e-6
#: Where terms cancel, an error is measured against this share of their size, and not against what is left.
FLOOR = 1e-3
#: A measure's scenarios are then taken to be at most this many times the size of those that are no clear gain.
LENIENCE = 100


def if_active(value: Any, size: Array, extreme: Any) -> Array:
    return np.where(np.abs(value - extreme) <= ACTIVE * size, size, 0.0)


def size_by_rank(node: Any, value: Any, values: list[Array], size: Array) -> Any:
    """For ``sum_largest``, ``dotsort`` and ``cummax``."""
    entries = values[0]
    if isinstance(node, cp.dotsort):
        weights = np.sort(np.append(values[1], np.zeros(entries.size - node.args[1].size)))
        return np.abs(weights) @ np.ravel(size)[np.argsort(entries, axis=None)]
    if isinstance(node, cp.cummax):
        axis = node.axis or 0
        places = np.where(entries == value, np.indices(entries.shape)[axis], 0)
        leaders = np.take_along_axis(size, np.maximum.accumulate(places, axis), axis)
        return np.maximum(leaders, if_active(entries, size, value))
    share = min(node.k * node.size / entries.size, 1.0)
    least = -np.quantile(-entries, share, node.axis, method="inverted_cdf", keepdims=True)
    return np.max(if_active(np.minimum(entries, least), size, least), node.axis, keepdims=node.keepdims)


def measure_size(measure: Measure, value: float, x: Any, sizes: Array) -> float:
    """Its magnitude, unless that comes from gains far beyond its losses, as codes for missing values may be."""
    size = measure.magnitude(sizes)
    if not (abs(value) < FLOOR * size and (sets := scenario_sets(measure))):
        return size
    worst = (each.worst_terms(np.asarray(x, dtype=float), sizes) for each in sets)
    live = max(terms[losses >= -FLOOR * terms].max(initial=0) for losses, terms in worst)
    return size * min(LENIENCE * live / max(each.magnitude(sizes) for each in sets), 1.0)
