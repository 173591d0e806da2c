"""Uncertainty in the expected returns (Lobo, section 4.3)."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from cvxport.data.checks import confidence_level, listing, number
from cvxport.data.labels import aligned_vector
from cvxport.data.scenarios import Moments
from cvxport.data.uncertainty.base import MeanSet, assets_among, estimated
from cvxport.errors import InputError


class MeanBox(MeanSet):
    """lower ≤ mean ≤ upper, entry by entry."""

    _axes: ClassVar = {"lower": (0,), "upper": (0,)}

    def __init__(self, lower: Any, upper: Any) -> None:
        self.assets = assets_among(lower, upper)
        self.lower = aligned_vector(lower, self.assets, "lower", "the set")
        self.upper = aligned_vector(upper, self.assets, "upper", "the set")
        if (crossed := self.lower > self.upper).any():
            raise InputError(f"the set is empty: lower is above upper for {listing(self.assets[crossed])}")

    @classmethod
    def from_sample(cls, returns: Any, confidence: float = 0.95) -> "MeanBox":
        """Student-t intervals that hold together with at least this confidence, by Bonferroni's inequality."""
        moments, count = estimated(returns)
        level = 1 - (1 - confidence_level(confidence)) / (2 * len(moments.assets))
        reach = special.stdtrit(count - 1, level) * np.sqrt(moments.covariance.diagonal() / count)
        return cls(pd.Series(moments.mean - reach, moments.assets), moments.mean + reach)


class MeanEllipsoid(MeanSet):
    """The means centre + radius · shape^½ u, for ‖u‖ ≤ 1. A singular ``shape`` gives a flat ellipsoid."""

    _axes: ClassVar = {"centre": (0,), "shape": (0, 1), "_root": (1,)}

    def __init__(self, centre: Any, shape: Any, radius: float = 1.0) -> None:
        moments = Moments(centre, shape)
        self.assets, self.centre, self.shape = moments.assets, moments.mean, moments.covariance
        self.radius, self._root = number(radius, "radius", 0), moments._root

    @classmethod
    def from_sample(cls, returns: Any, confidence: float = 0.95) -> "MeanEllipsoid":
        """The large-sample confidence region: the shape is covariance / N, and radius² a χ² quantile."""
        moments, count = estimated(returns)
        radius = np.sqrt(special.chdtri(len(moments.assets), 1 - confidence_level(confidence)))
        return cls(pd.Series(moments.mean, moments.assets), moments.covariance / count, radius)
