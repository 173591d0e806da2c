"""How far a variable's value is from what its attributes declare, such as ``nonneg=True`` or
``bounds``.

Each attribute is checked on its own. CVXPY's ``project`` checks none if there are two, or if a
bound is a parameter.
"""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.data.checks import Array
from cvxport.proof.terms import Terms, dense


def breaches_of_attributes(variable: cp.Variable, terms: Terms) -> Iterator[tuple[Any, Any]]:
    """Pairs of a distance from what is allowed, and the scale that it is relative to."""
    value = np.asarray(terms.point[variable.id])
    for allowed in _nearest_allowed(variable, value, terms):
        yield np.abs(value - allowed), np.maximum(np.abs(value), np.abs(allowed))
    for name, sign in (("PSD", 1.0), ("NSD", -1.0)):
        if variable.attributes[name]:
            eigenvalues = (
                np.linalg.eigvalsh(sign * value) if np.isfinite(value).all() else np.array(-np.inf)
            )
            yield -eigenvalues, np.abs(value).max()


def _nearest_allowed(variable: cp.Variable, value: Array, terms: Terms) -> Iterator[Array]:
    """For each attribute that restricts entries, the nearest value that has it."""
    declared = {
        name
        for name, setting in variable.attributes.items()
        if setting is not None and setting is not False
    }
    if not variable.is_complex():
        yield value.real
    if "imag" in declared:
        yield 1j * value.imag
    if declared & {"nonneg", "pos"}:
        yield np.maximum(value, 0)
    if declared & {"nonpos", "neg"}:
        yield np.minimum(value, 0)
    if "bounds" in declared:
        low, high = (
            dense(terms(side)[0] if isinstance(side, cp.Expression) else side)
            for side in variable.bounds
        )
        is_bounded = True if variable.sparse_idx is None else _mask(value, variable.sparse_idx)
        yield np.where(is_bounded, np.maximum(value, low), value)
        yield np.where(is_bounded, np.minimum(value, high), value)
    if "boolean" in declared:
        yield np.where(_mask(value, variable.boolean_idx), np.round(np.clip(value, 0, 1)), value)
    if "integer" in declared:
        yield np.where(_mask(value, variable.integer_idx), np.round(value), value)
    if "sparsity" in declared:
        yield value * _mask(value, variable.sparse_idx)
    if "diag" in declared:
        yield value * np.eye(len(value))
    if declared & {"symmetric", "hermitian", "PSD", "NSD"}:
        yield (value + np.conj(np.swapaxes(value, -1, -2))) / 2


def _mask(value: Array, index: Any) -> Array:
    """True at the entries that the index picks. CVXPY indexes a scalar as if it were a vector."""
    mask = np.zeros(np.atleast_1d(value).shape, dtype=bool)
    mask[index] = True
    return mask.reshape(value.shape)
