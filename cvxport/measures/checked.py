"""Taking what a user's measure returns: lists and Series become arrays, and a wrong shape is named."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.data.checks import Array
from cvxport.errors import InputError, SolverError
from cvxport.measures.models import Cut, Rows


def as_cut(name: str, cut: Any, size: int) -> Cut:
    if not (isinstance(cut, tuple) and len(cut) == 2):
        raise InputError(
            f"the cut of {name} must be a cx.Cut(slope, intercept), not {type(cut).__name__}"
        )
    slope, intercept = cut
    _require_shape(f"the slope of a cut of {name}", slope, (size,))
    _require_shape(f"the intercept of a cut of {name}", intercept, ())
    return Cut(np.asarray(slope, dtype=float), float(intercept))


def as_finite_cut(name: str, cut: Any, size: int) -> Cut:
    """A cut that can be a row of a program. If it cannot, a method that needs no cuts may still
    succeed.
    """
    checked = as_cut(name, cut, size)
    if not (np.isfinite(checked.slope).all() and np.isfinite(checked.intercept)):
        raise SolverError(
            f"a cut of {name} is not finite; look for missing data or an overflow in it"
        )
    return checked


def as_hessian(name: str, hessian: Any, size: int) -> Array:
    """Zero where there is none to use, as at a kink."""
    if hessian is not None:
        _require_shape(f"the Hessian of {name}", hessian, (size, size))
        if np.isfinite(
            dense := np.asarray(hessian.toarray() if sp.issparse(hessian) else hessian, dtype=float)
        ).all():
            return dense
    return np.zeros((size, size))


def check_rows(name: str, rows: Rows, size: int) -> None:
    _require_shape(f"the slopes in the rows of {name}", rows.slopes, (len(rows.intercepts), size))
    if len(rows.costs):
        count = next(iter(np.shape(rows.limits)), 0)
        _require_shape(f"the limits in the rows of {name}", rows.limits, (count, size))
        _require_shape(f"the limit_offsets in the rows of {name}", rows.limit_offsets, (count,))
        _require_shape(
            f"the limit_costs in the rows of {name}", rows.limit_costs, (count, len(rows.costs))
        )


def _require_shape(what: str, given: Any, shape: tuple[int, ...]) -> None:
    if np.shape(given) != shape:
        raise InputError(f"{what} must have the shape {shape}, not {np.shape(given)}")
