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

#: The search for the threshold τ stops when a new tangent raises the model by less than this
#: fraction of the size of its terms, which is rounding error.
MIN_TANGENT_GAIN = 1e-15
#: The most cutting-plane steps in the search for the threshold τ.
MAX_THRESHOLD_STEPS = 200


class _Line(NamedTuple):
    """A tangent in τ for one scenario set: τ + Σ weightⱼ (lossⱼ − τ) = intercept + slope · τ."""

    set_index: int
    weights: Array
    intercept: float
    slope: float

    @classmethod
    def of(cls, set_index: int, weights: Array, losses: Array) -> "_Line":
        return cls(set_index, weights, float(weights @ losses), 1 - float(weights.sum()))

    def at(self, threshold: float) -> float:
        return self.intercept + self.slope * threshold


class MixtureTailMean(Measure):
    """min over τ of max over the sets k of τ + penalty · Eₖ[(loss − τ)₊].

    All the sets use the same threshold τ, so this can be above the CVaR of every one of them.
    """

    name = "worst_case_cvar"

    def __init__(self, sets: Sequence[Losses], penalty: float) -> None:
        self.sets = sets
        self.penalty = penalty
        self.conic_size = sum(map(len, sets))

    def cut(self, x: Array) -> Cut:
        """Mix the two tangents that cross at the optimal τ, so that their slope in τ is zero.

        The mixed weights then sum to 1, and so are valid tail weights for a mixture of the sets.
        """
        falling, rising = self._lines_at_minimum([each.at(x) for each in self.sets])
        fraction = min(rising.slope / (rising.slope - falling.slope), 1.0)
        left = self.sets[falling.set_index].combine(falling.weights).slope
        right = self.sets[rising.set_index].combine(rising.weights).slope
        return Cut(fraction * left + (1 - fraction) * right)

    def conic_form(self, x: cp.Expression) -> ConicForm:
        threshold = cp.Variable()
        forms = [each.as_expression(x) for each in self.sets]
        unit = max(scale for _, _, scale in forms)
        excesses = [
            probabilities @ cp.pos(scale / unit * losses - threshold)
            for losses, probabilities, scale in forms
        ]
        return unit * (threshold + self.penalty * cp.max(cp.hstack(excesses))), []

    def complete_model(self) -> Rows:
        """The linear program: minimise τ + m over the excess losses u, the threshold τ, and m."""
        slopes, _, probabilities = zip(*(each.as_rows() for each in self.sets))
        losses = sp.vstack(slopes, format="csr")
        count = losses.shape[0]
        tail_sums = sp.block_diag([self.penalty * p[None, :] for p in probabilities])
        minus_identity = selector(np.arange(count), count, -1.0)
        blocks = [
            [minus_identity, -np.ones((count, 1)), None],  # lossⱼ − uⱼ − τ ≤ 0.
            [minus_identity, None, None],  # −uⱼ ≤ 0.
            [tail_sums, None, -np.ones((len(self.sets), 1))],  # penalty · Eₖ[u] − m ≤ 0.
        ]
        costs = np.append(np.zeros(count), [1.0, 1.0])
        return epigraph(costs, losses, sp.csr_array(sp.bmat(blocks)))

    def lower_model(self, start: Start) -> LowerModel:
        if self.cost_hints().in_memory:
            return Complete(self.complete_model())
        return super().lower_model(start)

    def magnitude(self, sizes: Array) -> float:
        return max(each.magnitude(sizes) for each in self.sets)

    def cost_hints(self) -> Hints:
        return Hints(
            scenarios=self.conic_size,
            in_memory=all(each.in_memory for each in self.sets),
            homogeneous=True,
        )

    def _lines_at_minimum(self, losses: Sequence[Array]) -> tuple[_Line, _Line]:
        """The falling and rising tangents that cross at the optimal τ, by cutting planes in τ."""
        caps = [self.penalty * each.probabilities for each in self.sets]

        def tangent_at(threshold: float) -> _Line:
            lines = [_Line.of(k, caps[k] * (own > threshold), own) for k, own in enumerate(losses)]
            return max(lines, key=lambda line: line.at(threshold))

        # Start with the tangents at τ = −∞, where every scenario is in the tail, and at τ = +∞.
        whole_sets = [_Line.of(k, caps[k], own) for k, own in enumerate(losses)]
        falling = max(whole_sets, key=lambda line: line.intercept)
        rising = _Line.of(0, 0 * caps[0], losses[0])
        for _ in range(MAX_THRESHOLD_STEPS):
            # The tangent at the point where the two lines cross replaces one of them.
            threshold = (falling.intercept - rising.intercept) / (rising.slope - falling.slope)
            line = tangent_at(threshold)
            error = MIN_TANGENT_GAIN * (abs(line.intercept) + abs(threshold))
            if not line.at(threshold) > max(falling.at(threshold), rising.at(threshold)) + error:
                break
            if line.slope > max(falling.slope, 0):
                rising = line
            else:
                falling = line
        return falling, rising


def scenario_sets(measure: Measure) -> Sequence[Losses]:
    """The sets of scenarios that a measure uses: usually one, and several for a mixture.

    There are none for a measure that is based on moments, or for a user's own.
    """
    if isinstance(measure, MixtureTailMean):
        return measure.sets
    losses = getattr(measure, "losses", None)
    return [losses] if isinstance(losses, Losses) else []
