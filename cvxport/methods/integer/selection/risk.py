"""The risk measures of a selection problem, smoothed, with the work kept to the assets that are
held.
"""

import copy
from collections.abc import Sequence
from operator import add
from typing import NamedTuple, cast

import numpy as np

from cvxport.conic.program import Affine
from cvxport.data.checks import Array
from cvxport.data.table import ColumnTable
from cvxport.measures.smoothed import NodeModel, Smoothable, can_smooth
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
        self.parts = [_Part(term, term.measure, to_y) for term in terms if can_smooth(term.measure)]

    def at(self, v: Array, softness: float) -> Local:
        total = Local(0.0, 0.0, 0.0, np.zeros(len(v)))
        for part in self.parts:
            total = Local._make(map(add, total, part.at(v, softness)))
        return total

    def smooth_value(self, v: Array, softness: float) -> float:
        return sum(part.smooth_value(v, softness) for part in self.parts)

    def recentred(self) -> Centres:
        """Those that would make the smoothing exact near the last point that was looked at."""
        return tuple(part.model.next_centre() for part in self.parts)

    def centre_on(self, centres: Centres) -> None:
        for part, centre in zip(self.parts, centres):
            if centre is not None:
                part.model.centre_on(centre.astype(float))

    def hessian(self, index: Array) -> Array:
        """At the last point given to ``at``, in these variables."""
        return sum((part.hessian(index) for part in self.parts), np.zeros((len(index), len(index))))


class _Part:
    """One term, as a function of the node's variables v. Its argument is matrix @ v + offset."""

    def __init__(self, term: Term, measure: Smoothable, to_y: Affine) -> None:
        self.weight = term.price / term.unit
        self.unit = term.unit
        self.matrix = (term.argument.matrix @ to_y.matrix).toarray()
        self.offset = term.argument.at(to_y.offset)
        # With the scenarios stored by columns, a portfolio costs only as much as it holds assets.
        measure = copy.copy(measure)
        measure.losses = copy.copy(measure.losses)
        measure.losses.table = ColumnTable(measure.losses.table.values)
        self.model = cast(NodeModel, measure.smooth_model(term.start()))

    def smooth_value(self, v: Array, softness: float) -> float:
        if self.model.width != softness * self.unit:
            self.model.set_width(softness * self.unit)
        self._x = self.matrix @ v + self.offset
        return self.weight * self.model.value(self._x)

    def at(self, v: Array, softness: float) -> Local:
        smooth = self.smooth_value(v, softness)
        self._cut = self.model.cut(self._x)
        value = self.weight * self.model.exact_value(self._x)
        slope = self.weight * self._cut.slope @ self.matrix
        return Local(value, smooth, self.weight * self._cut.at(self._x), slope)

    def hessian(self, index: Array) -> Array:
        matrix = self.matrix.take(index, axis=1)
        assets = matrix.any(axis=1).nonzero()[0]
        matrix = matrix[assets]
        return (
            self.weight * matrix.T @ self.model.hessian(self._x, self._cut.slope, assets) @ matrix
        )
