"""The Gini mean difference with its corners rounded, so that it has a Hessian.

A pair whose losses are within ``width`` counts as difference / width of a sign, instead of a whole
one. That is still between −1 and 1, so the cut is below the true measure. Only those pairs have
curvature.
"""

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.gini.ranks import Pairs, Ranks
from cvxport.measures.losses import Losses
from cvxport.measures.models import Quadratic, SmoothModel, Start

#: The first width holds this many pairs for each asset, and this many more, which give the Hessian
#: well enough.
PAIRS_PER_ASSET, MORE_PAIRS = 20, 2000
#: The width is at least this share of the measure's unit. Losses that are nearer than that are
#: ties.
NARROWEST = 1e-9


class SmoothedGini(SmoothModel):
    """Narrows as Newton's steps shorten, until only about ``band`` pairs are within its width."""

    def __init__(self, losses: Losses, start: Start) -> None:
        self.losses, self.band, self.is_settled, self._least = (
            losses,
            start.band,
            False,
            NARROWEST * start.unit,
        )
        self._x, self._ranks = start.x, Ranks(losses, start.x)
        self.width = max(
            self._ranks.width_for(PAIRS_PER_ASSET * len(start.x) + MORE_PAIRS), self._least
        )

    def value(self, x: Array) -> float:
        return self._rounded(x)[0]

    def quadratic(self, x: Array) -> Quadratic:
        (value, pairs, lost), count, self._start = self._rounded(x), len(self.losses), self._ranks
        weights = (
            self._ranks.weights
            - np.bincount(pairs.first, lost, count)
            + np.bincount(pairs.second, lost, count)
        )
        root = (
            pairs.differences(self.losses)
            * np.sqrt(pairs.weights(self.losses) / self.width)[:, None]
        )
        hessian = root.T @ root
        # Too few pairs leave directions with no curvature at all. Lend them a little.
        hessian += np.diag(hessian.diagonal()) / max(len(root), 1)
        return Quadratic(value, self.losses.combine(weights), hessian)

    def advance(self, x: Array, whole: bool) -> None:
        self._look_at(x)
        moved = float(np.std(self._ranks.losses - self._start.losses))
        wanted = max(min(self._ranks.width_for(self.band), self.width), self._least)
        self.is_settled = whole and moved < wanted / 3
        if whole:
            self.width = float(np.clip(max(moved, wanted), self.width / 6, self.width))

    def _look_at(self, x: Array) -> None:
        if not np.array_equal(x, self._x):
            self._x, self._ranks = x, Ranks(self.losses, x)

    def _rounded(self, x: Array) -> tuple[float, Pairs, Array]:
        """The value, the pairs within the width, and how much of its weight each of them loses."""
        self._look_at(x)
        ranks = self._ranks
        pairs = ranks.within(self.width)
        short = 1 - (ranks.losses[pairs.first] - ranks.losses[pairs.second]) / self.width
        lost = pairs.weights(self.losses) * short
        return float(ranks.weights @ ranks.losses + self.width / 2 * (lost @ short)), pairs, lost
