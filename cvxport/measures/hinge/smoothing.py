"""A hinge measure with its corner rounded, so that it has a Hessian.

The tail weights ramp from 0 to their cap over losses within ``width`` of the threshold, instead of
jumping. They are still valid tail weights, so their cut is below the true measure. Only the ramp
has curvature.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.hinge.tail_mean import TailMean
from cvxport.measures.models import Quadratic, SmoothModel, Start
from cvxport.measures.outcomes import Outcomes, Weighted, spread, typical_loss

#: A random-like subset of this many ramp scenarios per asset gives the Hessian well enough.
HESSIAN_ROWS = 60
#: The ramp's first width, as a share of the losses' spread: wide enough to hold the scenarios that
#: the next step moves.
COLD_WIDTH, WARM_WIDTH = 1 / 3, 1 / 20
#: It narrows to this share of its first width at most. Losses that are nearer than that are ties.
NARROWEST = 1e-7
#: The tail weights give a cut only if they sum to 1, so the shift that balances them is found to
#: rounding error.
SHIFT_ERROR = 1e-15


class Candidates(NamedTuple):
    """The scenarios of one block that may have weight. The ramp runs from a ``height`` of 0 to 1."""

    members: Array
    caps: Array
    height: Array


class Tail(NamedTuple):
    value: float
    weights: Blocks  # The tail weights.
    ramp: Blocks  # The caps of the scenarios on the ramp.
    crowd: int  # How many those are.
    density: float  # Their caps per unit of loss.

    def thinned(self, rows: int) -> Blocks:
        """About this many scenarios of the ramp, with their caps."""
        return self.ramp.map(_every, 1 + self.crowd // rows)


class SmoothedHinge(SmoothModel):
    """Narrows its ramp as Newton's steps shorten, until only about ``band`` scenarios are on it."""

    def __init__(self, hinge: TailMean, start: Start) -> None:
        self.hinge, self.band, self.is_settled = hinge, start.band, False
        self._x = np.full(len(start.x), np.nan)
        self._last_tail: Tail | None = None
        self._look_at(start.x)
        share = WARM_WIDTH if start.is_warm else COLD_WIDTH
        self.width = share * typical_loss(self._outcomes, len(hinge.losses), start.unit)
        self._least_width = NARROWEST * self.width

    def value(self, x: Array) -> float:
        return self._tail(x).value

    def quadratic(self, x: Array) -> Quadratic:
        tail, losses = self._tail(x), self.hinge.losses
        self._start = self._outcomes
        ramp = tail.thinned(HESSIAN_ROWS * len(x) + 2000)
        count, total = ramp.sum(_count_and_total)
        about = (
            losses.total(ramp).slope / total if self.hinge.floating and total else np.zeros(len(x))
        )
        hessian = losses.total_scatter(ramp, about) / (total or 1.0)
        # Too few scenarios on the ramp leave directions with no curvature at all. Lend them a
        # little.
        hessian += np.diag(losses.unit_sizes**2) / max(count, 1)
        return Quadratic(tail.value, losses.total(tail.weights), tail.density * hessian)

    def advance(self, x: Array, whole: bool) -> None:
        crowd = self._tail(x).crowd
        moved = spread(self._outcomes, len(self.hinge.losses), self._start)
        wanted = max(self.width * min(self.band / max(crowd, 1), 1.0), self._least_width)
        self.is_settled = whole and moved < wanted / 2 and self.width < 8 * wanted
        width = float(np.clip(max(moved / 2, wanted), self.width / 6, self.width))
        if whole and width != self.width:
            self.width, self._last_tail = width, None

    def _look_at(self, x: Array) -> None:
        if not np.array_equal(x, self._x):
            self._x, self._outcomes, self._last_tail = x, self.hinge.losses.outcomes(x), None
            self._threshold = self.hinge.threshold(self._outcomes)

    def _tail(self, x: Array) -> Tail:
        self._look_at(x)
        if self._last_tail is None:
            self._last_tail = smoothed_tail(self.hinge, self._outcomes, self._threshold, self.width)
        return self._last_tail


def smoothed_tail(hinge: TailMean, outcomes: Blocks, threshold: float, width: float) -> Tail:
    # Smoothing moves a floating threshold by less than one width.
    candidates = outcomes.map(
        _candidates, threshold, width, (1 + hinge.floating) * width, hinge.penalty
    )
    shift = _balancing_shift(candidates) if hinge.floating else 0.0
    weights, ramp = candidates.map(_weights, shift), candidates.map(_ramp, shift)
    excess, crowd, caps = candidates.sum(_summary, weights, ramp, shift)
    return Tail(
        float(threshold + 2 * width * (shift + excess)), weights, ramp, crowd, caps / (2 * width)
    )


def _balancing_shift(candidates: Blocks) -> float:
    """The move of the ramp that makes the weights sum to 1."""
    near = candidates.map(_near)
    surplus = cache(lambda shift: near.sum(_total_weight, shift) - 1)
    if surplus(-0.5) > 0 > surplus(0.5):
        return brentq(surplus, -0.5, 0.5, xtol=SHIFT_ERROR)
    return min((-0.5, 0.5), key=lambda end: abs(surplus(end)))


def _candidates(
    block: Outcomes, threshold: float, width: float, reach: float, penalty: float
) -> Candidates:
    index = np.flatnonzero(block.losses > threshold - reach)
    return Candidates(
        index,
        penalty * block.probabilities[index],
        (block.losses[index] - threshold) / (2 * width) + 0.5,
    )


def _near(block: Candidates) -> tuple[Array, Array, float]:
    """The caps and heights that a shift can affect, and the total of the other caps."""
    near = np.flatnonzero(block.height < 1.5)
    caps = block.caps[near]
    return caps, block.height[near], block.caps.sum() - caps.sum()


def _total_weight(near: tuple[Array, Array, float], shift: float) -> float:
    caps, height, rest = near
    return float(caps @ np.clip(height - shift, 0, 1) + rest)


def _weights(block: Candidates, shift: float) -> Weighted:
    return Weighted(block.caps * np.clip(block.height - shift, 0, 1), block.members)


def _ramp(block: Candidates, shift: float) -> Weighted:
    on_ramp = np.flatnonzero((block.height > shift) & (block.height < 1 + shift))
    return Weighted(block.caps[on_ramp], block.members[on_ramp])


def _summary(
    block: Candidates, tail: Weighted, ramp: Weighted, shift: float
) -> tuple[float, int, float]:
    height = block.height - shift
    return float(tail.weights @ (height - np.clip(height, 0, 1) / 2)), *_count_and_total(ramp)


def _count_and_total(block: Weighted) -> tuple[int, float]:
    return len(block.weights), float(block.weights.sum())


def _every(block: Weighted, stride: int) -> Weighted:
    assert block.members is not None
    return Weighted(block.weights[::stride], block.members[::stride])
