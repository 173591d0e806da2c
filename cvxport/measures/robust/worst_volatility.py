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

#: Checks of the gap, up to 100 projections apart, before the projection method gives up.
MAX_LAPS = 200
#: Up to this many assets a semidefinite program is cheap enough to fall back on at any time.
SMALL = 25
ITERATED = {"bisection": bisection, "arc": arc}

#: The gap that a value aims at outside a solve, by the most assets for which that takes about a
#: second.
DEFAULT_GAPS = ((SMALL, 1e-8), (100, 1e-6), (np.inf, 1e-4))
#: In correlation scale, numbers this close differ by rounding error alone.
ROUNDING = 1e-14


class _Precision(NamedTuple):
    tolerance: float | None
    deadline: float
    laps: Iterator[int]


_precision: ContextVar[_Precision | None] = ContextVar("precision", default=None)


@contextmanager
def precision(tolerance: float, deadline: float, rising: bool = False) -> Iterator[None]:
    """Within this block, values that take a search are found to this relative gap, or until this
    time.

    An upper bound is all that a solver's early points deserve, so with ``rising`` the effort starts
    low and grows.
    """
    laps = (
        (min(2 + call // 3, MAX_LAPS) for call in itertools.count())
        if rising
        else itertools.repeat(MAX_LAPS)
    )
    token = _precision.set(_Precision(tolerance, deadline, laps))
    try:
        yield
    finally:
        _precision.reset(token)


class Analysis(NamedTuple):
    covariance: Array  # A member of the set, in correlation scale.
    lower: float  # The portfolio's variance under it.
    upper: float  # No member gives more.


def as_covariance_set(covariances: Any) -> Any:
    if isinstance(covariances, Moments):
        return ModelList([covariances])
    if not all(isinstance(part, CovarianceSet) for part in parts_of(covariances)):
        raise InputError(
            "expected a set of covariances such as CovarianceBox, or Moments; not"
            f" {type(covariances).__name__}"
        )
    return covariances


class WorstVolatility(Measure):
    """Its value is the upper bound of an analysis, and its cut comes from the member that the
    analysis found.
    """

    name, cone, nonnegative = "worst_case_volatility", "semidefinite", True

    def __init__(self, covariances: Any) -> None:
        self.assets, self.parts = covariances.assets, _merged(parts_of(covariances))
        self.scale = _typical_volatilities(self.parts, len(self.assets))
        self.box = (
            self._finite_box()
            if isinstance(self.parts[0], CovarianceBox) and len(self.parts) == 1
            else None
        )
        # The last analysis is kept, as its two matrices may settle the next one at once.
        self.member, self.price = self._any_member(), np.zeros((len(self.scale),) * 2)

    def value(self, x: Array) -> float:
        return float(np.sqrt(self.analyse(x).upper))

    def cut(self, x: Array) -> Cut:
        member, variance, _ = self.analyse(x)
        return Cut(self.scale * (member @ (self.scale * x)) / (np.sqrt(max(variance, 0)) or np.inf))

    def magnitude(self, sizes: Array) -> float:
        return float(self.scale @ sizes)

    def conic_form(self, x: cp.Expression) -> ConicForm:
        """√v is the least (v / τ + τ) / 2, and v / τ is the worst variance of x / √τ."""
        typical, corner = self.scale.mean(), cp.Variable()
        value, constraints = dual_form(
            self.parts, self.scale, cp.multiply(self.scale / typical, x), corner
        )
        return typical * (value + corner) / 2, constraints

    def lower_model(self, start: Start) -> MatrixCuts:
        return MatrixCuts(lambda x: self.analyse(x).covariance, self.member, self.scale)

    def cost_hints(self) -> Hints:
        return Hints(conic_cost="prohibitive" if len(self.scale) > SMALL else "fair")

    def analyse(self, x: Array, method: str = "auto") -> Analysis:
        size, small = float(np.sum((self.scale * x) ** 2)), len(x) <= SMALL
        tolerance, deadline, laps = _precision.get() or (None, np.inf, itertools.repeat(MAX_LAPS))
        tolerance = tolerance or next(gap for most, gap in DEFAULT_GAPS if len(x) <= most)
        if method not in ("auto", "sdp") and self.box is None:
            raise UnsupportedProblemError(
                f"the {method} method needs a set that is one box; sdp takes any set"
            )
        if not size:
            return Analysis(self.member, 0.0, 0.0)
        unit = self.scale * x / np.sqrt(size)
        if self.box is not None and method != "sdp":
            bounds = (
                ITERATED[method](self.box, unit, self.member)
                if method in ITERATED
                else self.box.bounds(unit)
            )
            bounds = itertools.islice(bounds, 4 if small and method == "auto" else next(laps))
            found = self._by_projection(self.box, unit, tolerance, deadline, bounds)
            if (
                found.upper - found.lower <= tolerance * found.upper + ROUNDING
                or not small
                or method != "auto"
            ):
                return Analysis(found.covariance, size * found.lower, size * found.upper)
        seconds = max(deadline - time.perf_counter(), 1.0) if not small else np.inf
        member, upper = greatest_member(self.parts, self.scale, np.outer(unit, unit), seconds)
        lower, upper = sorted((max(float(unit @ member @ unit), 0.0), max(upper, 0.0)))
        return Analysis(member, size * lower, size * upper)

    def _by_projection(
        self, box: Box, x: Array, tolerance: float, deadline: float, bounds: Bounds
    ) -> Analysis:
        weights, member, price = np.outer(x, x), self.member, self.price
        lower, upper = float(x @ member @ x), box.greatest(weights + price)
        for new_member, new_price in bounds:
            if new_member is not None and x @ new_member @ x > lower:
                member, lower = new_member, float(x @ new_member @ x)
            if (bound := box.greatest(weights + new_price)) < upper:
                price, upper = new_price, bound
            if upper - lower <= tolerance * upper + ROUNDING or time.perf_counter() > deadline:
                break
        self.member, self.price = member, price
        return Analysis(member, max(lower, 0.0), max(upper, lower, 0.0))

    def _finite_box(self) -> Box:
        (box,), outer = self.parts, np.outer(self.scale, self.scale)
        if (unknown := np.isinf(box.upper.diagonal())).any():
            raise InputError(
                f"the set of covariances is unbounded: {listing(self.assets[unknown])} has no"
                " greatest variance"
            )
        # No covariance exceeds the product of the volatilities, which gives the unknown entries
        # their limits.
        most = np.sqrt(np.outer(box.upper.diagonal(), box.upper.diagonal())) / outer
        low, high = np.maximum(box.lower / outer, -most), np.minimum(box.upper / outer, most)
        if (beyond := low > high + 100 * ROUNDING).any():
            pair = listing(self.assets[np.argwhere(beyond)[0]])
            raise InputError(
                f"the set of covariances is empty: {pair} would need a correlation beyond ±1"
            )
        return Box(np.minimum(low, high), high)

    def _any_member(self) -> Array:
        member = (
            None
            if self.box is None
            else self.box.repaired(self.box.corner(np.zeros_like(self.box.low)), 150)
        )
        # The greatest trace exists only if the set is bounded and not empty.
        return (
            greatest_member(self.parts, self.scale, np.eye(len(self.scale)))[0]
            if member is None
            else member
        )


def _merged(parts: tuple[Any, ...]) -> list[Any]:
    """The parts, with all that are boxes made into one."""
    limits, others = [], []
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
    variances = np.full(count, np.inf)
    for part in parts:
        if isinstance(part, CovarianceBox | CovarianceEllipsoid):
            variances = np.minimum(
                variances,
                (part.upper if isinstance(part, CovarianceBox) else part.centre).diagonal(),
            )
        elif isinstance(part, ModelList):
            variances = np.minimum(variances, part.covariances.max(axis=0).diagonal())
    known = np.isfinite(variances) & (variances > 0)
    return np.sqrt(np.where(known, variances, variances[known].mean() if known.any() else 1.0))
