"""The number of holdings."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.atoms.on_off import Switches
from cvxport.atoms.per_asset import bounds_for, membership, per_asset
from cvxport.atoms.weights import as_vector
from cvxport.errors import InputError


def cardinality(
    w: Any, bounds: Any, *, min_holding: Any = None, groups: Any = None
) -> cp.Expression:
    """The number of assets held, or of groups in which an asset is held.

    An entry of ``w`` counts if it is not zero, long or short.

    Parameters
    ----------
    w : Weights, affine CVXPY vector or numbers
        The portfolio, or trades to count.
    bounds : pair
        (low, high), in the units of ``w``. Each is one finite number or one per asset, and the
        range must include 0. They are part of the model: every entry is kept within them.
    min_holding : float, or one per asset, optional
        Every position is then zero or at least this large, long or short. If it is positive for
        every asset, the count may be bounded from below too.
    groups : Series, mapping or list, optional
        Count groups and not assets. It gives the group of each asset, or maps each group to a list
        of its assets.

    Returns
    -------
    cvxpy.Expression
        Convex by CVXPY's rules, or affine if every asset has a minimum holding. It brings boolean
        variables.

    Raises
    ------
    InputError
        If the count is compared by ``>=`` or ``==`` without a minimum holding.

    Examples
    --------
    >>> float(cx.cardinality([0.5, 0, -0.2, 0.7], bounds=(-1, 1)).value)
    3.0

    The two of three uncorrelated assets that give the least variance:

    >>> moments = cx.Moments({"A": 0.01, "B": 0.01, "C": 0.01}, np.diag([0.02, 0.05, 0.04]) ** 2)
    >>> w = cx.Weights(moments.assets)
    >>> limits = [cp.sum(w) == 1, cx.cardinality(w, bounds=(0, 1)) <= 2]
    >>> cx.solve(cp.Problem(cp.Minimize(cx.variance(w, moments)), limits))[w].round(2).to_dict()
    {'A': 0.8, 'B': 0.0, 'C': 0.2}
    """
    x = as_vector(w)
    low, high = bounds_for(bounds, x)
    if (low > 0).any() or (high < 0).any():
        raise InputError(
            "the bounds of cardinality must include 0; for 'zero or at least 2%' pass"
            " min_holding=0.02"
        )
    least = per_asset(0 if min_holding is None else min_holding, x, "min_holding")
    if least.any() and (least > np.maximum(high, -low)).all():
        raise InputError(
            "min_holding is above the bounds, so nothing could be held; it is in the units of w"
        )

    # A minimum cuts the range in two, and each half needs its own switch.
    split = least > 0
    longs, shorts, whole = (
        np.flatnonzero(kind) for kind in (split & (high > 0), split & (low < 0), ~split)
    )
    entry = np.r_[longs, shorts, whole]
    start, end = (
        np.r_[least[longs], low[shorts], low[whole]],
        np.r_[high[longs], -least[shorts], high[whole]],
    )
    switch = np.arange(len(entry))
    held = sp.csr_array((np.ones(len(entry)), (entry, switch)), shape=(x.size, len(entry)))
    rules, limits, charges, members = held, np.ones(x.size), np.ones(len(entry)), None
    if groups is not None:
        members = membership(groups, x)[1]
        group, asset = np.nonzero(members)
        each = sp.eye_array(len(members), format="csr")
        # A group is on if any member is, and off if none is.
        rules = sp.block_array(
            [[held, None], [held[asset], -each[group]], [-sp.csr_array(members) @ held, each]]
        )
        limits = np.r_[limits, np.zeros(len(group) + len(members))]
        charges = np.r_[0 * charges, np.ones(len(members))]
    extra = (
        (sp.csr_array(rules), limits)
        if groups is not None or np.intersect1d(longs, shorts).size
        else None
    )
    return Switches(
        "cardinality",
        low,
        high,
        entry,
        switch,
        start,
        end,
        charges,
        extra,
        members,
        bool(split.all()),
    )(x)
