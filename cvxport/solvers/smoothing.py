"""A hinge measure with its corner rounded, so that it has a Hessian.

The tail weights ramp from 0 to their cap over losses within ``width`` of the threshold, instead of jumping.
They are still valid tail weights, so their cut is below the true measure. Only the ramp has curvature.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from cvxport.atoms.hinge import Hinge
from cvxport.atoms.measure import Quadratic
from cvxport.data.checks import Array

#: A random-like subset of this many ramp scenarios per asset gives the Hessian well enough.
HESSIAN_ROWS = 60


class Tail(NamedTuple):
    value: float
    members: Array  # The scenarios that may have weight.
    weights: Array
    ramp: Array  # The scenarios on the ramp.


class SmoothedHinge:
    """Narrows its ramp as Newton's steps shorten, until only about ``band`` scenarios are on it."""

    def __init__(self, hinge: Hinge, x: Array, unit: float, band: int, is_warm: bool = False) -> None:
        self.hinge, self.band, self.settled = hinge, band, False
        self._x = np.full(len(x), np.nan)
        self._last_tail: Tail | None = None
        self._look_at(x)
        typical = spread(self._losses)
        self.width = (typical if typical > 1e-6 * unit else unit) / (20 if is_warm else 3)
        self._least_width = 1e-7 * self.width

    def value(self, x: Array) -> float:
        return self._tail(x).value

    def quadratic(self, x: Array) -> Quadratic:
        tail, losses = self._tail(x), self.hinge.losses
        self._start = self._losses
        ramp = tail.ramp[:: 1 + len(tail.ramp) // (HESSIAN_ROWS * len(x) + 2000)]
        caps = self.hinge.caps[ramp]
        total = caps.sum() or 1.0
        about = losses.combine(caps / total, ramp).slope if self.hinge.floating else np.zeros(len(x))
        density = self.hinge.caps[tail.ramp].sum() / (2 * self.width)
        hessian = density * losses.scatter(caps / total, about, ramp)
        # Too few scenarios on the ramp leave directions with no curvature at all. Lend them a little.
        hessian += np.diag(losses.unit_sizes**2) * density / max(len(ramp), 1)
        return Quadratic(tail.value, losses.combine(tail.weights, tail.members), hessian)

    def advance(self, x: Array, whole: bool) -> None:
        crowd = len(self._tail(x).ramp)
        moved = spread(self._losses, self._start)
        wanted = max(self.width * min(self.band / max(crowd, 1), 1.0), self._least_width)
        self.settled = whole and moved < wanted / 2 and self.width < 8 * wanted
        width = float(np.clip(max(moved / 2, wanted), self.width / 6, self.width))
        if whole and width != self.width:
            self.width, self._last_tail = width, None

    def _look_at(self, x: Array) -> None:
        if not np.array_equal(x, self._x):
            self._x, self._losses, self._last_tail = x, self.hinge.losses.at(x), None
            self._threshold = self.hinge.threshold(self._losses)

    def _tail(self, x: Array) -> Tail:
        self._look_at(x)
        if self._last_tail is None:
            self._last_tail = smoothed_tail(self.hinge, self._losses, self._threshold, self.width)
        return self._last_tail


def smoothed_tail(hinge: Hinge, losses: Array, threshold: float, width: float) -> Tail:
    # Smoothing moves a floating threshold by less than one width.
    index = np.flatnonzero(losses > threshold - (1 + hinge.floating) * width)
    caps, height = hinge.caps[index], (losses[index] - threshold) / (2 * width) + 0.5
    shift = 0.0
    if hinge.floating:
        near = np.flatnonzero(height < 1.5)
        near_caps, near_height = caps[near], height[near]
        wanted = 1 - (caps.sum() - near_caps.sum())

        def surplus(shift: float) -> float:
            return float(near_caps @ np.clip(near_height - shift, 0, 1) - wanted)

        bracketed = surplus(-0.5) > 0 > surplus(0.5)
        shift = (
            brentq(surplus, -0.5, 0.5, xtol=1e-14) if bracketed else min((-0.5, 0.5), key=lambda end: abs(surplus(end)))
        )
        height -= shift
    share = np.clip(height, 0, 1)
    weights = caps * share
    value = threshold + 2 * width * (shift + weights @ (height - share / 2))
    return Tail(float(value), index, weights, index[(height > 0) & (height < 1)])


def spread(losses: Array, other: Array | None = None) -> float:
    """The typical distance of the losses, or of their change, from their middle, on a sample."""
    stride = 1 + len(losses) // 4096
    sample = losses[::stride] if other is None else losses[::stride] - other[::stride]
    return 1.25 * float(np.abs(sample - sample.mean()).mean())
