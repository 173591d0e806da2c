"""Linear constraints and least squares with uncertain data (Lobo, sections 2.2.6 and 2.2.7)."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.atoms.readable import called
from cvxport.atoms.shortfall import value_at_risk
from cvxport.atoms.variance import Model
from cvxport.atoms.weights import as_vector, portfolio
from cvxport.data.checks import Array, finite_array, number
from cvxport.errors import InputError
from cvxport.measures.robust.mean import as_mean_set, greatest_mean


def robust_limit(x: Any, coefficients: Any, limit: Any) -> cp.Constraint:
    """a @ x ≤ limit for every a in a set such as ``MeanEllipsoid`` or ``MeanBox``."""
    coefficients = as_mean_set(coefficients)
    x = portfolio(x, coefficients.assets, "x")
    return called("greatest_value", x, greatest_mean(x, coefficients)) <= limit


def chance_limit(
    x: Any, coefficients: Model, limit: Any, confidence: float, distribution: str = "normal"
) -> cp.Constraint:
    """Prob(a @ x ≤ limit) ≥ confidence, for random coefficients a with these ``Moments``."""
    x = as_vector(x, "x")
    return called("upper_quantile", x, value_at_risk(-x, coefficients, confidence, distribution)) <= limit


def worst_case_residual(
    x: Any, matrix: Any, target: Any, *, matrix_error: float = 0.0, target_error: float = 0.0, joint_error: float = 0.0
) -> cp.Expression:
    """The greatest ‖(A + δA)x − (b + δb)‖, for errors with these bounds on their spectral norms.

    ``joint_error`` bounds [δA δb] as one matrix. Errors of different kinds add up.
    """
    x, A, b = _system(x, matrix, target)
    residual = cp.norm(A @ x - b) + number(target_error, "target_error", 0)
    if number(matrix_error, "matrix_error", 0):
        residual += matrix_error * cp.norm(x)
    if number(joint_error, "joint_error", 0):
        residual += joint_error * cp.norm(cp.hstack([x, 1.0]))
    return called("worst_case_residual", x, residual)


def worst_case_row_residual(
    x: Any, matrix: Any, target: Any, row_errors: Any, target_errors: Any = 0.0
) -> cp.Expression:
    """The greatest ‖Ax − b‖ when row i may move by row_errors[i] @ u for any ‖u‖ ≤ 1, and bᵢ by target_errors[i]."""
    x, A, b = _system(x, matrix, target)
    shapes, slack = finite_array(row_errors, "row_errors", ndim=3), finite_array(target_errors, "target_errors")
    if shapes.shape[:2] != A.shape or slack.shape not in ((), b.shape) or (slack < 0).any():
        raise InputError(
            f"row_errors needs a matrix of {x.size} rows, and target_errors a number ≥ 0, for each of {len(b)} rows"
        )
    spread = cp.hstack([cp.norm(shape.T @ x) for shape in shapes])
    return called("worst_case_row_residual", x, cp.norm(cp.abs(A @ x - b) + spread + np.broadcast_to(slack, b.shape)))


def _system(x: Any, matrix: Any, target: Any) -> tuple[cp.Expression, Array, Array]:
    x, A, b = as_vector(x, "x"), finite_array(matrix, "matrix", ndim=2), finite_array(target, "target", ndim=1)
    if A.shape != (len(b), x.size):
        raise InputError(f"matrix must be {len(b)} × {x.size} to match target and x, but has shape {A.shape}")
    return (portfolio(x, matrix.columns, "x") if hasattr(matrix, "columns") else x), A, b
