"""EVaR for Newton's method, including where it is not smooth.

As its temperature t falls to 0, EVaR becomes the worst loss, which has corners. Holding t above a floor
rounds them off. Most problems never touch the floor; for the others it is lowered as the steps shorten.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import rel_entr

from cvxport.atoms.evar import Entropic
from cvxport.conic.solvers.dispatch import solve_program
from cvxport.data.checks import Array
from cvxport.measures.entropic.tilt import Tilt
from cvxport.measures.measure import Quadratic
from cvxport.measures.outcomes import Outcomes, least, spread
from cvxport.methods.shared.master import Master, Rows

#: With this many scenarios per asset, a sampled Hessian costs Newton's method about one more step.
HESSIAN_ROWS = 400


class TemperedEntropic:
    def __init__(self, measure: Entropic, x: Array, unit: float, sharp: bool = False) -> None:
        self.measure, self.unit = measure, unit
        self.cooling, self._caution = False, 0.0  # It is cooling when the floor has just been lowered.
        self._x, self._outcomes = x, measure.losses.outcomes(x)
        typical = spread(self._outcomes, len(measure.losses))
        self.floor = (typical if typical > 1e-6 * unit else unit) * (1e-9 if sharp else 0.2)
        self._tilt = measure.tilt(self._outcomes, self.floor)

    @property
    def on_floor(self) -> bool:
        return self._tilt.temperature <= self.floor

    def value(self, x: Array) -> float:
        return self._tilt_at(x).value

    def quadratic(self, x: Array) -> Quadratic:
        """With C the tilted covariance, the Hessian is C / t, less its part along x when t is free to adjust."""
        tilt = self._tilt_at(x)
        self._start = tilt
        cut = self.measure.expectation(tilt)
        covariance = self.measure.covariance(tilt, cut.slope, HESSIAN_ROWS * len(x) + 10_000)
        along = covariance @ x
        if not self.on_floor and x @ along > 0:
            covariance -= (1 - self._caution) * np.outer(along, along) / (x @ along)
        return Quadratic(tilt.value, cut, covariance / tilt.temperature)

    def advance(self, x: Array, whole: bool) -> None:
        tilt = self._tilt_at(x)
        self.cooling = whole and self.on_floor and tilt.distance(self._start) < 0.3
        # With t free the measure is flat on the way to t = 0. After trouble, step as if t were fixed.
        self._caution = 1.0 if self.on_floor or not whole else self._caution / 10
        if self.cooling:
            self.floor = max(self.floor / 4, 1e-10 * self.unit)
            self._tilt = self.measure.tilt(self._outcomes, self.floor, tilt.temperature)

    def _tilt_at(self, x: Array) -> Tilt:
        if not np.array_equal(x, self._x):
            self._x, self._outcomes = x, self.measure.losses.outcomes(x)
            self._tilt = self.measure.tilt(self._outcomes, self.floor, self._tilt.temperature)
        return self._tilt


def try_worst_loss(master: Master, models: Sequence[Rows], cold: Sequence[int], y: Array) -> None:
    """Finish exactly if the EVaR terms numbered in ``cold`` have t = 0 at the optimum.

    Solve with the worst of the scenarios that are worst at y in their place. That is no relaxation, but its
    multipliers are a distribution over those scenarios. If it is within the entropy budget, the bound holds.
    """
    models, suspects = list(models), {}
    for number in cold:
        measure, x = master.terms[number].measure, master.terms[number].argument.at(y)
        assert isinstance(measure, Entropic)
        worst = least(measure.losses.outcomes(x).map(_possible_gains), 4 * len(x) + 50)
        count = len(worst)
        models[number] = Rows(*measure.losses.group_sums(np.ones(count), np.arange(count), count, worst))
        suspects[number] = measure.losses.probabilities[worst], measure.budget

    assembly = master.assemble(models)
    solution = solve_program(assembly.program.relaxed(), master.search.seconds_left)
    if not solution.has_point:
        return
    master.offer(solution.y)
    for number, (probabilities, budget) in suspects.items():
        weights = np.maximum(solution.z[assembly.cut_rows[number]], 0) if len(probabilities) > 1 else np.ones(1)
        if weights.sum() > 1e-12 and rel_entr(weights / weights.sum(), probabilities).sum() > budget + 1e-12:
            return
    master.prove(solution)


def _possible_gains(block: Outcomes) -> tuple[Array, Array]:
    possible = np.flatnonzero(block.probabilities)
    return -block.losses[possible], block.start + possible
