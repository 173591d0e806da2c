"""The approximations of a measure that methods work with: cuts, lower and smooth models."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cvxport.data.checks import Array
from cvxport.data.sparse import padded


class Cut(NamedTuple):
    r"""An affine function that is nowhere above a measure.

    .. math:: \text{measure}(x) \ge \text{slope}^\top x + \text{intercept} \quad \text{for all } x

    Attributes
    ----------
    slope : ndarray
        An entry for each of x. For a tangent it is the gradient, or at a kink any subgradient.
    intercept : float
        The height at 0. The default suits the tangents of a measure that scales with x.

    Examples
    --------
    The loss in one scenario is nowhere above the worst loss.

    >>> cut = cx.Cut(np.array([0.04, -0.01]))
    >>> round(cut.at(np.array([0.5, 0.5])), 4)
    0.015
    """

    slope: Array
    intercept: float = 0.0

    def at(self, x: Array) -> float:
        """The height of the plane at x.

        Parameters
        ----------
        x : ndarray
            A vector as long as the slope.
        """
        return float(self.slope @ x + self.intercept)


class Curved(NamedTuple):
    """Marks the last ``size`` limits of a ``Rows`` as one cone constraint, not as inequalities.

    Write minus the values of those limits as (h, v), a number and a vector. The constraint is
    ‖v‖ ≤ h; or, if ``probabilities`` p are given, Σ pⱼ exp(−vⱼ / h) ≤ 1.
    """

    size: int
    probabilities: Array | None = None


class Rows(NamedTuple):
    r"""Constraints that every value of a measure meets.

    They say that for each x there are new variables u with

    .. math::

        \begin{aligned}
        \text{measure}(x) &\ge \text{slopes} \, x + \text{intercepts} + \text{costs}^\top u && \text{in each row}, \\
        0 &\ge \text{limits} \, x + \text{limit offsets} + \text{limit costs} \, u, \\
        \text{measure}(x) &\ge \lVert F x \rVert && \text{for each } F \text{ in norms}.
        \end{aligned}

    All of it, u included, is in the units of the measure. The matrices may be sparse.

    Attributes
    ----------
    slopes : matrix
        A row for each plane, and a column for each entry of x.
    intercepts : ndarray
        An entry for each plane.
    costs : ndarray
        An entry for each of u. With no ``costs`` there are no limits.
    limits : matrix, optional
        A row for each limit, and a column for each entry of x.
    limit_offsets : ndarray
        An entry for each limit.
    limit_costs : matrix, optional
        A row for each limit, and a column for each entry of u.
    norms : tuple of ndarray
        Matrices with a column for each entry of x.
    curved : optional
        For the library's own measures, whose last limits may form a cone. Leave it as None.

    Examples
    --------
    The worst loss over two scenarios is the higher of two planes.

    >>> rows = cx.Rows(slopes=np.array([[0.04, -0.01], [-0.02, 0.03]]), intercepts=np.zeros(2))
    >>> (rows.slopes @ [0.5, 0.5] + rows.intercepts).round(4).tolist()
    [0.015, 0.005]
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
        """The rows that hold one plane and nothing else.

        Parameters
        ----------
        cut : Cut
            The plane.
        """
        return cls(cut.slope[None, :], np.array([cut.intercept]))


def epigraph(
    costs: Array, slopes: Any, on_new: Any, offsets: Any = (), curved: Curved | None = None
) -> Rows:
    """The rows for: minimise costsᵀu over new variables u, with slopes x + offsets + on_new u ≤ 0.

    ``slopes`` and ``offsets`` may have fewer rows than ``on_new``, and are then padded with zeros.
    """
    row_count = on_new.shape[0]
    x_size = slopes.shape[1]
    limits = padded(slopes, x_size, row_count)
    offsets = np.append(offsets, np.zeros(row_count - len(offsets)))
    return Rows(np.zeros((1, x_size)), np.zeros(1), costs, limits, offsets, on_new, curved=curved)


class Quadratic(NamedTuple):
    """A smooth model near one point, as a Newton step needs it.

    Attributes
    ----------
    value : float
        The model's value at the point.
    cut : Cut
        It has the model's slope, and lies below the true measure.
    hessian : ndarray
        The model's matrix of second derivatives.

    Examples
    --------
    A variance with the covariance S, near x:

    >>> S, x = np.diag([0.01, 0.04]), np.array([0.5, 0.5])
    >>> near = cx.Quadratic(x @ S @ x, cx.Cut(2 * S @ x, -x @ S @ x), 2 * S)
    >>> round(float(near.value), 4), round(near.cut.at(x), 4)
    (0.0125, 0.0125)
    """

    value: float
    cut: Cut
    hessian: Array


class Start(NamedTuple):
    """Where a method starts, for a measure to build its model there.

    Attributes
    ----------
    x : ndarray
        The measure's argument at the start. It need not be feasible.
    unit : float
        The rough size of the measure's values.
    band : int
        How many of the measure's pieces to treat one by one.
    is_warm : bool
        Whether x is thought to be near the optimum.

    Examples
    --------
    >>> measure = cx.evar(cx.Weights(2), [[-0.04, 0.01], [0.02, -0.03], [0.03, 0.02]], 0.5).measure
    >>> model = measure.lower_model(cx.Start(np.array([0.5, 0.5]), unit=0.01))
    >>> isinstance(model, cx.LowerModel)
    True
    """

    x: Array
    unit: float
    band: int = 0
    is_warm: bool = False


class LowerModel(ABC):
    """A function that is nowhere above a measure, is cheap to optimise, and can be made exact at
    any point.

    ``Measure.lower_model`` returns one. A subclass needs ``rows`` and ``refine``. Bounds rest on
    its rows.

    Examples
    --------
    A model of the worst loss that takes in scenarios as they are needed:

    >>> class Seen(cx.LowerModel):
    ...     def __init__(self, losses):
    ...         self.losses, self.seen = np.asarray(losses), [0]
    ...
    ...     def rows(self):
    ...         return cx.Rows(self.losses[self.seen], np.zeros(len(self.seen)))
    ...
    ...     def refine(self, x):
    ...         worst = int(np.argmax(self.losses @ x))
    ...         if is_new := worst not in self.seen:
    ...             self.seen.append(worst)
    ...         return is_new
    >>> model, x = Seen([[0.04, -0.01], [-0.02, 0.03]]), np.array([0.2, 0.8])
    >>> model.refine(x), model.refine(x)
    (True, False)
    """

    @abstractmethod
    def rows(self) -> Rows:
        """The model as it stands."""

    @abstractmethod
    def refine(self, x: Array) -> bool:
        """Become exact at x, and tell whether that changed anything.

        Parameters
        ----------
        x : ndarray
            A value of the measure's argument.
        """

    def forget_slack(self, x: Array) -> None:  # noqa: B027
        """Drop what has long played no part. By default nothing is dropped.

        Parameters
        ----------
        x : ndarray
            The measure's argument at the solution of the last subproblem.
        """


class Complete(LowerModel):
    """A lower model that equals the measure everywhere, so that it never needs refining."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows

    def rows(self) -> Rows:
        return self._rows

    def refine(self, x: Array) -> bool:
        return False


class Corner(NamedTuple):
    """Planes whose highest is the measure near a kink, though elsewhere they need not lie below it.

    ``SmoothModel.corner`` returns it, so that a method can finish exactly on the kink.

    Attributes
    ----------
    rows : Rows
        The planes.
    cut : callable
        It turns shares of the planes, which sum to 1, into a true ``Cut``; or into None if they
        give none.

    Examples
    --------
    Where two scenarios tie for the worst loss, any mixture of them is a cut.

    >>> losses = np.array([[0.04, -0.01], [-0.02, 0.03]])
    >>> corner = cx.Corner(cx.Rows(losses, np.zeros(2)), lambda shares: cx.Cut(shares @ losses))
    >>> corner.cut(np.array([0.5, 0.5])).slope.round(4).tolist()
    [0.01, 0.01]
    """

    rows: Rows
    cut: Callable[[Array], Cut | None]


class SmoothModel(ABC):
    """A twice differentiable stand-in for a measure, which may come closer to it as the steps
    shorten.

    ``Measure.smooth_model`` returns one. A subclass needs ``value`` and ``quadratic``.

    Attributes
    ----------
    is_settled : bool
        Whether further Newton steps would tell a lower model nothing new about where the optimum
        is. True by default.

    Examples
    --------
    A rounded stand-in for the gross exposure. Its slopes are between -1 and 1, so they give a true
    cut.

    >>> class Rounded(cx.SmoothModel):
    ...     def value(self, x):
    ...         return float(np.hypot(x, 0.01).sum())
    ...
    ...     def quadratic(self, x):
    ...         lengths = np.hypot(x, 0.01)
    ...         return cx.Quadratic(self.value(x), cx.Cut(x / lengths), np.diag(0.01**2 / lengths**3))
    >>> round(Rounded().quadratic(np.array([1.3, -0.3])).value, 3)
    1.6
    """

    is_settled = True

    @abstractmethod
    def value(self, x: Array) -> float:
        """The stand-in's value at x.

        Parameters
        ----------
        x : ndarray
            A value of the measure's argument.
        """

    @abstractmethod
    def quadratic(self, x: Array) -> Quadratic:
        """The stand-in's value, slope and Hessian at x, as a ``Quadratic``.

        Parameters
        ----------
        x : ndarray
            A value of the measure's argument.
        """

    def advance(self, x: Array, whole: bool) -> None:  # noqa: B027
        """Take note of the last step, perhaps by becoming sharper. By default it does nothing.

        Parameters
        ----------
        x : ndarray
            Where the step ended.
        whole : bool
            Whether it was taken whole, and not cut short.
        """

    def corner(self, x: Array) -> Corner | None:
        """The kink that the steps seem to be heading for, as a ``Corner``; None if there is none.

        Parameters
        ----------
        x : ndarray
            Where the steps have got to.
        """
        return None
