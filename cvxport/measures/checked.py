"""Checks of the cuts, Hessians and rows that a user's own measure returns.

Lists and Series are converted to arrays. A wrong shape raises an error that names the measure.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.data.checks import Array
from cvxport.errors import InputError, SolverError
from cvxport.measures.models import Cut, Rows


def as_cut(name: str, cut: Any, size: int) -> Cut:
    """The cut with a float slope of length ``size`` and a float intercept, or an InputError."""
    if not (isinstance(cut, tuple) and len(cut) == 2):
        raise InputError(
            f"the cut of {name} must be a cx.Cut(slope, intercept), not {type(cut).__name__}"
        )
    slope, intercept = cut
    _require_shape(f"the slope of a cut of {name}", slope, (size,))
    _require_shape(f"the intercept of a cut of {name}", intercept, ())
    return Cut(np.asarray(slope, dtype=float), float(intercept))


def as_finite_cut(name: str, cut: Any, size: int) -> Cut:
    """``as_cut``, for a cut that will be a row of a program and so must be finite.

    A NaN or an infinity raises SolverError, not InputError: a method without cuts may still work.
    """
    checked = as_cut(name, cut, size)
    if not (np.isfinite(checked.slope).all() and np.isfinite(checked.intercept)):
        raise SolverError(
            f"a cut of {name} is not finite; look for missing data or an overflow in it"
        )
    return checked


def as_hessian(name: str, hessian: Any, size: int) -> Array:
    """The Hessian as a dense array; all zeros if it is None or not finite, as at a kink."""
    if hessian is not None:
        _require_shape(f"the Hessian of {name}", hessian, (size, size))
        dense = np.asarray(hessian.toarray() if sp.issparse(hessian) else hessian, dtype=float)
        if np.isfinite(dense).all():
            return dense
    return np.zeros((size, size))


def check_rows(name: str, rows: Rows, size: int) -> None:
    """Raise InputError unless the matrices' shapes fit each other and an x of length ``size``."""
    _require_shape(f"the slopes in the rows of {name}", rows.slopes, (len(rows.intercepts), size))
    if len(rows.costs):
        count = next(iter(np.shape(rows.limits)), 0)
        _require_shape(f"the limits in the rows of {name}", rows.limits, (count, size))
        _require_shape(f"the limit_offsets in the rows of {name}", rows.limit_offsets, (count,))
        shape = (count, len(rows.costs))
        _require_shape(f"the limit_costs in the rows of {name}", rows.limit_costs, shape)


def _require_shape(what: str, given: Any, shape: tuple[int, ...]) -> None:
    if np.shape(given) != shape:
        raise InputError(f"{what} must have the shape {shape}, not {np.shape(given)}")
