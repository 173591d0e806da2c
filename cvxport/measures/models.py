"""What a measure can offer in its own place: models that lie below it, and models that are smooth."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cvxport.data.checks import Array


class Cut(NamedTuple):
    """The affine function x ↦ slope @ x + intercept, which is nowhere above the measure."""

    slope: Array
    intercept: float = 0.0

    def at(self, x: Array) -> float:
        return float(self.slope @ x + self.intercept)


class Curved(NamedTuple):
    """Says that the last ``size`` limits of some rows are not compared with 0 one by one.

    With their signs reversed they are a number h and a vector v, and ‖v‖ ≤ h; or, given ``probabilities``,
    Σ pⱼ exp(−vⱼ / h) ≤ 1.
    """

    size: int
    probabilities: Array | None = None


class Rows(NamedTuple):
    """Constraints that every value of the measure meets. With new variables u, they say that

        measure(x) ≥ slopes @ x + intercepts + costs @ u    (each row),
        0 ≥ limits @ x + limit_offsets + limit_costs @ u,
        measure(x) ≥ ‖F @ x‖ for each F in norms.

    All of it, u included, is in the units of the measure. The matrices may be sparse. ``slopes`` and ``limits``
    have a column for each entry of x, and ``limit_costs`` one for each of u. With no ``costs`` there are no limits.
    """

    slopes: Any
    intercepts: Array
    costs: Array = np.empty(0)
    limits: Any = None
    limit_offsets: Array = np.empty(0)
    limit_costs: Any = None
    norms: tuple[Array, ...] = ()
    curved: Curved | None = None

    @classmethod
    def of(cls, cut: Cut) -> "Rows":
        return cls(cut.slope[None, :], np.array([cut.intercept]))


class Quadratic(NamedTuple):
    """A smooth model near one point. The cut has the model's slope, and lies below the true measure."""

    value: float
    cut: Cut
    hessian: Array


class Start(NamedTuple):
    """Where a method starts, for a measure to build its model there."""

    x: Array
    #: The rough size of the measure's values.
    unit: float
    #: How many of the measure's pieces to treat one by one.
    band: int = 0
    #: Whether x is thought to be near the optimum.
    is_warm: bool = False


class LowerModel(ABC):
    """A function that is nowhere above the measure, is cheap to optimise, and can be made exact at any point."""

    @abstractmethod
    def rows(self) -> Rows:
        """The model as it stands."""

    @abstractmethod
    def refine(self, x: Array) -> bool:
        """Become exact at x, and tell whether that changed anything."""

    def forget_slack(self, x: Array) -> None:  # noqa: B027
        """Drop what has long played no part. x solves the last subproblem."""


class Complete(LowerModel):
    """A lower model that is the measure itself."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows

    def rows(self) -> Rows:
        return self._rows

    def refine(self, x: Array) -> bool:
        return False


class Corner(NamedTuple):
    """Planes whose highest is the measure near a kink, though elsewhere they need not lie below it.

    ``cut`` turns shares of the planes, which sum to 1, into a true cut; or into None if they give none.
    """

    rows: Rows
    cut: Callable[[Array], Cut | None]


class SmoothModel(ABC):
    """A twice differentiable stand-in for a measure, which may come closer to it as the steps shorten."""

    #: Whether further Newton steps would tell a lower model nothing new about where the optimum is.
    is_settled = True

    @abstractmethod
    def value(self, x: Array) -> float: ...

    @abstractmethod
    def quadratic(self, x: Array) -> Quadratic: ...

    def advance(self, x: Array, whole: bool) -> None:  # noqa: B027
        """Take note that the last step ended at x, and whether it was taken whole or cut short."""

    def corner(self, x: Array) -> Corner | None:
        """The kink that the steps seem to be heading for, if any."""
        return None
