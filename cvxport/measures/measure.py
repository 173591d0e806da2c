"""A convex function of a portfolio, and everything that it can offer a method."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Literal, NamedTuple

import cvxpy as cp
import numpy as np

from cvxport.data.checks import Array, one_of
from cvxport.measures.atom import ATOM_TYPES
from cvxport.measures.checked import as_cut, as_finite_cut, as_hessian
from cvxport.measures.cuts import Cuts
from cvxport.measures.losses import Losses
from cvxport.measures.models import Cut, LowerModel, Quadratic, Rows, SmoothModel, Start
from cvxport.measures.registry import ConicForm


class Hints(NamedTuple):
    """What a measure tells the methods, and ``auto``, about itself. Only the last can make a claim false."""

    #: Whether the smooth model converges to the measure itself, so that ``newton`` can finish with it.
    #: None means that it does if the measure has a Hessian or a smooth model of its own.
    smooth: bool | None = None
    #: How many linear pieces the complete model has, such as one per scenario; 0 if there is no such model.
    pieces: int = 0
    #: Whether the conic form is ``"fair"``, ``"slow"`` beside cuts, or ``"prohibitive"`` even as a last resort.
    conic_cost: Literal["fair", "slow", "prohibitive"] = "fair"
    #: Whether all the data can be had at once, as the conic form and the complete model need.
    in_memory: bool = True
    #: How many scenarios the complete model has if they are not separate linear pieces: tied in time, or in a cone.
    scenarios: int = 0
    #: Whether measure(c · x) = c · measure(x) for all c ≥ 0. It lets ``best_ratio`` do with one solve.
    homogeneous: bool = False


class Measure(ABC):
    """A finite convex function of a vector. Calling it on a CVXPY expression gives an atom.

    A measure must have a ``conic_form``, for plain CVXPY, and a ``cut``, for ``benders``. The rest is optional,
    and each part opens a faster method to it: docs/own-measure.md has the list.
    """

    name = "measure"
    #: The hardest cone in the conic form: linear, second-order, exponential, power or semidefinite.
    cone = "linear"
    nonnegative = False
    #: True if the measure never falls when an entry rises, so that its argument may be convex.
    increasing = False
    #: Roughly how many variables the conic form adds.
    conic_size = 0

    @abstractmethod
    def cut(self, x: Array) -> Cut:
        """A tangent plane at x."""

    @abstractmethod
    def conic_form(self, x: cp.Expression) -> ConicForm:
        """A convex expression and constraints; its least value over any new variables is the measure."""

    def value(self, x: Array) -> float:
        return as_cut(self.name, self.cut(x), len(x)).at(x)

    def magnitude(self, sizes: Array) -> float:
        """The rough size of the measure when the entries of x have these sizes and nothing cancels."""
        return float(np.abs(as_cut(self.name, self.cut(sizes), len(sizes)).slope) @ sizes)

    def hessian_at(self, x: Array) -> Array | None:
        """The matrix of second derivatives; None at a kink. A measure that defines it is solved by ``newton``."""
        return None

    def smooth_model(self, start: Start) -> SmoothModel | None:
        """A stand-in for Newton steps. By default it is the measure itself, if that has a Hessian."""
        return _Itself(self) if _has_hessian(self) else None

    def lower_model(self, start: Start) -> LowerModel:
        """A model that lies below the measure and refines itself. By default it is tangent planes."""
        return Cuts(partial(cut_of, self), cut_of(self, start.x), start.unit)

    def complete_model(self) -> Rows:
        """Rows that equal the measure everywhere. It is asked for only if the hints count pieces or scenarios."""
        raise NotImplementedError(f"the hints of {self.name} count its pieces, so it needs a complete_model")

    def cost_hints(self) -> Hints:
        return Hints()

    def __call__(self, x: Any) -> cp.Expression:
        return ATOM_TYPES[one_of(self.cone, "cone", ATOM_TYPES)](x, self)


def cut_of(measure: Measure, x: Array) -> Cut:
    """The measure's cut at x, checked."""
    return as_finite_cut(measure.name, measure.cut(x), len(x))


def hints_for(losses: Losses, **others: Any) -> Hints:
    """The hints of a measure that scales with these losses."""
    return Hints(in_memory=losses.in_memory, homogeneous=losses.offsets is None, **others)


def hints_of(measure: Measure) -> Hints:
    """The measure's hints, with ``smooth`` decided."""
    if (hints := measure.cost_hints()).smooth is not None:
        return hints
    return hints._replace(smooth=_has_hessian(measure) or type(measure).smooth_model is not Measure.smooth_model)


def has_scenario_rows(measure: Measure) -> bool:
    """Whether its pieces are its scenarios, as for CVaR. Gini's are pairs of them, and far too many."""
    return bool((hints := measure.cost_hints()).pieces) and hints.conic_cost == "fair"


def _has_hessian(measure: Measure) -> bool:
    return type(measure).hessian_at is not Measure.hessian_at


class _Itself(SmoothModel):
    """For a measure that is smooth as it is."""

    def __init__(self, measure: Measure) -> None:
        self.measure = measure

    def value(self, x: Array) -> float:
        return self.measure.value(x)

    def quadratic(self, x: Array) -> Quadratic:
        cut = cut_of(self.measure, x)
        return Quadratic(cut.at(x), cut, as_hessian(self.measure.name, self.measure.hessian_at(x), len(x)))
