"""EVaR smoothed by a floor under its temperature t.

As t falls to 0, EVaR becomes the worst loss, which has kinks. The width of this model is the least
t allowed. Most problems never touch that floor; for the others it is lowered as the steps shorten.
"""

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.entropic.ball import EntropyBall
from cvxport.measures.entropic.tilt import Tilt
from cvxport.measures.models import Corner, Cut, Quadratic, Rows, Start
from cvxport.measures.outcomes import worst_scenarios
from cvxport.measures.smoothed import NodeModel

#: The Hessian is estimated from about this many scenarios for each asset,
HESSIAN_ROWS_PER_ASSET = 100
#: and this many more. That costs Newton's method about one more step.
HESSIAN_ROWS = 10_000
#: The first floor, over the losses' spread.
FIRST_FLOOR = 0.2
#: The last floor, over the measure's unit.
LAST_FLOOR = 1e-10
#: The floor is lowered once a step moves the tilted distribution by less than this.
CALM = 0.3


class SmoothedEntropic(NodeModel):
    def __init__(self, ball: EntropyBall, start: Start) -> None:
        super().__init__(ball.losses, start, FIRST_FLOOR)
        self.ball = ball
        self._least_width = LAST_FLOOR * start.unit
        self._temperature = 0.0  # The last one found. The next search starts from it.
        self._is_cooling = False  # Whether the floor has just been lowered.
        self._caution = 0.0  # From 0, where the Hessian lets t adjust, to 1, where t is fixed.

    def exact_value(self, x: Array) -> float:
        return self.ball.tilt(self.outcomes(x)).value if self._on_floor(x) else self.value(x)

    def cut(self, x: Array) -> Cut:
        return self.ball.expectation(self.at(x))

    def hessian(self, x: Array, slope: Array, assets: Array | slice) -> Array:
        freedom = 0.0 if self._on_floor(x) else 1 - self._caution
        rows = HESSIAN_ROWS_PER_ASSET * len(x[assets]) + HESSIAN_ROWS
        return self.ball.hessian_of(self.at(x), slope, x, freedom, assets, rows)

    def quadratic(self, x: Array) -> Quadratic:
        self._before_step = self.at(x)
        return super().quadratic(x)

    def advance(self, x: Array, whole: bool) -> None:
        on_floor = self._on_floor(x)
        self._is_cooling = whole and on_floor and self.at(x).distance(self._before_step) < CALM
        # With t free the measure is flat on the way to t = 0. After trouble, step as if t were
        # fixed.
        self._caution = 1.0 if on_floor or not whole else self._caution / 10
        if self._is_cooling:
            self.set_width(max(self.width / 4, self._least_width))

    def corner(self, x: Array) -> Corner | None:
        return worst_loss_corner(self.ball, x) if self._is_cooling else None

    def _smooth(self, outcomes: Blocks) -> Tilt:
        tilt = self.ball.tilt(outcomes, self.width, self._temperature)
        self._temperature = tilt.temperature
        return tilt

    def _on_floor(self, x: Array) -> bool:
        return self.at(x).temperature <= self.width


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
