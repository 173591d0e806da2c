"""The worst CVaR over all mixtures of several sets of scenarios (Zhu and Fukushima, 2009)."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array
from cvxport.data.sparse import selector
from cvxport.measures.losses import Losses
from cvxport.measures.measure import Hints, Measure
from cvxport.measures.models import Complete, Cut, LowerModel, Rows, Start, epigraph

#: The search for the threshold ends at this share of the terms, which is rounding error, or after
#: this many lines.
ROUNDING, MOST_LINES = 1e-15, 200


class _Line(NamedTuple):
    """τ + Σ weights · (loss − τ) over the scenarios of one set, as intercept + slope · τ."""

    number: int
    weights: Array
    intercept: float
    slope: float

    @classmethod
    def of(cls, number: int, weights: Array, losses: Array) -> "_Line":
        return cls(number, weights, float(weights @ losses), 1 - float(weights.sum()))

    def at(self, threshold: float) -> float:
        return self.intercept + self.slope * threshold


class MixtureTailMean(Measure):
    """min over τ of the highest, among the sets, of τ + penalty · E[(loss − τ)₊].

    The sets share the threshold τ, so this can be above the CVaR of each of them.
    """

    name = "worst_case_cvar"

    def __init__(self, sets: Sequence[Losses], penalty: float) -> None:
        self.sets, self.penalty, self.conic_size = sets, penalty, sum(map(len, sets))

    def cut(self, x: Array) -> Cut:
        """The lines on either side of the best τ, mixed so as to be level, are the tail weights of
        one mixture.
        """
        falling, rising = self._lines_at_minimum([each.at(x) for each in self.sets])
        share = min(rising.slope / (rising.slope - falling.slope), 1.0)
        left, right = (
            self.sets[line.number].combine(line.weights).slope for line in (falling, rising)
        )
        return Cut(share * left + (1 - share) * right)

    def conic_form(self, x: cp.Expression) -> ConicForm:
        threshold, forms = cp.Variable(), [each.in_full(x) for each in self.sets]
        unit = max(scale for _, _, scale in forms)
        excesses = [
            chances @ cp.pos(scale / unit * losses - threshold) for losses, chances, scale in forms
        ]
        return unit * (threshold + self.penalty * cp.max(cp.hstack(excesses))), []

    def complete_model(self) -> Rows:
        """The new variables are each scenario's excess over τ, then τ, then the highest of the
        sets' tail sums.
        """
        slopes, _, chances = zip(*(each.one_by_one() for each in self.sets))
        losses, tails = (
            sp.vstack(slopes, format="csr"),
            sp.block_diag([self.penalty * p[None, :] for p in chances]),
        )
        count = losses.shape[0]
        less_excess, less_one = (
            selector(np.arange(count), count, -1.0),
            -np.ones((count + len(chances), 1)),
        )
        blocks = [
            [less_excess, less_one[:count], None],
            [less_excess, None, None],
            [tails, None, less_one[count:]],
        ]
        costs = np.append(np.zeros(count), [1.0, 1.0])
        return epigraph(costs, losses, sp.csr_array(sp.bmat(blocks)))

    def lower_model(self, start: Start) -> LowerModel:
        return (
            Complete(self.complete_model())
            if self.cost_hints().in_memory
            else super().lower_model(start)
        )

    def magnitude(self, sizes: Array) -> float:
        return max(each.magnitude(sizes) for each in self.sets)

    def cost_hints(self) -> Hints:
        return Hints(
            scenarios=self.conic_size,
            in_memory=all(each.in_memory for each in self.sets),
            homogeneous=True,
        )

    def _lines_at_minimum(self, losses: Sequence[Array]) -> tuple[_Line, _Line]:
        """Cutting planes in τ alone: the highest line where the last two cross takes the place of
        one of them.
        """
        caps = [self.penalty * each.probabilities for each in self.sets]

        def highest(threshold: float) -> _Line:
            lines = (
                _Line.of(k, caps[k] * (each > threshold), each) for k, each in enumerate(losses)
            )
            return max(lines, key=lambda line: line.at(threshold))

        falling = max(
            (_Line.of(k, caps[k], each) for k, each in enumerate(losses)),
            key=lambda line: line.intercept,
        )
        rising = _Line.of(0, 0 * caps[0], losses[0])
        for _ in range(MOST_LINES):
            threshold = (falling.intercept - rising.intercept) / (rising.slope - falling.slope)
            line = highest(threshold)
            error = ROUNDING * (abs(line.intercept) + abs(threshold))
            if not line.at(threshold) > max(falling.at(threshold), rising.at(threshold)) + error:
                break
            falling, rising = (
                (falling, line) if line.slope > max(falling.slope, 0) else (line, rising)
            )
        return falling, rising


def scenario_sets(measure: Measure) -> Sequence[Losses]:
    """Those that it reads: several for a mixture, and none for a measure of moments or of a user's
    own.
    """
    if isinstance(measure, MixtureTailMean):
        return measure.sets
    return [losses] if isinstance(losses := getattr(measure, "losses", None), Losses) else []
