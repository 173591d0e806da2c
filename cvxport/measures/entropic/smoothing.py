"""EVaR smoothed by a lower bound, or *floor*, on its temperature t.

EVaR is the minimum over t of t · (log E exp(loss / t) + budget). As t falls to 0 this becomes the
worst loss, which has kinks. The smoothing ``width`` of this model is the floor on t. In most
problems the floor is never active; in the others it is lowered as Newton's steps shorten.
"""

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.entropic.ball import EntropyBall
from cvxport.measures.entropic.tilt import Tilt
from cvxport.measures.models import Corner, Cut, Quadratic, Rows, Start
from cvxport.measures.outcomes import worst_scenarios
from cvxport.measures.smoothed import NodeModel

#: The Hessian is estimated from a sample of about this many scenarios for each asset, plus
#: BASE_HESSIAN_SCENARIOS. The sampling error costs Newton's method about one more step.
HESSIAN_SCENARIOS_PER_ASSET = 100
#: How many scenarios are sampled for the Hessian in addition to those counted per asset.
BASE_HESSIAN_SCENARIOS = 10_000
#: The initial lower bound on EVaR's temperature t, as a fraction of the losses' standard deviation.
INITIAL_FLOOR = 0.2
#: The smallest lower bound on EVaR's temperature t, as a fraction of the measure's typical size.
MIN_FLOOR = 1e-10
#: Each time that the lower bound on the temperature is reduced, it is divided by this factor.
FLOOR_REDUCTION = 4
#: The lower bound on the temperature is reduced only after a Newton step that changes the
#: worst-case distribution by less than this, in the 1-norm.
MAX_DISTRIBUTION_CHANGE = 0.3
#: Each full Newton step divides the damping by this factor. A damping of 1 uses the Hessian for a
#: fixed temperature, which gives shorter steps; a damping of 0 uses the exact Hessian.
DAMPING_DECAY = 10
#: Where EVaR equals the worst loss, it is modelled by this many worst scenarios for each asset,
#: plus BASE_CORNER_SCENARIOS. At a vertex, about one scenario for each asset ties for the worst.
CORNER_SCENARIOS_PER_ASSET = 4
#: How many of the worst scenarios are kept in addition to those counted per asset.
BASE_CORNER_SCENARIOS = 50


class SmoothedEntropic(NodeModel):
    """EVaR or RLVaR, minimised only over the temperatures t ≥ ``width``."""

    def __init__(self, ball: EntropyBall, start: Start) -> None:
        super().__init__(ball.losses, start, INITIAL_FLOOR)
        self.ball = ball
        self._least_width = MIN_FLOOR * start.unit
        self._temperature = 0.0  # The last optimal t, from which the next search for t starts.
        self._floor_was_lowered = False  # Whether the last step lowered the floor on t.
        self._damping = 0.0  # Blends the exact Hessian (0) with the Hessian for a fixed t (1).

    def exact_value(self, x: Array) -> float:
        return self.ball.tilt(self.outcomes(x)).value if self._on_floor(x) else self.value(x)

    def cut(self, x: Array) -> Cut:
        return self.ball.expectation(self.at(x))

    def hessian(self, x: Array, slope: Array, assets: Array | slice) -> Array:
        freedom = 0.0 if self._on_floor(x) else 1 - self._damping
        rows = HESSIAN_SCENARIOS_PER_ASSET * len(x[assets]) + BASE_HESSIAN_SCENARIOS
        return self.ball.hessian_of(self.at(x), slope, x, freedom, assets, rows)

    def quadratic(self, x: Array) -> Quadratic:
        self._before_step = self.at(x)
        return super().quadratic(x)

    def advance(self, x: Array, whole: bool) -> None:
        on_floor = self._on_floor(x)
        # The exact Hessian has no curvature along x, so steps can overshoot towards t = 0. After
        # a shortened step, or one that ends on the floor, use the Hessian for a fixed t.
        self._damping = 1.0 if on_floor or not whole else self._damping / DAMPING_DECAY
        self._floor_was_lowered = False
        if whole and on_floor and self.at(x).distance(self._before_step) < MAX_DISTRIBUTION_CHANGE:
            self._floor_was_lowered = True
            self.set_width(max(self.width / FLOOR_REDUCTION, self._least_width))

    def corner(self, x: Array) -> Corner | None:
        return worst_loss_corner(self.ball, x) if self._floor_was_lowered else None

    def _smooth(self, outcomes: Blocks) -> Tilt:
        tilt = self.ball.tilt(outcomes, self.width, self._temperature)
        self._temperature = tilt.temperature
        return tilt

    def _on_floor(self, x: Array) -> bool:
        return self.at(x).temperature <= self.width


def worst_loss_corner(ball: EntropyBall, x: Array) -> Corner:
    """A model of EVaR near x for temperature t = 0: the maximum of the worst scenarios' losses.

    Its multipliers are a distribution, which gives a valid cut if it is within the entropy budget.
    """
    wanted = CORNER_SCENARIOS_PER_ASSET * len(x) + BASE_CORNER_SCENARIOS
    worst = worst_scenarios(ball.losses.outcomes(x), wanted)
    count = len(worst)
    slopes, intercepts = ball.losses.group_sums(np.ones(count), np.arange(count), count, worst)

    def cut(distribution: Array) -> Cut | None:
        if not ball.contains(distribution, worst):
            return None
        return Cut(distribution @ slopes, float(distribution @ intercepts))

    return Corner(Rows(slopes, intercepts), cut)
