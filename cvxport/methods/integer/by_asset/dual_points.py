"""From the multipliers of the coupling rows to the dual points that the judge needs.

The judge bounds the convex part of an asset's Lagrangian by lines in the asset's decision (see
``proof/integer/decomposition.py``). The best line for an alternative touches that convex part where
the Lagrangian is least on the alternative. Its slope is −ν.
"""

import numpy as np

from cvxport.conic.separable.ascent import SUM_ERROR
from cvxport.conic.separable.dual import Proximal
from cvxport.conic.separable.newton import Iterate
from cvxport.conic.separable.pieces import SAME_POSITION
from cvxport.methods.integer.by_asset.relax import Norms, Relaxed, Relaxer
from cvxport.methods.integer.by_asset.smoothed import SmoothedDual, intervals_of
from cvxport.proof.integer.decomposition import Costs

#: A proximal weight of this fraction of a typical slope keeps the minimisers finite, and is too
#: small to matter to the bound.
TINY_WEIGHT = 1e-9
#: For an alternative out of reach, ν is at most this many typical slopes. A larger one would cause
#: rounding errors.
STEEPEST = 1e5


def proven_costs(relaxer: Relaxer, relaxed: Relaxed, norms: Norms) -> Costs:
    """What each alternative costs at least, by the judge, at the relaxation's multipliers."""
    book, dual, cells = relaxer.book, relaxer.dual, relaxer.cells

    # Noise is set to zero, so that a bound of exactly 0 can be proven where it is best not to trade.
    multipliers, x = relaxed.at.multipliers, relaxed.at.x
    multipliers = multipliers * (np.abs(multipliers) > SUM_ERROR * relaxer.scales.multipliers)
    multipliers = dual.within_penalties(multipliers)
    x = x * (np.abs(x) > SAME_POSITION)

    # Minimise the Lagrangian in every cell. The temperature has no effect on that.
    smoothed = SmoothedDual(book, cells)
    smoothed.temperature = 1.0
    smoothed.intercepts = norms.intercepts
    weights = TINY_WEIGHT * relaxer.scales.slopes[cells.assets]
    centre = x[cells.assets].clip(cells.low, cells.high)
    at = smoothed.at(multipliers, Proximal(weights, centre, norms.radii))

    # The derivatives there of the atoms, and of the whole Lagrangian.
    row_weights = np.append(1.0, multipliers)
    table_weights = row_weights @ smoothed.mixing(norms.radii)
    by_row = table_weights[:, None] * smoothed.coefficients.derivatives(
        at.positions - cells.origins
    )
    of_atoms = by_row[-book.atom_weights.shape[1] :].sum(axis=0)
    slopes = by_row.sum(axis=0) + (row_weights @ dual.G)[cells.assets]

    # ν is the derivative of the atoms, less that of the Lagrangian if an end of the alternative's
    # interval stops the position. Either way the position minimises the convex part plus ν · x.
    start, end, exists = intervals_of(book)
    start, end = start[cells.alternatives, cells.assets], end[cells.alternatives, cells.assets]
    room = np.where(slopes > 0, at.positions - start, end - at.positions)
    nu = of_atoms - slopes * (room <= SAME_POSITION)

    # For an alternative out of reach, the line is made steep, so that it costs more than any other
    # by more than the gap.
    far = np.flatnonzero(~cells.is_reachable)
    distances = (at.positions - at.positions.clip(start, end))[far]
    gap = book.cutoff - book.separable.offset - at.unsmoothed
    if not np.isfinite(gap):
        gap = abs(at.unsmoothed) + relaxer.asset_count * relaxer.typical_term
    high_cost = 2 * (at.excess.max() + abs(gap)) + relaxer.typical_term
    steepest = STEEPEST * relaxer.typical_term
    nu[far] = (high_cost / distances).clip(-steepest, steepest)

    # The best cell of each alternative: where an index repeats, NumPy keeps the last value. An
    # alternative that does not exist takes the cell of the first.
    worst_first = np.argsort(-at.excess)
    best = np.zeros(exists.shape, dtype=int)
    best[cells.alternatives[worst_first], cells.assets[worst_first]] = worst_first
    best = np.where(exists, best, best[0])

    # A position at a kink is given the piece to its right, as ``Separable.solution`` expects.
    is_at_right_end = at.positions >= dual.knots[cells.pieces + 1, cells.assets]
    pieces = np.minimum(cells.pieces + is_at_right_end, dual.last[cells.assets])
    points = []
    for chosen in best:
        book.search.check_time()
        iterate = Iterate(multipliers, at.positions[chosen], norms.radii)
        points.append(book.dual_point(iterate, pieces[chosen], nu[chosen]))
    return book.judge.costs(points, norms.low, norms.high)
