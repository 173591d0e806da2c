"""What all uncertainty sets share: their assets, and intersection with ``&``."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from cvxport.data.checks import Array, as_floats, listing, read_only
from cvxport.data.labels import aligned_matrix, axis_of, is_labelled, positions, unique_labels
from cvxport.data.scenarios import Moments, as_scenarios
from cvxport.errors import InputError


class UncertaintySet:
    assets: pd.Index
    #: The array attributes, each with those of its axes that run over the assets.
    _axes: ClassVar[Mapping[str, tuple[int, ...]]] = {}

    def __and__(self, other: "UncertaintySet") -> "Intersection":
        return Intersection(self, other)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__:
            raise AttributeError(
                f"{type(self).__name__} is immutable; make a new one to change {name}"
            )
        super().__setattr__(
            name, read_only(np.array(value)) if isinstance(value, np.ndarray) else value
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.assets):,} assets)"

    def _arranged(self, assets: pd.Index) -> Self:
        order = positions(self.assets, assets, type(self).__name__, "the other set")
        arranged = copy.copy(self)
        for name, axes in self._axes.items() if order is not None else ():
            for axis in axes:
                arranged.__dict__[name] = np.take(
                    getattr(arranged, name), np.asarray(order), axis=axis
                )
        arranged.__dict__["assets"] = assets
        return arranged


class MeanSet(UncertaintySet):
    """A convex set of vectors of expected returns."""


class CovarianceSet(UncertaintySet):
    """A convex set of covariances. Only its positive semidefinite members count."""


class Intersection(UncertaintySet):
    def __init__(self, first: UncertaintySet, second: UncertaintySet) -> None:
        parts = [*parts_of(first), *parts_of(second)]
        if not any(
            all(isinstance(part, kind) for part in parts) for kind in (MeanSet, CovarianceSet)
        ):
            raise InputError(
                f"cannot intersect {first!r} with {second!r}: both must be of means, or of"
                " covariances"
            )
        self.assets = next(
            (part.assets for part in parts if is_labelled(part.assets)), first.assets
        )
        self.parts = tuple(part._arranged(self.assets) for part in parts)


def parts_of(whole: Any) -> tuple[Any, ...]:
    return whole.parts if isinstance(whole, Intersection) else (whole,)


def assets_among(*inputs: Any) -> pd.Index:
    """The first labels found on these vectors and matrices, or else their length."""
    axes = [each.columns if isinstance(each, pd.DataFrame) else axis_of(each) for each in inputs]
    sizes = [
        np.shape(each)[-1] for each in inputs if not isinstance(each, Mapping) and np.ndim(each)
    ]
    if labelled := [axis for axis in axes if axis is not None and is_labelled(axis)]:
        return unique_labels(labelled[0], "the set")
    if not sizes or not sizes[0]:
        raise InputError(
            "an uncertainty set needs a vector or matrix, to tell how many assets there are"
        )
    return pd.RangeIndex(sizes[0])


def matrix_limits(
    lower: Any, upper: Any, assets: pd.Index, diagonal: bool = True
) -> tuple[Array, Array]:
    """Symmetric limits on a matrix. An entry that is NaN, infinite or None is unknown, as the
    ``diagonal`` may be.
    """
    sides = []
    for given, name, unknown, tighter in (
        (lower, "lower", -np.inf, np.maximum),
        (upper, "upper", np.inf, np.minimum),
    ):
        matrix = as_floats(given, name)
        matrix = np.full((len(assets),) * 2, matrix) if not matrix.ndim else matrix
        matrix = aligned_matrix(matrix, given, assets, name, "the set")
        matrix = np.where(np.isnan(matrix), unknown, matrix)
        if not diagonal:
            np.fill_diagonal(matrix, unknown)
        sides.append(tighter(matrix, matrix.T))
    low, high = sides
    size = np.sqrt(np.where(np.isfinite(high.diagonal()), np.abs(high.diagonal()), 0))
    crossed = (low > high + 1e-12 * np.outer(size, size)) | (low == np.inf) | (high == -np.inf)
    if crossed.any():
        raise InputError(
            f"the set is empty: lower is above upper for {listing(assets[np.argwhere(crossed)[0]])}"
        )
    return np.minimum(low, high), high


def estimated(sample: Any) -> tuple[Moments, int]:
    """The mean and the unbiased covariance of independent observations, and how many there are."""
    scenarios = as_scenarios(sample)
    if len(scenarios) < 2 or np.ptp(scenarios.probabilities) > 0:
        raise InputError("a confidence region needs at least two observations, all equally likely")
    moments, count = scenarios.moments(), len(scenarios)
    return (
        Moments(pd.Series(moments.mean, moments.assets), moments.covariance * count / (count - 1)),
        count,
    )
