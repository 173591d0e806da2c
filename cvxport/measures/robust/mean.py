"""The greatest value of meanᵀx over a set of means (Lobo, section 4.3)."""

from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxport.compat.registry import ConicForm
from cvxport.data.checks import Array
from cvxport.data.parameters import require_numbers
from cvxport.data.scenarios import Moments, root_of
from cvxport.data.uncertainty.base import MeanSet, parts_of
from cvxport.data.uncertainty.covariances import ModelList
from cvxport.data.uncertainty.means import MeanBox, MeanEllipsoid
from cvxport.errors import InputError
from cvxport.measures.measure import Measure
from cvxport.measures.models import Cut
from cvxport.measures.robust.accurate import accurate_optimum


def as_mean_set(means: Any) -> Any:
    """The argument as an uncertainty set of mean returns. ``Moments`` become a single point."""
    if isinstance(means, Moments):
        require_numbers("a worst case over means", means.mean)
        return MeanBox(pd.Series(means.mean, means.assets), means.mean)
    if not all(isinstance(part, MeanSet) for part in parts_of(means)):
        raise InputError(
            "expected a set of means such as MeanBox or MeanEllipsoid, or Moments; not"
            f" {type(means).__name__}"
        )
    return means


def greatest_mean(x: cp.Expression, means: Any) -> cp.Expression:
    """The set's support function, max μᵀx over the means μ in the set, as a CVXPY expression."""
    match means:
        case MeanBox():
            return (means.upper + means.lower) / 2 @ x + (means.upper - means.lower) / 2 @ cp.abs(x)
        case MeanEllipsoid():
            root = root_of(means)
            margin = means.radius * cp.norm(root @ x) if root.size else 0
            return means.centre @ x + margin
        case ModelList():
            return cp.max(means.means @ x)
    return _GreatestInAll(means.parts)(x)


def mean_that_attains(x: Array, means: Any) -> Array:
    """The mean μ in the set that maximises μᵀx."""
    match means:
        case MeanBox():
            return (means.upper + means.lower) / 2 + (means.upper - means.lower) / 2 * np.sign(x)
        case MeanEllipsoid():
            root = root_of(means)
            direction = root @ x
            length = np.linalg.norm(direction) or 1.0
            return means.centre + means.radius * direction @ root / length
        case ModelList():
            return means.means[np.argmax(means.means @ x)]
    return _GreatestInAll(means.parts).cut(x).slope


class _GreatestInAll(Measure):
    """The support function of an intersection of sets: min Σₖ σₖ(xₖ) subject to Σₖ xₖ = x.

    σₖ is the support function of set k. The constraint's multiplier is the maximising mean.
    """

    name = "greatest_mean"
    cone = "second-order"

    def __init__(self, parts: tuple[Any, ...]) -> None:
        self.parts = parts
        count = len(parts[0].assets)
        extremes = [mean_that_attains(np.full(count, sign), parts[0]) for sign in (1, -1)]
        self.scale = max(np.abs(mean).max() for mean in extremes) or 1.0
        self.cut(np.ones(count))  # This raises an error now if the intersection is empty.

    def conic_form(self, x: cp.Expression) -> ConicForm:
        summands = [cp.Variable(x.size) for _ in self.parts]
        return sum(map(greatest_mean, summands, self.parts)), [x == sum(summands)]

    def cut(self, x: Array) -> Cut:
        value, (split,) = self.conic_form(cp.Constant(x / (np.abs(x).max() or 1.0)))
        problem = cp.Problem(cp.Minimize(value / self.scale), [split])
        if accurate_optimum(problem, "CLARABEL", "the worst mean") == -np.inf:
            raise InputError("the set of means is empty: its parts have no point in common")
        return Cut(self.scale * split.dual_value)
