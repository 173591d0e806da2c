"""A hinge measure smoothed by Huber's function, so that it has a Hessian.

The tail weight qⱼ of scenario j is its dual variable, between 0 and capⱼ = penalty · pⱼ. Instead of
jumping at the threshold τ, it rises linearly over a smoothing interval of length ``width``:

    qⱼ = capⱼ · clip(cⱼ + (lossⱼ − τ) / width, 0, 1),    with the centre cⱼ = ½.

If τ is a variable, it is chosen so that Σ qⱼ = 1. These are valid tail weights, so their cut is
below the true measure. Only the scenarios inside the interval contribute to the Hessian.

With few scenarios, an interval that is narrow enough to be accurate contains too few of them for
Newton's method. Branch and bound then keeps it wide, and repeatedly sets cⱼ to the last qⱼ / capⱼ.
That is the method of multipliers, which converges to the exact measure.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.hinge.tail_mean import TailMean
from cvxport.measures.models import Cut, Start
from cvxport.measures.outcomes import Outcomes, Weighted
from cvxport.measures.smoothed import Narrowing, NodeModel

#: The Hessian is estimated from a sample of about this many scenarios for each asset, plus
#: BASE_HESSIAN_SCENARIOS.
HESSIAN_SCENARIOS_PER_ASSET = 60
#: How many scenarios are sampled for the Hessian in addition to those counted per asset.
BASE_HESSIAN_SCENARIOS = 2000
#: The initial smoothing width from a cold start, as a fraction of the losses' standard deviation.
#: It is wide enough to contain the scenarios that the first Newton step moves across the threshold.
COLD_START_WIDTH = 2 / 3
#: The initial smoothing width from a warm start, as a fraction of the losses' standard deviation.
#: It is narrow, since the first Newton step will be short.
WARM_START_WIDTH = 1 / 10
#: The tolerance on the smoothed threshold, in smoothing widths. It is near machine precision, since
#: the tail weights give a valid cut only if they sum to 1.
SHIFT_TOLERANCE = 1e-15
#: The method of multipliers is used only up to this many scenarios, since each node of branch and
#: bound stores a multiplier for every scenario.
MAX_MULTIPLIER_SCENARIOS = 4000


class _Candidates(NamedTuple):
    """The scenarios of one block whose tail weight may be positive.

    Their tail weights are qⱼ = capⱼ · clip(heightⱼ − shift, 0, 1).
    """

    members: Array  # The scenarios' indices in the block.
    caps: Array  # The upper bounds on their tail weights.
    heights: Array  # ½ + (loss − unsmoothed threshold) / width.


class _Tail(NamedTuple):
    """The smoothed measure at one point."""

    value: float
    candidates: Blocks
    shift: float  # The smoothed threshold minus the unsmoothed one, in smoothing widths.
    weights: Blocks  # The tail weights q.


class SmoothedHinge(Narrowing, NodeModel):
    """τ + Σ capⱼ · width · H(cⱼ + (lossⱼ − τ) / width), where H is the one-sided Huber function."""

    def __init__(self, hinge: TailMean, start: Start) -> None:
        fraction = WARM_START_WIDTH if start.is_warm else COLD_START_WIDTH
        super().__init__(hinge.losses, start, fraction)
        self.hinge = hinge
        # If the tail weights sum to 1, none can exceed 1. A larger upper bound on them would only
        # magnify rounding errors.
        self._largest_cap = hinge.penalty * float(hinge.losses.probabilities.max())
        if hinge.floating:
            self._largest_cap = min(self._largest_cap, 1.0)

    def exact_value(self, x: Array) -> float:
        outcomes = self.outcomes(x)
        return self.hinge.value_at(outcomes, self.hinge.threshold(outcomes))

    def cut(self, x: Array) -> Cut:
        return self.losses.total(self.at(x).weights)

    def hessian(self, x: Array, slope: Array, assets: Array | slice) -> Array:
        """Σ capⱼ (gⱼ − ḡ)(gⱼ − ḡ)ᵀ / width, over the gradients gⱼ of the losses in the interval.

        ḡ is their weighted mean if the threshold is a variable, and otherwise 0.
        """
        sizes = self.losses.unit_sizes[assets]
        inside = self._inside(x)
        count, caps = inside.sum(_count_and_total)
        sample_size = HESSIAN_SCENARIOS_PER_ASSET * len(sizes) + BASE_HESSIAN_SCENARIOS
        sample = inside.map(_every_nth, 1 + count // sample_size)
        sampled_caps = sample.sum(_count_and_total)[1] or 1.0
        mean = np.zeros(len(x))
        if self.hinge.floating:
            mean = self.losses.total(sample, sampled_caps).slope
        covariance = self.losses.total_scatter(sample, mean, assets) / sampled_caps
        # Regularise the diagonal: with few scenarios in the interval, the covariance is singular.
        covariance += np.diag(sizes / max(count, 1)) ** 2
        return max(caps, self._largest_cap) / self.width * covariance

    def next_centre(self) -> Array | None:
        if len(self.losses) > MAX_MULTIPLIER_SCENARIOS:
            return None
        tail = self.at(self._x)
        (block,) = tail.candidates.items  # Branch and bound has all scenarios in one block.
        return np.bincount(block.members, _fractions(block, tail.shift), len(self.losses))

    def _smooth(self, outcomes: Blocks) -> _Tail:
        if self.centre is not None:
            # A centre cⱼ other than ½ is equivalent to adding width · (cⱼ − ½) to loss j.
            outcomes = outcomes.map(_moved, self.width * (self.centre - 0.5))
        threshold = self.hinge.threshold(outcomes)
        candidates = outcomes.map(
            _candidates, threshold, self.width, self.hinge.penalty, self._largest_cap
        )
        shift = _balancing_shift(candidates) if self.hinge.floating else 0.0
        weights = candidates.map(_weights, shift)
        value = threshold + self.width * (shift + candidates.sum(_huber, shift))
        return _Tail(float(value), candidates, shift, weights)

    def _width_for(self, x: Array, kinks: int) -> float:
        count, _ = self._inside(x).sum(_count_and_total)
        return self.width * kinks / max(count, 1)

    def _inside(self, x: Array) -> Blocks:
        """The scenarios inside the smoothing interval, weighted by their caps."""
        tail = self.at(x)
        return tail.candidates.map(_inside, tail.shift)


def _balancing_shift(candidates: Blocks) -> float:
    """The shift of the threshold, between −½ and ½ widths, at which the tail weights sum to 1."""
    surplus = cache(lambda shift: candidates.sum(_total_weight, shift) - 1)
    if surplus(-0.5) > 0 > surplus(0.5):
        return brentq(surplus, -0.5, 0.5, xtol=SHIFT_TOLERANCE)
    return min((-0.5, 0.5), key=lambda end: abs(surplus(end)))


def _moved(block: Outcomes, moves: Array) -> Outcomes:
    return block._replace(losses=block.losses + moves)


def _candidates(
    block: Outcomes, threshold: float, width: float, penalty: float, largest_cap: float
) -> _Candidates:
    members = np.flatnonzero(block.losses > threshold - width)
    caps = np.minimum(penalty * block.probabilities[members], largest_cap)
    return _Candidates(members, caps, (block.losses[members] - threshold) / width + 0.5)


def _fractions(block: _Candidates, shift: float) -> Array:
    """Each tail weight as a fraction of its upper bound."""
    return np.minimum(np.maximum(block.heights - shift, 0.0), 1.0)


def _weights(block: _Candidates, shift: float) -> Weighted:
    return Weighted(block.caps * _fractions(block, shift), block.members)


def _total_weight(block: _Candidates, shift: float) -> float:
    return float(block.caps @ _fractions(block, shift))


def _huber(block: _Candidates, shift: float) -> float:
    """Σ cap · H(height − shift), where H(h) is 0 up to 0, h² / 2 up to 1, and then h − ½."""
    fractions = _fractions(block, shift)
    return float((block.caps * fractions) @ (block.heights - shift - fractions / 2))


def _inside(block: _Candidates, shift: float) -> Weighted:
    inside = np.flatnonzero((block.heights > shift) & (block.heights < 1 + shift))
    return Weighted(block.caps[inside], block.members[inside])


def _count_and_total(block: Weighted) -> tuple[int, float]:
    return len(block.weights), float(block.weights.sum())


def _every_nth(block: Weighted, stride: int) -> Weighted:
    assert block.members is not None
    return Weighted(block.weights[::stride], block.members[::stride])
