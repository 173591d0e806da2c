"""The risk measures of a selection problem, smoothed, with the work kept to the assets that are
held.
"""

from collections.abc import Sequence
from operator import add
from typing import NamedTuple

import numpy as np

from cvxport.conic.program import Affine
from cvxport.data.checks import Array
from cvxport.measures.softened import Softened, can_soften
from cvxport.methods.master import Term

Centres = tuple[Array | None, ...]


class Local(NamedTuple):
    value: float
    smooth: float  # The smoothed value, of which ``slope`` is the gradient.
    cut: float  # The height here of a cut with that slope.
    slope: Array


class Risk:
    """The priced sum of the terms. ``softness`` is the smoothing, as a share of a measure's typical
    size.
    """

    def __init__(self, terms: Sequence[Term], to_y: Affine) -> None:
        self.parts = [
            _Part(term, term.measure.softened(), to_y) for term in terms if can_soften(term.measure)
        ]

    def at(self, v: Array, softness: float) -> Local:
        total = Local(0.0, 0.0, 0.0, np.zeros(len(v)))
        for part in self.parts:
            total = Local._make(map(add, total, part.at(v, softness)))
        return total

    def smooth_value(self, v: Array, softness: float) -> float:
        return sum(part.smooth_value(v, softness) for part in self.parts)

    def recentred(self) -> Centres:
        """Those that would make the smoothing exact near the last point that was looked at."""
        return tuple(part.model.recentred() for part in self.parts)

    def centre_on(self, centres: Centres) -> None:
        for part, centre in zip(self.parts, centres):
            if centre is not None:
                part.model.centre, part.softness = centre.astype(float), 0.0

    def hessian(self, index: Array) -> Array:
        """At the last point given to ``at``, in these variables."""
        return sum((part.hessian(index) for part in self.parts), np.zeros((len(index), len(index))))


class _Part:
    def __init__(self, term: Term, model: Softened, to_y: Affine) -> None:
        self.model, self.weight, self.unit = model, term.price / term.unit, term.unit
        self.matrix, self.offset = (
            (term.argument.matrix @ to_y.matrix).toarray(),
            term.argument.at(to_y.offset),
        )
        self._v, self.softness = np.empty(0), 0.0

    def smooth_value(self, v: Array, softness: float) -> float:
        if not np.array_equal(v, self._v):
            self._v, self._x, self.softness = v, self.matrix @ v + self.offset, 0.0
            self.model.move_to(self._x)
        if softness != self.softness:
            self.softness, self._smooth = (
                softness,
                self.weight * self.model.soften(softness * self.unit),
            )
        return self._smooth

    def at(self, v: Array, softness: float) -> Local:
        smooth, (value, cut) = self.smooth_value(v, softness), self.model.value_and_cut()
        return Local(
            self.weight * value,
            smooth,
            self.weight * cut.at(self._x),
            self.weight * cut.slope @ self.matrix,
        )

    def hessian(self, index: Array) -> Array:
        matrix = self.matrix.take(index, axis=1)
        assets = matrix.any(axis=1).nonzero()[0]
        matrix = matrix[assets]
        return self.weight * matrix.T @ self.model.hessian(assets) @ matrix
