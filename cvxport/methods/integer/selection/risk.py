"""The smoothed risk measures in the objective of a problem of choosing k assets."""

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

#: For each risk measure, the multipliers that its smoothing is centred on, as in the method of
#: multipliers. The entry is None for a measure whose smoothing has no such centre.
Centres = tuple[Array | None, ...]


class RiskAtPoint(NamedTuple):
    """The risk at one point, with a cut (a linear lower bound on the true risk) made there."""

    #: The true risk, without smoothing.
    value: float
    #: The smoothed risk, which Newton's method minimises.
    smooth_value: float
    #: The value of the cut at this point. It is at most the true risk.
    cut_value: float
    #: The gradient of the smoothed risk, which is also the slope of the cut.
    slope: Array


class Risk:
    """The weighted sum of the objective's risk measures, as a function of a node's variables v.

    ``smoothing`` is the width of the smoothing interval, as a fraction of a measure's typical size.
    """

    def __init__(self, terms: Sequence[Term], to_y: Affine) -> None:
        self.terms = [
            _SmoothedTerm(term, term.measure, to_y) for term in terms if can_smooth(term.measure)
        ]

    def at(self, v: Array, smoothing: float) -> RiskAtPoint:
        total = RiskAtPoint(0.0, 0.0, 0.0, np.zeros(len(v)))
        for term in self.terms:
            total = RiskAtPoint._make(map(add, total, term.at(v, smoothing)))
        return total

    def smooth_value(self, v: Array, smoothing: float) -> float:
        return sum(term.smooth_value(v, smoothing) for term in self.terms)

    def next_centres(self) -> Centres:
        """The multipliers that make the smoothing more exact near the last point evaluated."""
        return tuple(term.model.next_centre() for term in self.terms)

    def centre_on(self, centres: Centres) -> None:
        for term, centre in zip(self.terms, centres):
            if centre is not None:
                term.model.centre_on(centre.astype(float))

    def hessian(self, index: Array) -> Array:
        """The smoothed risk's Hessian in v[index], at the last point given to ``at``."""
        return sum((term.hessian(index) for term in self.terms), np.zeros((len(index), len(index))))


class _SmoothedTerm:
    """One term of the risk: weight · measure(matrix @ v + offset)."""

    def __init__(self, term: Term, measure: Smoothable, to_y: Affine) -> None:
        self.weight = term.weight / term.unit
        self.unit = term.unit
        self.matrix = (term.argument.matrix @ to_y.matrix).toarray()
        self.offset = term.argument.at(to_y.offset)
        # Store the scenarios by column, so that computing a portfolio's losses reads only the
        # assets that it holds. The copies leave the user's measure unchanged.
        measure = copy.copy(measure)
        measure.losses = copy.copy(measure.losses)
        measure.losses.table = ColumnTable(measure.losses.table.values)
        self.model = cast(NodeModel, measure.smooth_model(term.start()))

    def smooth_value(self, v: Array, smoothing: float) -> float:
        if self.model.width != smoothing * self.unit:
            self.model.set_width(smoothing * self.unit)
        self._x = self.matrix @ v + self.offset
        return self.weight * self.model.value(self._x)

    def at(self, v: Array, smoothing: float) -> RiskAtPoint:
        smooth_value = self.smooth_value(v, smoothing)
        self._cut = self.model.cut(self._x)
        value = self.weight * self.model.exact_value(self._x)
        slope = self.weight * self._cut.slope @ self.matrix
        return RiskAtPoint(value, smooth_value, self.weight * self._cut.at(self._x), slope)

    def hessian(self, index: Array) -> Array:
        matrix = self.matrix.take(index, axis=1)
        assets = matrix.any(axis=1).nonzero()[0]
        matrix = matrix[assets]
        hessian = self.model.hessian(self._x, self._cut.slope, assets)
        return self.weight * matrix.T @ hessian @ matrix
