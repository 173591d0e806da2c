"""The risk measures of a selection problem, smoothed, with the work kept to the assets that are held."""

import copy
from collections.abc import Sequence
from operator import add
from typing import Any, NamedTuple

import numpy as np

from cvxport.atoms.evar import Entropic
from cvxport.conic.program import Affine
from cvxport.data.checks import Array
from cvxport.data.table import ColumnTable
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.hinge.smoothing import smoothed_tail
from cvxport.measures.measure import Measure
from cvxport.methods.shared.master import Term

HESSIAN_ROWS = 1500


class Local(NamedTuple):
    value: float
    smooth: float  # The smoothed value, of which ``slope`` is the gradient.
    cut: float  # The height here of a cut with that slope.
    slope: Array


def is_scenario_risk(measure: Measure) -> bool:
    return isinstance(measure, Hinge | Entropic) and not measure.increasing and measure.losses.in_memory


class Risk:
    """The priced sum of the terms. ``softness`` is the smoothing, as a share of a measure's typical size."""

    def __init__(self, terms: Sequence[Term], to_y: Affine) -> None:
        self.parts = [_Part(term, to_y) for term in terms]

    def at(self, v: Array, softness: float) -> Local:
        total = Local(0.0, 0.0, 0.0, np.zeros(len(v)))
        for part in self.parts:
            total = Local._make(map(add, total, part.at(v, softness)))
        return total

    def smooth_value(self, v: Array, softness: float) -> float:
        return sum(part.weight * part.smoothed(v, softness).value for part in self.parts)

    def hessian(self, index: Array) -> Array | float:
        """At the last point given to ``at``, in these variables."""
        return sum(part.hessian(index) for part in self.parts)


class _Part:
    def __init__(self, term: Term, to_y: Affine) -> None:
        assert isinstance(term.measure, Hinge | Entropic)
        self.measure, self.weight, self.unit = term.measure, term.price / term.unit, term.unit
        self.matrix, self.offset = (term.argument.matrix @ to_y.matrix).toarray(), term.argument.at(to_y.offset)
        self.losses = copy.copy(term.measure.losses)
        self.losses.table = ColumnTable(self.losses.table.values)
        self._v, self._softness, self._likeliest = np.empty(0), 0.0, float(self.losses.probabilities.max())
        self._smoothed: Any = None
        self._curved: tuple[Any, ...] = ()

    def smoothed(self, v: Array, softness: float) -> Any:
        if not np.array_equal(v, self._v):
            self._v, self._x, self._softness = v, self.matrix @ v + self.offset, 0.0
            self._outcomes = self.losses.outcomes(self._x)
            self._threshold = self.measure.threshold(self._outcomes) if isinstance(self.measure, Hinge) else 0.0
        if softness != self._softness:
            self._softness, width = softness, softness * self.unit
            if isinstance(self.measure, Hinge):
                self._smoothed = smoothed_tail(self.measure, self._outcomes, self._threshold, width)
            else:
                self._smoothed = self.measure.tilt(self._outcomes, floor=width)
        return self._smoothed

    def at(self, v: Array, softness: float) -> Local:
        smoothed, width = self.smoothed(v, softness), softness * self.unit
        if isinstance(self.measure, Hinge):
            cut, value = self.losses.total(smoothed.weights), self.measure.value_at(self._outcomes, self._threshold)
            self._curved = smoothed.thinned(HESSIAN_ROWS), smoothed.density, self.measure.floating, False
        else:
            cut, free = self.losses.total(smoothed.weights, smoothed.total), smoothed.temperature > width
            value = smoothed.value if free else self.measure.tilt(self._outcomes).value
            self._curved = smoothed.thinned(4 * HESSIAN_ROWS), 1 / smoothed.temperature, True, free
        return Local._make(
            self.weight * each for each in (value, smoothed.value, cut.at(self._x), cut.slope @ self.matrix)
        )

    def hessian(self, index: Array) -> Array:
        """A multiple of the covariance of the losses' gradients, over the scenarios that have curvature."""
        curved, density, centred, free = self._curved
        ((weights, scenarios),), (outcomes,) = curved.items, self._outcomes.items  # In memory there is one block.
        assets = np.flatnonzero(self.matrix[:, index].any(axis=1))
        matrix = self.matrix[np.ix_(assets, index)]
        rows = (self.losses.centre[assets] - self.losses.table.values[np.ix_(scenarios, assets)]) @ matrix
        weights, values = weights / (weights.sum() or 1.0), outcomes.losses[scenarios]
        if centred:
            rows, values = rows - weights @ rows, values - weights @ values
        hessian = rows.T @ (weights[:, None] * rows)
        if free and (variance := weights @ values**2) > 0:  # EVaR's temperature absorbs moves along the loss.
            along = (weights * values) @ rows
            hessian -= np.outer(along, along) / variance
        if isinstance(self.measure, Hinge):  # A thin ramp leaves directions with no curvature at all.
            lent = (self.losses.unit_sizes[assets] ** 2 @ matrix**2) / max(len(scenarios), 1) ** 2
            hessian += np.diag(lent)
            density = max(density, self.measure.penalty * self._likeliest / (2 * self._softness * self.unit))
        return self.weight * density * hessian
