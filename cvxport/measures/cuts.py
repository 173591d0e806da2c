"""The default lower model of a measure: the maximum of some of its tangent planes (cuts)."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.models import Cut, LowerModel, Rows, Start

#: A cut is dropped once it has been slack for more than this many rounds in a row, plus one round
#: for each entry of x.
MAX_SLACK_ROUNDS = 20
#: The time for which a slack cut is kept grows by one round every this many rounds. In the end no
#: cut is dropped too early, so the cutting-plane method cannot cycle.
ROUNDS_PER_EXTENSION = 10
#: A new cut is added only if it raises the model at x by more than this fraction of the measure's
#: size. A smaller gain is rounding error.
MIN_CUT_GAIN = 1e-13
#: A cut counts as binding if it is within this fraction of the measure's typical size of the
#: highest cut. That is about the accuracy of a numerical solver.
BINDING_TOLERANCE = 1e-7


class Cuts(LowerModel):
    """The lower model maxᵢ (slopeᵢᵀx + interceptᵢ), as in Kelley's cutting-plane method.

    The model starts with the cut ``first``, and gets others from ``cut_at(x)``. ``unit`` is the
    typical size of the measure's values.
    """

    def __init__(self, cut_at: Callable[[Array], Cut], first: Cut, unit: float) -> None:
        self.cut_at = cut_at
        self.unit = unit
        self.slopes = first.slope[None, :]
        self.intercepts = np.array([first.intercept])
        self._slack_rounds = np.zeros(1)  # For each cut, the rounds since it was last binding.
        self._rounds = 0

    def rows(self) -> Rows:
        return Rows(self.slopes, self.intercepts)

    def refine(self, x: Array) -> bool:
        cut = self.cut_at(x)
        value = cut.at(x)
        model_value = np.max(self.slopes @ x + self.intercepts)
        if not value > model_value + MIN_CUT_GAIN * max(abs(value), self.unit):
            return False
        self.add(cut)
        return True

    def add(self, cut: Cut) -> None:
        self.slopes = np.vstack([self.slopes, cut.slope])
        self.intercepts = np.append(self.intercepts, cut.intercept)
        self._slack_rounds = np.append(self._slack_rounds, 0)

    def forget_slack(self, x: Array) -> None:
        self._rounds += 1
        values = self.slopes @ x + self.intercepts
        is_binding = values >= values.max() - BINDING_TOLERANCE * self.unit
        self._slack_rounds = np.where(is_binding, 0, self._slack_rounds + 1)
        allowed = MAX_SLACK_ROUNDS + len(x) + self._rounds // ROUNDS_PER_EXTENSION
        kept = self._slack_rounds <= allowed
        self.slopes = self.slopes[kept]
        self.intercepts = self.intercepts[kept]
        self._slack_rounds = self._slack_rounds[kept]


class Faceted(ABC):
    """A measure that is the maximum of finitely many planes, of which few bind at an optimum."""

    @abstractmethod
    def facets(self, start: Start) -> LowerModel:
        """A lower model that adds several of the planes in each refinement."""
