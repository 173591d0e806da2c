"""A smooth model for a tree search, which visits thousands of portfolios that each hold only a few
assets.
"""

import copy
from abc import ABC, abstractmethod
from typing import TypeGuard

import numpy as np

from cvxport.data.checks import Array
from cvxport.data.table import ColumnTable
from cvxport.measures.losses import Losses
from cvxport.measures.measure import Measure
from cvxport.measures.models import Cut


class Softened(ABC):
    """A measure of scenarios with its kinks rounded over a ``width`` that the search chooses.

    Unlike a ``SmoothModel`` it does only the work for the assets held, and keeps nothing from node
    to node but its ``centre``, which the search saves and restores.
    """

    centre: Array | None = None

    def __init__(self, losses: Losses) -> None:
        self.losses = copy.copy(losses)
        self.losses.table = ColumnTable(losses.table.values)

    @abstractmethod
    def move_to(self, x: Array) -> None:
        """Work out the losses at x, for the calls that follow."""

    @abstractmethod
    def soften(self, width: float) -> float:
        """Round the kinks over this width of loss, and give the value that results."""

    @abstractmethod
    def value_and_cut(self) -> tuple[float, Cut]:
        """The true value, and the cut that has the rounded measure's slope."""

    @abstractmethod
    def hessian(self, assets: Array) -> Array:
        """The rounded measure's Hessian in these assets alone."""

    def recentred(self) -> Array | None:
        """A ``centre`` that makes the rounding exact near the last point; None if only a smaller
        width does.
        """
        return None

    def gradients(self, scenarios: Array, assets: Array) -> Array:
        return self.losses.centre[assets] - self.losses.table.values[np.ix_(scenarios, assets)]


class Softenable(Measure):
    """A measure of ``losses`` that has such a model."""

    losses: Losses

    @abstractmethod
    def softened(self) -> Softened: ...


def can_soften(measure: Measure) -> TypeGuard[Softenable]:
    """It takes a table of scenarios in memory."""
    return isinstance(measure, Softenable) and measure.losses.in_memory and not measure.increasing
