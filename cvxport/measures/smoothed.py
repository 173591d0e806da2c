"""What the smooth models of the scenario measures share.

Each replaces the kinks of a measure by curves that extend over a ``width`` of loss. Its slope is
always that of a cut of the true measure, so the width affects the speed and never the bound.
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

#: The least width of a narrowing model, over the first. Losses that are closer count as ties.
NARROWEST = 1e-7
#: One Newton step divides the width by at most this.
FASTEST_NARROWING = 6
#: A model is settled once a step moves the losses by less than this fraction of its target width,
SETTLED_MOVE = 1 / 3
#: and its width is within this factor of the target.
SETTLED_WIDTH = 4
#: A measure of sorted losses starts with a width that holds this many kinks for each asset,
KINKS_PER_ASSET = 25
#: and this many more, which give the Hessian well enough.
MORE_KINKS = 2500
#: That width is at most this fraction of the losses' spread.
WIDEST = 0.5


class Smoothed(SmoothModel):
    """Keeps its work at the last point, where a method asks for the value and then for more.

    The first width is this fraction of the spread of the losses at the start.
    """

    def __init__(self, losses: Losses, start: Start, fraction: float) -> None:
        self.losses = losses
        self._x = start.x
        self._outcomes = losses.outcomes(start.x)
        self.set_width(fraction * typical_loss(self._outcomes, len(losses), start.unit))

    @abstractmethod
    def _smooth(self, outcomes: Blocks) -> Any:
        """The smoothed ``value`` of these losses, in a record with what its derivatives need."""

    def set_width(self, width: float) -> None:
        self.width = width
        self._record = None

    def outcomes(self, x: Array) -> Blocks:
        if not np.array_equal(x, self._x):
            self._x = x
            self._outcomes = self.losses.outcomes(x)
            self._record = None
        return self._outcomes

    def at(self, x: Array) -> Any:
        outcomes = self.outcomes(x)
        if self._record is None:
            self._record = self._smooth(outcomes)
        return self._record

    def value(self, x: Array) -> float:
        return self.at(x).value


class Narrowing(Smoothed):
    """For a piecewise linear measure. It narrows as Newton's steps shorten, until only about
    ``band`` kinks are within its width. A lower model then takes those kinks one by one.
    """

    def __init__(self, losses: Losses, start: Start, fraction: float) -> None:
        super().__init__(losses, start, fraction)
        self.band = start.band
        self.is_settled = False
        self._least_width = NARROWEST * self.width
        self._before_step = self._outcomes

    @abstractmethod
    def _width_for(self, x: Array, kinks: int) -> float:
        """The width that holds about this many kinks at x."""

    def _target_width(self, x: Array) -> float:
        return self._width_for(x, self.band)

    def advance(self, x: Array, whole: bool) -> None:
        moved = spread(self.outcomes(x), len(self.losses), self._before_step)
        self._before_step = self._outcomes
        target = max(min(self._target_width(x), self.width), self._least_width)
        is_narrow = self.width < SETTLED_WIDTH * target
        self.is_settled = whole and is_narrow and moved < SETTLED_MOVE * target
        width = max(moved, target, self.width / FASTEST_NARROWING)
        if whole and width < self.width:
            self.set_width(width)


class SortedSmoothing(Narrowing):
    """For a weighted sum of the sorted losses, which has a kink wherever two of them swap.

    Its record has the ``weights`` of the losses after smoothing.
    """

    def __init__(self, losses: Losses, start: Start) -> None:
        super().__init__(losses, start, WIDEST)
        self.first_kinks = KINKS_PER_ASSET * len(start.x) + MORE_KINKS
        width = min(self._width_for(start.x, self.first_kinks), self.width)
        self.set_width(max(width, self._least_width))

    @abstractmethod
    def _hessian_root(self, x: Array) -> Array:
        """A matrix R, with a row for each kink within the width, such that the Hessian is RᵀR."""

    def quadratic(self, x: Array) -> Quadratic:
        root = self._hessian_root(x)
        hessian = root.T @ root
        # Regularise, as few kinks leave directions with no curvature at all.
        hessian += np.diag(hessian.diagonal()) / max(len(root), 1)
        return Quadratic(self.value(x), self.losses.combine(self.at(x).weights), hessian)


class NodeModel(Smoothed):
    """One that also serves the nodes of a tree search for k assets. The search sets the width, and
    needs the Hessian only in the few assets that may move.
    """

    #: The multipliers that the smoothing is centred on, if it uses the method of multipliers.
    centre: Array | None = None

    @abstractmethod
    def exact_value(self, x: Array) -> float:
        """The value of the measure itself."""

    @abstractmethod
    def cut(self, x: Array) -> Cut:
        """The cut of the measure that has this model's slope at x."""

    @abstractmethod
    def hessian(self, x: Array, slope: Array, assets: Array | slice) -> Array:
        """The rows and columns of these assets. ``slope`` is that of the cut at x."""

    def quadratic(self, x: Array) -> Quadratic:
        cut = self.cut(x)
        return Quadratic(self.value(x), cut, self.hessian(x, cut.slope, ALL_ASSETS))

    def next_centre(self) -> Array | None:
        """A centre that makes it more exact near the last point; None if only narrowing does."""
        return None

    def centre_on(self, centre: Array) -> None:
        self.centre = centre
        self._record = None


class Smoothable(Measure):
    """A measure of ``losses`` whose smooth model is a ``NodeModel``."""

    losses: Losses


def can_smooth(measure: Measure) -> TypeGuard[Smoothable]:
    """Whether a tree search can use the measure's model, which takes a table in memory."""
    return isinstance(measure, Smoothable) and measure.losses.in_memory and not measure.increasing
