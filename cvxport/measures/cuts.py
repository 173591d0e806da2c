"""The lower model that every measure has: the highest of some tangent planes."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from cvxport.data.checks import Array
from cvxport.measures.models import Cut, LowerModel, Rows, Start

#: A cut that has been slack for this many rounds is dropped. The wait grows, so a method cannot
#: cycle.
PATIENCE = 20
#: A new cut must be higher than the old ones by this share of the measure, which is more than
#: rounding error.
LEAST_GAIN = 1e-13
#: A cut this near the highest, as a share of the measure's unit, binds as far as a solver can tell.
BINDING = 1e-7


class Cuts(LowerModel):
    """Starts with the cut ``first``, and gets more from ``cut_at``."""

    def __init__(self, cut_at: Callable[[Array], Cut], first: Cut, unit: float) -> None:
        self.cut_at, self.unit = cut_at, unit
        self.slopes, self.intercepts = first.slope[None, :], np.array([first.intercept])
        self._idle, self._rounds = np.zeros(1), 0

    def rows(self) -> Rows:
        return Rows(self.slopes, self.intercepts)

    def refine(self, x: Array) -> bool:
        cut = self.cut_at(x)
        height = cut.at(x)
        if not height > np.max(self.slopes @ x + self.intercepts) + LEAST_GAIN * max(
            abs(height), self.unit
        ):
            return False
        self.add(cut)
        return True

    def add(self, cut: Cut) -> None:
        self.slopes = np.vstack([self.slopes, cut.slope])
        self.intercepts, self._idle = (
            np.append(self.intercepts, cut.intercept),
            np.append(self._idle, 0),
        )

    def forget_slack(self, x: Array) -> None:
        heights = self.slopes @ x + self.intercepts
        self._rounds += 1
        self._idle = np.where(heights >= heights.max() - BINDING * self.unit, 0, self._idle + 1)
        kept = self._idle <= PATIENCE + len(x) + self._rounds // 10
        self.slopes, self.intercepts, self._idle = (
            self.slopes[kept],
            self.intercepts[kept],
            self._idle[kept],
        )


class Faceted(ABC):
    """A measure that is the highest of finitely many planes, few of which bind, and that finds
    several at a time.
    """

    @abstractmethod
    def facets(self, start: Start) -> LowerModel: ...
