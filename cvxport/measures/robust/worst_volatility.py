"""Worst-case volatility as a measure: the greatest √(xᵀΣx) over a set of covariances."""

import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array, listing
from cvxport.data.scenarios import Moments
from cvxport.data.uncertainty.base import CovarianceSet, parts_of
from cvxport.data.uncertainty.covariances import (
    CorrelationBounds,
    CovarianceBox,
    CovarianceEllipsoid,
    ModelList,
)
from cvxport.errors import InputError, UnsupportedProblemError
from cvxport.measures.measure import Hints, Measure
from cvxport.measures.models import Cut, Start
from cvxport.measures.robust.iterated import Bounds, arc, bisection
from cvxport.measures.robust.matrix_cuts import MatrixCuts
from cvxport.measures.robust.projection import Box
from cvxport.measures.robust.semidefinite import dual_form, greatest_member

#: The most rounds of a projection method for one worst-case variance. A round is a batch of
#: projections followed by a check of the gap between the bounds.
MAX_ROUNDS = 200
#: When the effort is to rise during a solve, the first worst-case variance gets this many rounds of
#: projections.
INITIAL_ROUNDS = 2
#: When the effort is to rise during a solve, one more round of projections is allowed after every
#: this many evaluations of the worst-case variance.
EVALUATIONS_PER_EXTRA_ROUND = 3
#: Up to this many assets, the semidefinite program for the worst-case variance is cheap. It is then
#: solved whenever projections do not close the gap quickly.
MAX_CHEAP_SDP_ASSETS = 25
#: Where the semidefinite program is cheap, only this many rounds of projections are tried first.
ROUNDS_BEFORE_SDP = 4
#: A large semidefinite program is allowed at least this many seconds, even after the deadline.
MIN_SDP_SECONDS = 1.0
#: The most projection steps in the search for a first positive semidefinite matrix in a box. If
#: they fail, a semidefinite program finds one or shows that there is none.
FIRST_MEMBER_STEPS = 150
#: The two projection algorithms of Lobo's thesis, by the name that selects them as a ``method``.
THESIS_METHODS = {"bisection": bisection, "arc": arc}

#: Pairs (most assets, relative gap): how accurately the worst-case variance is found outside a
#: solve. The gap is looser for more assets, to keep the time to about a second.
DEFAULT_GAPS = ((MAX_CHEAP_SDP_ASSETS, 1e-8), (100, 1e-6), (np.inf, 1e-4))
#: Bounds on a variance, scaled to be of order 1, that are this close differ only by rounding error.
ABSOLUTE_GAP = 1e-14
#: A box of covariances, scaled to be of order 1, is empty if a lower limit exceeds the upper one by
#: more than this. A smaller excess is rounding error.
EMPTY_BOX_TOLERANCE = 1e-12


class _Precision(NamedTuple):
    """When to stop the search for a worst-case variance."""

    tolerance: float | None  # The relative gap between the bounds; None for the default.
    deadline: float  # In seconds, on the clock time.perf_counter.
    round_limits: Iterator[int]  # The most rounds of projections for each successive search.


#: The settings of the enclosing ``with precision(...)`` block; None outside any such block.
_precision: ContextVar[_Precision | None] = ContextVar("precision", default=None)


@contextmanager
def precision(tolerance: float, deadline: float, rising: bool = False) -> Iterator[None]:
    """Within this block, find worst-case variances to this relative gap, or until the deadline.

    With ``rising``, the first evaluations get few rounds of projections and later ones get more.
    A solver's early points are far from optimal, so a loose upper bound is enough there.
    """
    round_limits = _rising_round_limits() if rising else itertools.repeat(MAX_ROUNDS)
    token = _precision.set(_Precision(tolerance, deadline, round_limits))
    try:
        yield
    finally:
        _precision.reset(token)


def _rising_round_limits() -> Iterator[int]:
    for evaluation in itertools.count():
        yield min(INITIAL_ROUNDS + evaluation // EVALUATIONS_PER_EXTRA_ROUND, MAX_ROUNDS)


class Analysis(NamedTuple):
    """Bounds on one portfolio's worst-case variance, and the worst covariance matrix found."""

    covariance: Array  # A matrix in the set, with entry (i, j) divided by scale[i] · scale[j].
    lower: float  # The portfolio's variance under that matrix.
    upper: float  # No matrix in the set gives a higher variance than this.


def as_covariance_set(covariances: Any) -> Any:
    """The argument as an uncertainty set of covariances. ``Moments`` become a single matrix."""
    if isinstance(covariances, Moments):
        return ModelList([covariances])
    if not all(isinstance(part, CovarianceSet) for part in parts_of(covariances)):
        raise InputError(
            "expected a set of covariances such as CovarianceBox, or Moments; not"
            f" {type(covariances).__name__}"
        )
    return covariances


class WorstVolatility(Measure):
    """max √(xᵀΣx) over the positive semidefinite Σ in an uncertainty set.

    The maximum is known only within bounds, each used on its safe side: ``value`` is the upper
    bound, and ``cut`` is the tangent for the worst Σ found. Matrices are stored with entry (i, j)
    divided by scale[i] · scale[j], where ``scale`` holds typical volatilities.
    """

    name = "worst_case_volatility"
    cone = "semidefinite"
    nonnegative = True

    def __init__(self, covariances: Any) -> None:
        self.assets = covariances.assets
        self.parts = _merged(parts_of(covariances))  # The set is the intersection of these.
        self.scale = _typical_volatilities(self.parts, len(self.assets))
        is_one_box = isinstance(self.parts[0], CovarianceBox) and len(self.parts) == 1
        self.box = self._finite_box() if is_one_box else None
        # A warm start for the projections: the last worst covariance matrix (``member``), and the
        # last dual matrix N ⪰ 0 (``dual_matrix``). They give a lower and an upper bound at any x.
        self.member = self._any_member()
        self.dual_matrix = np.zeros((len(self.scale),) * 2)

    def value(self, x: Array) -> float:
        return float(np.sqrt(self.analyse(x).upper))

    def cut(self, x: Array) -> Cut:
        member, variance, _ = self.analyse(x)
        return Cut(self.scale * (member @ (self.scale * x)) / (np.sqrt(max(variance, 0)) or np.inf))

    def magnitude(self, sizes: Array) -> float:
        return float(self.scale @ sizes)

    def conic_form(self, x: cp.Expression) -> ConicForm:
        """Uses √v = min over τ > 0 of (v / τ + τ) / 2, where v is the worst-case variance."""
        typical = self.scale.mean()
        tau = cp.Variable()
        scaled = cp.multiply(self.scale / typical, x)
        variance_over_tau, constraints = dual_form(self.parts, self.scale, scaled, tau)
        return typical * (variance_over_tau + tau) / 2, constraints

    def lower_model(self, start: Start) -> MatrixCuts:
        return MatrixCuts(lambda x: self.analyse(x).covariance, self.member, self.scale)

    def cost_hints(self) -> Hints:
        is_large = len(self.scale) > MAX_CHEAP_SDP_ASSETS
        return Hints(conic_cost="prohibitive" if is_large else "fair")

    def analyse(self, x: Array, method: str = "auto") -> Analysis:
        """Bound the worst-case variance at x, by projections or by a semidefinite program (SDP).

        ``"auto"`` uses projections if the set is a box, and otherwise the SDP. With few assets it
        also uses the SDP if the projections do not close the gap quickly.
        """
        if method not in ("auto", "sdp") and self.box is None:
            raise UnsupportedProblemError(
                f"the {method} method needs a set that is one box; sdp takes any set"
            )
        default = _Precision(None, np.inf, itertools.repeat(MAX_ROUNDS))
        tolerance, deadline, round_limits = _precision.get() or default
        tolerance = tolerance or next(gap for most, gap in DEFAULT_GAPS if len(x) <= most)
        sdp_is_cheap = len(x) <= MAX_CHEAP_SDP_ASSETS

        # Work with a portfolio of unit length. Its variance is multiplied by ``size`` at the end.
        size = float(np.sum((self.scale * x) ** 2))
        if not size:
            return Analysis(self.member, 0.0, 0.0)
        unit = self.scale * x / np.sqrt(size)

        # Try projections.
        if self.box is not None and method != "sdp":
            if method in THESIS_METHODS:
                bounds = THESIS_METHODS[method](self.box, unit, self.member)
            else:
                bounds = self.box.bounds(unit)
            can_fall_back = sdp_is_cheap and method == "auto"
            rounds = ROUNDS_BEFORE_SDP if can_fall_back else next(round_limits)
            bounds = itertools.islice(bounds, rounds)
            found = self._by_projection(self.box, unit, tolerance, deadline, bounds)
            if _gap_is_closed(found.lower, found.upper, tolerance) or not can_fall_back:
                return Analysis(found.covariance, size * found.lower, size * found.upper)

        # Solve the semidefinite program. Its error can leave the two bounds in the wrong order.
        seconds = np.inf if sdp_is_cheap else max(deadline - time.perf_counter(), MIN_SDP_SECONDS)
        member, upper = greatest_member(self.parts, self.scale, np.outer(unit, unit), seconds)
        variance = float(unit @ member @ unit)
        lower, upper = sorted((max(variance, 0.0), max(upper, 0.0)))
        return Analysis(member, size * lower, size * upper)

    def _by_projection(
        self, box: Box, x: Array, tolerance: float, deadline: float, bounds: Bounds
    ) -> Analysis:
        """Take the best of ``bounds`` and the warm start, until the gap closes or time runs out."""
        weights = np.outer(x, x)
        member = self.member
        dual = self.dual_matrix
        lower = float(x @ member @ x)
        upper = box.greatest(weights + dual)
        for new_member, new_dual in bounds:
            if new_member is not None and x @ new_member @ x > lower:
                member = new_member
                lower = float(x @ new_member @ x)
            new_upper = box.greatest(weights + new_dual)
            if new_upper < upper:
                dual = new_dual
                upper = new_upper
            if _gap_is_closed(lower, upper, tolerance) or time.perf_counter() > deadline:
                break
        self.member = member
        self.dual_matrix = dual
        return Analysis(member, max(lower, 0.0), max(upper, lower, 0.0))

    def _finite_box(self) -> Box:
        """The set, which is one box, with its limits scaled and all made finite."""
        (box,) = self.parts
        outer = np.outer(self.scale, self.scale)
        unknown = np.isinf(box.upper.diagonal())
        if unknown.any():
            raise InputError(
                f"the set of covariances is unbounded: {listing(self.assets[unknown])} has no"
                " greatest variance"
            )
        # |Σᵢⱼ| ≤ √(Σᵢᵢ Σⱼⱼ) in any covariance matrix, which gives every entry finite limits.
        most = np.sqrt(np.outer(box.upper.diagonal(), box.upper.diagonal())) / outer
        low = np.maximum(box.lower / outer, -most)
        high = np.minimum(box.upper / outer, most)
        beyond = low > high + EMPTY_BOX_TOLERANCE
        if beyond.any():
            pair = listing(self.assets[np.argwhere(beyond)[0]])
            raise InputError(
                f"the set of covariances is empty: {pair} would need a correlation beyond ±1"
            )
        return Box(np.minimum(low, high), high)

    def _any_member(self) -> Array:
        """Some positive semidefinite matrix in the set. An empty or unbounded set is an error."""
        if self.box is not None:
            middle = self.box.corner(np.zeros_like(self.box.low))
            member = self.box.repaired(middle, FIRST_MEMBER_STEPS)
            if member is not None:
                return member
        # Maximise the trace. The maximum exists only if the set is bounded and not empty.
        return greatest_member(self.parts, self.scale, np.eye(len(self.scale)))[0]


def _gap_is_closed(lower: float, upper: float, tolerance: float) -> bool:
    return upper - lower <= tolerance * upper + ABSOLUTE_GAP


def _merged(parts: tuple[Any, ...]) -> list[Any]:
    """The sets of an intersection, with all its boxes merged into one, which comes first."""
    limits = []
    others = []
    for part in parts:
        if isinstance(part, CovarianceBox):
            limits.append((part.lower, part.upper))
        elif isinstance(part, CorrelationBounds) and not np.isnan(part.variances).any():
            outer = np.sqrt(np.outer(part.variances, part.variances))
            limits.append((part.lower * outer, part.upper * outer))
        else:
            others.append(part)
    if not limits:
        return others
    lows, highs = zip(*limits)
    return [CovarianceBox(np.max(lows, axis=0), np.min(highs, axis=0)), *others]


def _typical_volatilities(parts: list[Any], count: int) -> Array:
    """A volatility for each asset, for scaling: the lowest that any of the sets suggests."""
    variances = np.full(count, np.inf)
    for part in parts:
        if isinstance(part, CovarianceBox):
            variances = np.minimum(variances, part.upper.diagonal())
        elif isinstance(part, CovarianceEllipsoid):
            variances = np.minimum(variances, part.centre.diagonal())
        elif isinstance(part, ModelList):
            variances = np.minimum(variances, part.covariances.max(axis=0).diagonal())
    known = np.isfinite(variances) & (variances > 0)
    default = variances[known].mean() if known.any() else 1.0
    return np.sqrt(np.where(known, variances, default))
