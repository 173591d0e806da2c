"""A hinge measure for a tree search on a short history, by the method of multipliers.

With few scenarios, a ramp that is narrow enough to be accurate holds too few of them for Newton's
method. So the ramp stays wide, and is centred for each scenario on its last tail weight. Centring
it again and again converges to the exact measure. The weights are valid all along, so their cut is
below the true measure.
"""

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.hinge.tail_mean import TailMean
from cvxport.measures.models import Cut
from cvxport.measures.softened import Softened

#: Up to this many scenarios, to keep a weight for each with every node costs less than the steps
#: that it saves.
MOST_SCENARIOS = 4000
#: The ramp stays at this share of the width that a narrowing one would start from. Measured: 0.1
#: and 1 are slower.
WIDTH = 0.3


class ProximalHinge(Softened):
    """Tail weights are kept as ``shares`` of their caps."""

    def __init__(self, hinge: TailMean) -> None:
        super().__init__(hinge.losses)
        self.hinge, self.caps = hinge, hinge.penalty * hinge.losses.probabilities
        if hinge.floating:  # No weight can pass 1, and larger caps would magnify rounding errors.
            self.caps = np.minimum(self.caps, 1.0)
        self.rows = self.losses.centre - self.losses.table.values
        self.offsets = (
            np.zeros(len(self.caps)) if self.losses.offsets is None else self.losses.offsets
        )
        self.centre: Array = np.full(len(self.caps), 0.5)
        self._columns, self._scales = np.ascontiguousarray(self.rows.T), self.losses.unit_sizes**2

    def move_to(self, x: Array) -> None:
        held = np.flatnonzero(x)
        self._losses = x[held] @ self._columns[held] + self.offsets

    def soften(self, width: float) -> float:
        width *= WIDTH
        heights = self._losses / (2 * width) + self.centre
        self._width, self._shares = (
            width,
            np.minimum(np.maximum(heights - self._threshold(heights), 0.0), 1.0),
        )
        return float(
            self.caps @ (self._shares * self._losses - width * (self._shares - self.centre) ** 2)
        )

    def recentred(self) -> Array:
        return self._shares

    def value_and_cut(self) -> tuple[float, Cut]:
        losses, threshold, tail = self._losses, 0.0, np.flatnonzero(self._shares)
        if self.hinge.floating:
            order = np.argsort(-losses)
            threshold = losses[order[_filling(self.caps[order])]]
        weights, value = (
            (self.caps * self._shares)[tail],
            threshold + self.caps @ np.maximum(losses - threshold, 0.0),
        )
        return float(value), Cut(weights @ self.rows[tail], float(weights @ self.offsets[tail]))

    def hessian(self, assets: Array) -> Array:
        ramp = np.flatnonzero((self._shares > 0) & (self._shares < 1))
        caps, gradients = self.caps[ramp], self.rows[ramp].take(assets, axis=1)
        if self.hinge.floating and caps.any():
            gradients -= caps @ gradients / caps.sum()
        hessian = gradients.T @ (caps[:, None] * gradients)
        # A thin ramp leaves directions with no curvature at all. Lend them a little.
        hessian.flat[:: len(assets) + 1] += (
            self.caps.max() / max(len(ramp), 1) * self._scales[assets]
        )
        return hessian / (2 * self._width)

    def _threshold(self, heights: Array) -> float:
        """The level τ at which Σ cap · clip(height − τ, 0, 1) is 1. That sum is linear between its
        corners.
        """
        if not self.hinge.floating:
            return 0.0
        order = np.argsort(-heights)
        depths, caps = heights[order[0]] - heights[order], self.caps[order]
        # Those more than 1 below the scenario that fills the tail have no weight.
        count = np.searchsorted(depths, depths[_filling(caps)] + 1, "right")
        corners = np.concatenate([depths[:count], depths[:count] + 1])
        turns = np.argsort(corners, kind="stable")
        corners, rates = (
            corners[turns],
            np.concatenate([caps[:count], -caps[:count]])[turns].cumsum(),
        )
        totals = np.concatenate([[0.0], (rates[:-1] * (corners[1:] - corners[:-1])).cumsum()])
        return float(heights[order[0]] - np.interp(1.0, totals, corners))


def _filling(caps: Array) -> int:
    """The scenario at which these caps, taken in order, add up to 1."""
    return min(int(np.searchsorted(caps.cumsum(), 1.0)), len(caps) - 1)
