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
    match means:
        case MeanBox():
            return (means.upper + means.lower) / 2 @ x + (means.upper - means.lower) / 2 @ cp.abs(x)
        case MeanEllipsoid():
            return means.centre @ x + (
                means.radius * cp.norm(root_of(means) @ x) if root_of(means).size else 0
            )
        case ModelList():
            return cp.max(means.means @ x)
    return _GreatestInAll(means.parts)(x)


def mean_that_attains(x: Array, means: Any) -> Array:
    match means:
        case MeanBox():
            return (means.upper + means.lower) / 2 + (means.upper - means.lower) / 2 * np.sign(x)
        case MeanEllipsoid():
            direction = root_of(means) @ x
            return means.centre + means.radius * direction @ root_of(means) / (
                np.linalg.norm(direction) or 1.0
            )
        case ModelList():
            return means.means[np.argmax(means.means @ x)]
    return _GreatestInAll(means.parts).cut(x).slope


class _GreatestInAll(Measure):
    """Over an intersection: x is split among the sets in the cheapest way."""

    name, cone = "greatest_mean", "second-order"

    def __init__(self, parts: tuple[Any, ...]) -> None:
        self.parts, count = parts, len(parts[0].assets)
        self.scale = (
            max(np.abs(mean_that_attains(np.full(count, sign), parts[0])).max() for sign in (1, -1))
            or 1.0
        )
        self.cut(np.ones(count))

    def conic_form(self, x: cp.Expression) -> ConicForm:
        shares = [cp.Variable(x.size) for _ in self.parts]
        return sum(map(greatest_mean, shares, self.parts)), [x == sum(shares)]

    def cut(self, x: Array) -> Cut:
        value, (split,) = self.conic_form(cp.Constant(x / (np.abs(x).max() or 1.0)))
        problem = cp.Problem(cp.Minimize(value / self.scale), [split])
        if accurate_optimum(problem, "CLARABEL", "the worst mean") == -np.inf:
            raise InputError("the set of means is empty: its parts have no point in common")
        return Cut(self.scale * split.dual_value)
