"""``Measure``, the base class of all risk measures, and the questions that methods ask of one."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Literal, NamedTuple

import cvxpy as cp
import numpy as np

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array, one_of
from cvxport.measures.atom import ATOM_TYPES
from cvxport.measures.checked import as_cut, as_finite_cut, as_hessian
from cvxport.measures.cuts import Cuts
from cvxport.measures.losses import Losses
from cvxport.measures.models import Cut, LowerModel, Quadratic, Rows, SmoothModel, Start

#: A low estimate of the peak memory of a solve, in bytes for each variable that a conic form adds.
#: It was measured at 450 to 3,500 bytes, depending on the kind of cone.
BYTES_PER_VARIABLE = 400
#: A low estimate of the peak memory of a solve, in bytes for each entry of the scenario matrix,
#: which is copied in compiling and factoring. It was measured at 240 bytes with Clarabel.
BYTES_PER_ENTRY = 100
#: In estimating the size of a conic form, one exponential cone counts as this many linear rows.
ROWS_PER_EXPONENTIAL_CONE = 3


class Hints(NamedTuple):
    """What a measure tells the methods, and ``auto``, about itself.

    ``Measure.cost_hints`` returns it. Only ``homogeneous`` can make a claim false.

    Attributes
    ----------
    smooth : bool or None
        Whether the smooth model converges to the measure itself, so that ``newton`` can finish with
        it. None means that it does if the measure has a Hessian or a smooth model of its own.
    pieces : int
        How many linear pieces the complete model has, such as one per scenario; 0 if there is no
        such model.
    conic_cost : str
        Whether the conic form is ``"fair"``, ``"slow"`` beside cuts, or ``"prohibitive"`` even as a
        last resort.
    in_memory : bool
        Whether all the data can be had at once, as the conic form and the complete model need.
    scenarios : int
        How many scenarios the complete model has if they are not separate linear pieces: tied in
        time, or in a cone.
    homogeneous : bool
        Whether measure(c · x) = c · measure(x) for all c ≥ 0. It lets ``best_ratio`` do with one
        solve.

    Examples
    --------
    >>> hints = cx.cvar(cx.Weights(1), [[0.02], [-0.01], [0.03]]).measure.cost_hints()
    >>> hints.pieces, hints.homogeneous
    (3, True)
    """

    smooth: bool | None = None
    pieces: int = 0
    conic_cost: Literal["fair", "slow", "prohibitive"] = "fair"
    in_memory: bool = True
    scenarios: int = 0
    homogeneous: bool = False


class Measure(ABC):
    """The base class for a risk measure of your own.

    A measure is a finite convex function of a vector. Calling it on a CVXPY expression gives an
    atom. It must have a ``conic_form``, for plain CVXPY, and a ``cut``, for ``benders``. The rest
    is optional, and each part opens a faster method to it: :doc:`/own-measure` has the list. A
    bound is only as true as the cuts and rows that you give.

    Attributes
    ----------
    name : str
        What messages call it.
    cone : str
        The hardest cone in the conic form: ``"linear"``, which is the default, ``"second-order"``,
        ``"exponential"``, ``"power"`` or ``"semidefinite"``.
    nonnegative : bool
        True if the measure is never negative, so that it can be squared.
    increasing : bool
        True if the measure never falls when an entry rises, so that its argument may be convex.
    conic_size : int
        Roughly how many variables the conic form adds.

    Examples
    --------
    >>> class WorstLoss(cx.Measure):
    ...     def __init__(self, returns):
    ...         self.losses = -np.asarray(returns)
    ...
    ...     def conic_form(self, x):
    ...         return cp.max(self.losses @ x), []
    ...
    ...     def cut(self, x):
    ...         return cx.Cut(self.losses[np.argmax(self.losses @ x)])
    >>> risk, w = WorstLoss([[-0.04, 0.01], [0.02, -0.03], [0.03, 0.02]]), cx.Weights(["A", "B"])
    >>> result = cx.solve(cp.Problem(cp.Minimize(risk(w)), [cp.sum(w) == 1, w >= 0]), "benders")
    >>> result[w].round(3).to_dict(), round(result.value, 4)
    ({'A': 0.4, 'B': 0.6}, 0.01)
    """

    name = "measure"
    cone = "linear"
    nonnegative = False
    increasing = False
    conic_size = 0

    @abstractmethod
    def cut(self, x: Array) -> Cut:
        """A tangent plane at x, which must be nowhere above the measure.

        Parameters
        ----------
        x : ndarray
            Any vector, feasible or not.
        """

    @abstractmethod
    def conic_form(self, x: cp.Expression) -> ConicForm:
        """A convex expression and a list of constraints; its least value over any new variables is
        the measure.

        Parameters
        ----------
        x : cvxpy.Expression
            The measure's argument, a vector.
        """

    def value(self, x: Array) -> float:
        """The measure at x. By default it is the height of the cut there.

        Parameters
        ----------
        x : ndarray
            Any vector.
        """
        return as_cut(self.name, self.cut(x), len(x)).at(x)

    def magnitude(self, sizes: Array) -> float:
        """The rough size of the measure when nothing cancels. It sets units, and the yardstick for
        an error.

        Parameters
        ----------
        sizes : ndarray
            The size of each entry of x.
        """
        return float(np.abs(as_cut(self.name, self.cut(sizes), len(sizes)).slope) @ sizes)

    def hessian_at(self, x: Array) -> Array | None:
        """The matrix of second derivatives; None at a kink. A measure that defines it is solved by
        ``newton``.

        Parameters
        ----------
        x : ndarray
            Any vector.
        """
        return None

    def smooth_model(self, start: Start) -> SmoothModel | None:
        """A stand-in for Newton steps. By default it is the measure itself if that has a Hessian,
        and otherwise None.

        Parameters
        ----------
        start : Start
            Where the method starts.
        """
        return _Itself(self) if _has_hessian(self) else None

    def lower_model(self, start: Start) -> LowerModel:
        """A model that lies below the measure and refines itself. By default it is tangent planes.

        Parameters
        ----------
        start : Start
            Where the method starts.
        """
        return Cuts(partial(cut_of, self), cut_of(self, start.x), start.unit)

    def complete_model(self) -> Rows:
        """Rows that equal the measure everywhere. It is asked for only if the hints count pieces or
        scenarios.
        """
        raise NotImplementedError(
            f"the hints of {self.name} count its pieces, so it needs a complete_model"
        )

    def cost_hints(self) -> Hints:
        """What the methods should know of this measure. By default it is ``Hints()``."""
        return Hints()

    def _with_the_same_zeros(self) -> "Measure | None":
        """A piecewise linear measure that is zero at exactly the same x as this one.

        None if there is none, or if this measure is piecewise linear already.
        """
        return None

    def _fill_bytes(self) -> int:
        """The memory for fill-in in factoring the conic form, if that outgrows the form itself."""
        return 0

    def __call__(self, x: Any) -> cp.Expression:
        return ATOM_TYPES[one_of(self.cone, "cone", ATOM_TYPES)](x, self)


class OfAnyLosses(ABC):
    """A measure that applies one function, such as CVaR, to whatever ``losses`` it is given."""

    losses: Losses

    @abstractmethod
    def of_losses(self, losses: Losses) -> Measure:
        """The same function of other losses, of which there are as many."""


def cut_of(measure: Measure, x: Array) -> Cut:
    """The measure's cut at x, checked to be finite and of the right shape."""
    return as_finite_cut(measure.name, measure.cut(x), len(x))


def with_the_same_zeros(measure: Measure) -> Measure | None:
    """A piecewise linear replacement for the measure in the constraint measure(x) ≤ 0, or None."""
    return measure._with_the_same_zeros()


def hints_for(losses: Losses, **others: Any) -> Hints:
    """The hints of a measure that is positively homogeneous in these losses."""
    return Hints(in_memory=losses.in_memory, homogeneous=losses.offsets is None, **others)


def hints_of(measure: Measure) -> Hints:
    """The measure's hints, with ``smooth=None`` replaced by True or False."""
    hints = measure.cost_hints()
    if hints.smooth is not None:
        return hints
    has_smooth_model = type(measure).smooth_model is not Measure.smooth_model
    return hints._replace(smooth=_has_hessian(measure) or has_smooth_model)


def conic_bytes(measure: Measure) -> int:
    """A low estimate of the memory that it takes to compile and solve the conic form."""
    losses = getattr(measure, "losses", None)
    entries = losses.table.count * losses.table.width if isinstance(losses, Losses) else 0
    form_bytes = BYTES_PER_VARIABLE * measure.conic_size + BYTES_PER_ENTRY * entries
    return form_bytes + measure._fill_bytes()


def has_scenario_rows(measure: Measure) -> bool:
    """Whether the measure has one linear piece for each scenario, as CVaR has.

    The Gini mean difference does not: it has a piece for each pair of scenarios.
    """
    hints = measure.cost_hints()
    return bool(hints.pieces) and hints.conic_cost == "fair"


def _has_hessian(measure: Measure) -> bool:
    return type(measure).hessian_at is not Measure.hessian_at


class _Itself(SmoothModel):
    """The smooth model of a measure that already has a Hessian: the measure, unchanged."""

    def __init__(self, measure: Measure) -> None:
        self.measure = measure

    def value(self, x: Array) -> float:
        return self.measure.value(x)

    def quadratic(self, x: Array) -> Quadratic:
        cut = cut_of(self.measure, x)
        hessian = as_hessian(self.measure.name, self.measure.hessian_at(x), len(x))
        return Quadratic(cut.at(x), cut, hessian)
