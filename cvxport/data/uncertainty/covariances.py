"""Uncertainty in the covariance (Lobo, section 4.4)."""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from cvxport.data.checks import as_floats, confidence_level, finite_array, listing, number
from cvxport.data.labels import aligned_vector, is_labelled, positions
from cvxport.data.scenarios import Moments
from cvxport.data.uncertainty.base import CovarianceSet, MeanSet, assets_among, estimated, matrix_limits
from cvxport.errors import InputError


class CovarianceBox(CovarianceSet):
    """lower ≤ Σ ≤ upper, entry by entry. An entry that is NaN or infinite is unknown."""

    _axes: ClassVar = {"lower": (0, 1), "upper": (0, 1)}

    def __init__(self, lower: Any, upper: Any) -> None:
        self.assets = assets_among(lower, upper)
        self.lower, self.upper = matrix_limits(lower, upper, self.assets)
        if (negative := self.upper.diagonal() < 0).any():
            raise InputError(f"the set is empty: the variance of {listing(self.assets[negative])} is negative")

    @classmethod
    def from_sample(cls, returns: Any, confidence: float = 0.95) -> "CovarianceBox":
        """Large-sample intervals for normal returns, which hold together with at least this confidence."""
        moments, count = estimated(returns)
        covariance, variances = moments.covariance, moments.covariance.diagonal()
        level = 1 - (1 - confidence_level(confidence)) / (len(variances) * (len(variances) + 1))
        reach = special.ndtri(level) * np.sqrt((covariance**2 + np.outer(variances, variances)) / (count - 1))
        return cls(pd.DataFrame(covariance - reach, moments.assets, moments.assets), covariance + reach)


class CovarianceEllipsoid(CovarianceSet):
    """‖Σ₀^(−½) (Σ − Σ₀) Σ₀^(−½)‖ ≤ radius in the Frobenius norm, around the ``centre`` Σ₀.

    This is the ellipsoid of the Wishart distribution's second moments, without its matrix of n⁴ entries.
    """

    _axes: ClassVar = {"centre": (0, 1), "_root": (1,)}

    def __init__(self, centre: Any, radius: float) -> None:
        moments = Moments(np.zeros(len(assets_among(centre))), centre)
        self.assets, self.centre, self._root = moments.assets, moments.covariance, moments._root
        self.radius = number(radius, "radius", 0)

    @classmethod
    def from_sample(cls, returns: Any, confidence: float = 0.95) -> "CovarianceEllipsoid":
        """The large-sample confidence region for normal returns: (N − 1) · radius² / 2 is a χ² quantile."""
        moments, count = estimated(returns)
        entries = len(moments.assets) * (len(moments.assets) + 1) // 2
        radius = np.sqrt(2 * special.chdtri(entries, 1 - confidence_level(confidence)) / (count - 1))
        return cls(pd.DataFrame(moments.covariance, moments.assets, moments.assets), radius)


class CorrelationBounds(CovarianceSet):
    """lower ≤ correlation ≤ upper for each pair. With known ``variances`` this is a box.

    Without them it is convex only if every interval contains 0, and must be intersected with a bounded set.
    """

    _axes: ClassVar = {"lower": (0, 1), "upper": (0, 1), "variances": (0,)}

    def __init__(self, lower: Any, upper: Any, variances: Any = None) -> None:
        self.assets = assets_among(lower, upper, variances)
        low, high = matrix_limits(lower, upper, self.assets)
        pairs = ~np.eye(len(low), dtype=bool)
        if (odd := pairs & ((low > 1) | (high < -1))).any():
            raise InputError(
                f"the set is empty: {listing(self.assets[np.argwhere(odd)[0]])} cannot have that correlation"
            )
        self.lower, self.upper = np.where(pairs, low.clip(-1), 1.0), np.where(pairs, high.clip(max=1), 1.0)
        self.variances = (
            np.full(len(low), np.nan)
            if variances is None
            else aligned_vector(variances, self.assets, "variances", "the set")
        )
        if (self.variances < 0).any():
            raise InputError(f"variances is negative for {listing(self.assets[self.variances < 0])}")
        if variances is None and (odd := pairs & ((self.lower > 0) | (self.upper < 0))).any():
            raise InputError(
                f"the bounds for {listing(self.assets[np.argwhere(odd)[0]])} exclude a correlation of 0, which is "
                "not convex while the variances are uncertain; pass variances=, or widen the interval"
            )


class VarianceBounds(CovarianceSet):
    """lower ≤ uᵀΣu ≤ upper for each given portfolio u, which is a row of ``portfolios``."""

    _axes: ClassVar = {"portfolios": (1,)}

    def __init__(self, portfolios: Any, lower: Any = 0.0, upper: Any = np.inf) -> None:
        self.assets = assets_among(portfolios)
        self.portfolios = np.atleast_2d(finite_array(portfolios, "portfolios"))
        rows = portfolios.index if isinstance(portfolios, pd.DataFrame) else pd.RangeIndex(len(self.portfolios))
        sides = []
        for name, side in (("lower", lower), ("upper", upper)):
            values = as_floats(side, name)
            if values.shape not in ((), (len(rows),)) or np.isnan(values).any():
                raise InputError(f"{name} must be a number, or one number for each of the {len(rows)} portfolios")
            order = positions(side.index, rows, name, "the portfolios") if isinstance(side, pd.Series) else None
            sides.append(np.broadcast_to(values if order is None else values[order], len(rows)).clip(-1))
        self.lower, self.upper = sides[0].clip(0), sides[1]
        if (self.lower > self.upper).any():
            raise InputError(
                f"the set is empty: no variance fits the portfolio {listing(rows[self.lower > self.upper])}"
            )


class ModelList(MeanSet, CovarianceSet):
    """Any mixture of a few ``Moments``. It serves as a set of means and as a set of covariances."""

    _axes: ClassVar = {"means": (1,), "covariances": (1, 2), "_root": (2,)}

    def __init__(self, models: Iterable[Moments]) -> None:
        models = list(models)
        if not models or not all(isinstance(model, Moments) for model in models):
            raise InputError("ModelList needs a list of at least one Moments")
        self.assets = next((model.assets for model in models if is_labelled(model.assets)), models[0].assets)
        count = len(self.assets)
        found = [
            positions(model.assets, self.assets, f"model {number}", "the first") for number, model in enumerate(models)
        ]
        pairs = [(model, np.arange(count) if order is None else order) for model, order in zip(models, found)]
        self.means = np.array([model.mean[order] for model, order in pairs])
        self.covariances = np.array([model.covariance[np.ix_(order, order)] for model, order in pairs])
        self._root = np.array(
            [np.pad(model._root[:, order], ((0, count - len(model._root)), (0, 0))) for model, order in pairs]
        )
