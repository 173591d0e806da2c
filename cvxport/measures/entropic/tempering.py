"""EVaR for Newton's method, including where it is not smooth.

As its temperature t falls to 0, EVaR becomes the worst loss, which has corners. Holding t above a
floor rounds them off. Most problems never touch the floor; for the others it is lowered as the
steps shorten.
"""

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.entropic.ball import EntropyBall
from cvxport.measures.entropic.tilt import Tilt
from cvxport.measures.models import Corner, Cut, Quadratic, Rows, SmoothModel, Start
from cvxport.measures.outcomes import typical_loss, worst_scenarios

#: With this many scenarios per asset, a sampled Hessian costs Newton's method about one more step.
HESSIAN_ROWS = 100

#: The first floor, as a share of the losses' spread; and the last, as a share of the measure's
#: unit.
FIRST_FLOOR, LAST_FLOOR = 0.2, 1e-10
#: The floor is lowered once a step moves the tilted distribution by less than this.
CALM = 0.3


class TemperedEntropic(SmoothModel):
    def __init__(self, ball: EntropyBall, start: Start) -> None:
        self.ball, self.unit = ball, start.unit
        # It is cooling when the floor has just been lowered.
        self.cooling, self._caution = False, 0.0
        self._x, self._outcomes = start.x, ball.losses.outcomes(start.x)
        self.floor = FIRST_FLOOR * typical_loss(self._outcomes, len(ball.losses), start.unit)
        self._tilt = ball.tilt(self._outcomes, self.floor)

    @property
    def on_floor(self) -> bool:
        return self._tilt.temperature <= self.floor

    def value(self, x: Array) -> float:
        return self._tilt_at(x).value

    def quadratic(self, x: Array) -> Quadratic:
        self._start = tilt = self._tilt_at(x)
        cut, freedom = self.ball.expectation(tilt), 0.0 if self.on_floor else 1 - self._caution
        hessian = self.ball.hessian_of(tilt, cut.slope, x, freedom, HESSIAN_ROWS * len(x) + 10_000)
        return Quadratic(tilt.value, cut, hessian)

    def advance(self, x: Array, whole: bool) -> None:
        tilt = self._tilt_at(x)
        self.cooling = whole and self.on_floor and tilt.distance(self._start) < CALM
        # With t free the measure is flat on the way to t = 0. After trouble, step as if t were
        # fixed.
        self._caution = 1.0 if self.on_floor or not whole else self._caution / 10
        if self.cooling:
            self.floor = max(self.floor / 4, LAST_FLOOR * self.unit)
            self._tilt = self.ball.tilt(self._outcomes, self.floor, tilt.temperature)

    def corner(self, x: Array) -> Corner | None:
        return worst_loss_corner(self.ball, x) if self.cooling else None

    def _tilt_at(self, x: Array) -> Tilt:
        if not np.array_equal(x, self._x):
            self._x, self._outcomes = x, self.ball.losses.outcomes(x)
            self._tilt = self.ball.tilt(self._outcomes, self.floor, self._tilt.temperature)
        return self._tilt


def worst_loss_corner(ball: EntropyBall, x: Array) -> Corner:
    """The scenarios that are worst at x. At t = 0 EVaR is the worst of them.

    Shares of them are a distribution, and give a cut if it is within the entropy budget.
    """
    worst = worst_scenarios(ball.losses.outcomes(x), 4 * len(x) + 50)
    slopes, intercepts = ball.losses.group_sums(
        np.ones(len(worst)), np.arange(len(worst)), len(worst), worst
    )

    def cut(shares: Array) -> Cut | None:
        if not ball.holds(shares, worst):
            return None
        return Cut(shares @ slopes, float(shares @ intercepts))

    return Corner(Rows(slopes, intercepts), cut)
