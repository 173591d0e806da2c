"""The base classes for the smooth models of scenario measures.

A smooth model replaces each kink of a measure by a curve over an interval of losses, whose length
is the smoothing ``width``. The model's gradient is always the slope of a valid cut of the true
measure, so the width affects the speed of a solve and never the validity of its bound.
"""

from abc import abstractmethod
from typing import Any, TypeGuard

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.losses import ALL_ASSETS, Losses
from cvxport.measures.measure import Measure
from cvxport.measures.models import Cut, Quadratic, SmoothModel, Start
from cvxport.measures.outcomes import spread, typical_loss

#: The smallest smoothing width, as a fraction of the initial one. Closer losses count as tied.
MIN_WIDTH_FRACTION = 1e-7
#: After one Newton step, the smoothing width is divided by at most this factor.
MAX_WIDTH_REDUCTION = 6
#: Newton's method may stop only once a step changes the losses by less than this fraction of the
#: target smoothing width. Few scenarios can then still enter or leave the working set.
SETTLED_MOVE_FRACTION = 1 / 3
#: Newton's method may stop only once the smoothing width is below this multiple of its target.
SETTLED_WIDTH_FACTOR = 4
#: For a measure of sorted losses, the initial smoothing width is chosen to contain this many kinks
#: for each asset, plus BASE_KINKS. That is enough for a useful Hessian.
KINKS_PER_ASSET = 25
#: How many kinks the initial smoothing width contains in addition to those counted per asset.
BASE_KINKS = 2500
#: For a measure of sorted losses, the largest initial smoothing width, as a fraction of the
#: standard deviation of the losses.
MAX_INITIAL_WIDTH = 0.5


class Smoothed(SmoothModel):
    """A smooth model of a scenario measure, with an adjustable smoothing ``width``.

    The initial width is ``fraction`` times the standard deviation of the losses at the start. The
    results at the last x are cached, since methods ask for the value and then the derivatives.
    """

    def __init__(self, losses: Losses, start: Start, fraction: float) -> None:
        self.losses = losses
        self._x = start.x
        self._outcomes = losses.outcomes(start.x)
        self.set_width(fraction * typical_loss(self._outcomes, len(losses), start.unit))

    @abstractmethod
    def _smooth(self, outcomes: Blocks) -> Any:
        """The smoothed measure at these losses: its ``value``, and data for its derivatives."""

    def set_width(self, width: float) -> None:
        self.width = width
        self._cached = None

    def outcomes(self, x: Array) -> Blocks:
        """The scenario losses at x, cached."""
        if not np.array_equal(x, self._x):
            self._x = x
            self._outcomes = self.losses.outcomes(x)
            self._cached = None
        return self._outcomes

    def at(self, x: Array) -> Any:
        """The result of ``_smooth`` at x, cached."""
        outcomes = self.outcomes(x)
        if self._cached is None:
            self._cached = self._smooth(outcomes)
        return self._cached

    def value(self, x: Array) -> float:
        return self.at(x).value


class Narrowing(Smoothed):
    """A smooth model of a piecewise linear measure, whose width shrinks as Newton's steps shorten.

    The target is a width that contains about ``start.band`` kinks. Those kinks then become the
    working set of a lower model, which treats them exactly.
    """

    def __init__(self, losses: Losses, start: Start, fraction: float) -> None:
        super().__init__(losses, start, fraction)
        self.target_kinks = start.band
        self.is_settled = False
        self._least_width = MIN_WIDTH_FRACTION * self.width
        self._before_step = self._outcomes

    @abstractmethod
    def _width_for(self, x: Array, kinks: int) -> float:
        """The smoothing width that contains about this many kinks at x."""

    def _target_width(self, x: Array) -> float:
        return self._width_for(x, self.target_kinks)

    def advance(self, x: Array, whole: bool) -> None:
        """After a full step, reduce the width towards its target, but not below the step's size."""
        moved = spread(self.outcomes(x), len(self.losses), self._before_step)
        self._before_step = self._outcomes
        target = max(min(self._target_width(x), self.width), self._least_width)
        is_narrow = self.width < SETTLED_WIDTH_FACTOR * target
        self.is_settled = whole and is_narrow and moved < SETTLED_MOVE_FRACTION * target
        width = max(moved, target, self.width / MAX_WIDTH_REDUCTION)
        if whole and width < self.width:
            self.set_width(width)


class SortedSmoothing(Narrowing):
    """A smooth model of a weighted sum of sorted losses, which has kinks where two losses tie.

    The result of ``_smooth`` must also have ``weights``: the model's derivative in each loss.
    """

    def __init__(self, losses: Losses, start: Start) -> None:
        super().__init__(losses, start, MAX_INITIAL_WIDTH)
        self.initial_kinks = KINKS_PER_ASSET * len(start.x) + BASE_KINKS
        width = min(self._width_for(start.x, self.initial_kinks), self.width)
        self.set_width(max(width, self._least_width))

    @abstractmethod
    def _hessian_root(self, x: Array) -> Array:
        """A matrix R, with a row for each kink within the width, such that the Hessian is RᵀR."""

    def quadratic(self, x: Array) -> Quadratic:
        root = self._hessian_root(x)
        hessian = root.T @ root
        # Regularise the diagonal: with few kinks inside the width, RᵀR is singular.
        hessian += np.diag(hessian.diagonal()) / max(len(root), 1)
        return Quadratic(self.value(x), self.losses.combine(self.at(x).weights), hessian)


class NodeModel(Smoothed):
    """A smooth model that can also be used at the nodes of branch and bound.

    The tree search sets the width itself, and needs the Hessian only in the assets that are free.
    """

    #: In the method of multipliers (augmented Lagrangian), the current estimate of each scenario's
    #: multiplier, as a fraction of its upper bound. None means plain smoothing.
    centre: Array | None = None

    @abstractmethod
    def exact_value(self, x: Array) -> float:
        """The value of the measure at x, without smoothing."""

    @abstractmethod
    def cut(self, x: Array) -> Cut:
        """The cut of the true measure whose slope is this model's gradient at x."""

    @abstractmethod
    def hessian(self, x: Array, slope: Array, assets: Array | slice) -> Array:
        """The rows and columns ``assets`` of the Hessian at x. ``slope`` is the gradient at x."""

    def quadratic(self, x: Array) -> Quadratic:
        cut = self.cut(x)
        return Quadratic(self.value(x), cut, self.hessian(x, cut.slope, ALL_ASSETS))

    def next_centre(self) -> Array | None:
        """The updated multipliers at the last x; None if the method of multipliers is not used."""
        return None

    def centre_on(self, centre: Array) -> None:
        self.centre = centre
        self._cached = None


class Smoothable(Measure):
    """A measure of ``losses`` whose smooth model is a ``NodeModel``."""

    losses: Losses


def can_smooth(measure: Measure) -> TypeGuard[Smoothable]:
    """Whether the measure has a ``NodeModel``, with a table of returns that is in memory."""
    return isinstance(measure, Smoothable) and measure.losses.in_memory and not measure.increasing
