"""Inputs of a risk model that are CVXPY parameters, recognised without importing CVXPY.

A model checks its shapes, labels and numeric inputs when it is made, with a placeholder for each
parameter. It then keeps the parameter itself in place of an array, so that it holds no numbers that
could go stale. The parameters' values are checked when they are read.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.errors import InputError


def is_expression(value: Any) -> bool:
    """Whether the value is a CVXPY expression, such as a parameter or a multiple of one."""
    return hasattr(type(value), "is_dcp")


def or_placeholder(given: Any, name: str) -> Any:
    """The input itself; or for a parameter, an array of its shape that passes every check."""
    if not is_expression(given):
        return given
    if given.variables() or given.is_complex():
        raise InputError(f"{name} must be real numbers or a real cp.Parameter, with no variable")
    return np.eye(*given.shape) if given.ndim == 2 else np.zeros(given.shape)


def kept(given: Any, checked: Any) -> Any:
    """What a model keeps of an input: a parameter as it was given, and numbers as checked."""
    return given if is_expression(given) else checked


def present_value(given: Any, name: str) -> Any:
    """The input itself; or for a parameter, its value now as a dense array."""
    if not is_expression(given):
        return given
    if (value := given.value) is None:
        raise InputError(f"{name} is a parameter that has no value")
    return value.toarray() if sp.issparse(value) else value


def require_numbers(user: str, *inputs: Any) -> None:
    """Refuse parameters, for a ``user`` that would copy their values and miss later changes."""
    if any(map(is_expression, inputs)):
        raise InputError(
            f"{user} cannot follow a cp.Parameter, so it would go on using today's numbers; give it"
            " a model or an array that is made from the parameter's .value"
        )
