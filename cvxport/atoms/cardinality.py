"""The number of holdings."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.atoms.on_off import Switches
from cvxport.atoms.per_asset import bounds_for, membership, per_asset
from cvxport.atoms.weights import as_vector
from cvxport.errors import InputError


def cardinality(w: Any, bounds: Any, *, min_holding: Any = None, groups: Any = None) -> cp.Expression:
    """How many entries of ``w`` are not zero, or with ``groups``, how many groups have such an entry.

    ``bounds`` is (low, high), and is part of the model. With ``min_holding`` every position is zero or at
    least that large, long or short, and the count may then be bounded from below too.

    >>> float(cardinality([0.5, 0, -0.2, 0.7], bounds=(-1, 1)).value)
    3.0
    """
    x = as_vector(w)
    low, high = bounds_for(bounds, x)
    if (low > 0).any() or (high < 0).any():
        raise InputError("the bounds of cardinality must include 0; for 'zero or at least 2%' pass min_holding=0.02")
    least = per_asset(0 if min_holding is None else min_holding, x, "min_holding")
    if least.any() and (least > np.maximum(high, -low)).all():
        raise InputError("min_holding is above the bounds, so nothing could be held; it is in the units of w")

    # A minimum cuts the range in two, and each half needs its own switch.
    split = least > 0
    longs, shorts, whole = (np.flatnonzero(kind) for kind in (split & (high > 0), split & (low < 0), ~split))
    entry = np.r_[longs, shorts, whole]
    start, end = np.r_[least[longs], low[shorts], low[whole]], np.r_[high[longs], -least[shorts], high[whole]]
    switch = np.arange(len(entry))
    held = sp.csr_array((np.ones(len(entry)), (entry, switch)), shape=(x.size, len(entry)))
    rules, limits, charges, members = held, np.ones(x.size), np.ones(len(entry)), None
    if groups is not None:
        members = membership(groups, x)[1]
        group, asset = np.nonzero(members)
        each = sp.eye_array(len(members), format="csr")
        # A group is on if any member is, and off if none is.
        rules = sp.block_array([[held, None], [held[asset], -each[group]], [-sp.csr_array(members) @ held, each]])
        limits = np.r_[limits, np.zeros(len(group) + len(members))]
        charges = np.r_[0 * charges, np.ones(len(members))]
    extra = (sp.csr_array(rules), limits) if groups is not None or np.intersect1d(longs, shorts).size else None
    return Switches("cardinality", low, high, entry, switch, start, end, charges, extra, members, bool(split.all()))(x)
