"""The maximum of ⟨Σ, W⟩ over a set of covariance matrices Σ, by the dual semidefinite program.

Let σ(C) = max ⟨Σ, C⟩ be the support function of the set, without the constraint Σ ⪰ 0. The dual is
to minimise σ(C) subject to C ⪰ W, and the multiplier of that constraint is the worst Σ. For an
intersection of sets, called its *parts*, C is a sum with one term for each part.

Every Σ here is scaled like a correlation matrix: entry (i, j) is divided by scale[i] · scale[j].
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.data.checks import Array
from cvxport.data.scenarios import root_of
from cvxport.data.uncertainty.covariances import (
    CorrelationBounds,
    CovarianceBox,
    ModelList,
    VarianceBounds,
)
from cvxport.errors import InputError
from cvxport.measures.robust.accurate import accurate_optimum
from cvxport.measures.roots import TINY

#: Semidefinite programs on matrices of up to this order go to Clarabel, and larger ones to SCS.
#: Clarabel is an interior-point solver, whose memory grows with the fourth power of the order.
INTERIOR_POINT_ORDER = 60

Constraints = list[cp.Constraint]


def support(part: Any, scale: Array) -> tuple[cp.Expression, cp.Expression, Constraints]:
    """The support function σ of one set in conic form: a matrix C, a value, and constraints.

    C and the value are expressions in new variables. For a given C, the least value is σ(C).
    """
    count = len(scale)
    outer = np.outer(scale, scale)
    match part:
        case CovarianceBox():
            identity = sp.eye_array(count**2, format="csr")
            return _linear_support(identity, *_upper_triangle_limits(part, outer), count)
        case VarianceBounds():
            return _linear_support(*_variance_limits(part, scale), count)
        case CorrelationBounds():
            return _correlation_support(part, count)
    matrix = cp.Variable((count, count), symmetric=True)
    if isinstance(part, ModelList):
        models = (part.covariances / outer).reshape(-1, count**2)
        return matrix, cp.max(models @ cp.vec(matrix, order="C")), []
    # The set is an ellipsoid: σ(C) = ⟨centre, C⟩ + radius · ‖R C Rᵀ‖, in the Frobenius norm.
    root = root_of(part) / scale
    product = cp.Variable(root.shape)
    at_centre = cp.sum(cp.multiply(part.centre / outer, matrix))
    value = at_centre + part.radius * cp.norm(product @ root.T, "fro")
    return matrix, value, [product == root @ matrix]


def _correlation_support(
    bounds: CorrelationBounds, count: int
) -> tuple[cp.Expression, cp.Expression, Constraints]:
    """``support`` for lowerᵢⱼ ≤ Σᵢⱼ / √(Σᵢᵢ Σⱼⱼ) ≤ upperᵢⱼ. That set is a cone, so the value is 0.

    Each pair i < j adds c Σᵢⱼ − a Σᵢᵢ − b Σⱼⱼ to ⟨Σ, C⟩. This is at most 0 on the whole set if
    c · lowerᵢⱼ and c · upperᵢⱼ are both at most some r with r² ≤ 4ab.
    """
    i, j = np.triu_indices(count, 1)
    a, b, c, r = (cp.Variable(len(i)) for _ in range(4))

    def placed_at(rows: Array, columns: Array) -> Any:
        """The matrix that puts each pair's number at that entry of the flattened C."""
        places = (rows * count + columns, np.arange(len(i)))
        return sp.csr_array((np.ones(len(i)), places), shape=(count**2, len(i)))

    flat = placed_at(i, j) @ c - placed_at(i, i) @ a - placed_at(j, j) @ b
    cone = cp.SOC(a + b, cp.vstack([r, a - b]), axis=0)
    limits = [r >= cp.multiply(limit[i, j], c) for limit in (bounds.lower, bounds.upper)]
    return _symmetric(flat, count), cp.Constant(0), [cone, *limits]


def dual_form(
    parts: Sequence[Any], scale: Array, x: cp.Expression, corner: cp.Expression
) -> tuple[cp.Expression, Constraints]:
    """The conic form of max xᵀΣx / corner, over the Σ ⪰ 0 that are in all the parts.

    This is the least σ(C) with C ⪰ xxᵀ / corner, which is written as a Schur complement.
    """
    matrix, value, constraints = _joint_support(parts, scale)
    column = cp.reshape(x, (len(scale), 1), order="F")
    block = cp.bmat([[matrix, column], [column.T, cp.reshape(corner, (1, 1), order="F")]])
    return value, [block >> 0, *constraints]


def greatest_member(
    parts: Sequence[Any], scale: Array, weights: Array, seconds: float = np.inf
) -> tuple[Array, float]:
    """The Σ ⪰ 0 in all the parts that maximises ⟨Σ, weights⟩, and a dual bound on that maximum."""
    matrix, objective, constraints = _joint_support(parts, scale)
    dominates = matrix >> weights
    problem = cp.Problem(cp.Minimize(objective), [dominates, *constraints])
    value = solved(problem, len(scale), seconds)
    if value == -np.inf:
        raise InputError("the set of covariances is empty: it has no positive semidefinite member")
    if value == np.inf:
        raise InputError(
            "the set of covariances is unbounded: intersect it with one that limits every variance"
        )
    return dominates.dual_value, value


def solved(problem: cp.Problem, order: int, seconds: float) -> float:
    """The optimal value of a semidefinite program on matrices of this order."""
    solver = "CLARABEL" if order <= INTERIOR_POINT_ORDER else "SCS"
    # The dual of an unbounded set is infeasible, which Clarabel often shows only to a few digits.
    accepted = (cp.INFEASIBLE_INACCURATE,)
    return accurate_optimum(problem, solver, "the worst covariance", seconds, accepted)


def _joint_support(
    parts: Sequence[Any], scale: Array
) -> tuple[cp.Expression, cp.Expression, Constraints]:
    """``support``, for the intersection of the parts."""
    matrices, values, constraints = zip(*(support(part, scale) for part in parts))
    return sum(matrices), sum(values), [each for group in constraints for each in group]


def _upper_triangle_limits(box: CovarianceBox, outer: Array) -> tuple[Array, Array]:
    """The scaled limits on vec(Σ). Those below the diagonal are redundant, so are made infinite."""
    is_upper = np.triu(np.ones(outer.shape, dtype=bool))
    low = np.where(is_upper, box.lower / outer, -np.inf)
    high = np.where(is_upper, box.upper / outer, np.inf)
    return low.ravel(), high.ravel()


def _variance_limits(bounds: VarianceBounds, scale: Array) -> tuple[Array, Array, Array]:
    """Limits on portfolios' variances, as low ≤ rows @ vec(Σ) ≤ high with rows of unit length."""
    scaled = bounds.portfolios * scale
    sizes = np.maximum(np.sum(scaled**2, axis=1), TINY)
    rows = np.einsum("ki,kj->kij", scaled, scaled).reshape(len(scaled), -1) / sizes[:, None]
    return rows, bounds.lower / sizes, bounds.upper / sizes


def _linear_support(
    rows: Any, low: Array, high: Array, count: int
) -> tuple[cp.Expression, cp.Expression, Constraints]:
    """``support`` for low ≤ rows @ vec(Σ) ≤ high, with a multiplier for each finite limit."""
    is_equality = low == high
    flat = cp.Constant(np.zeros(count**2))
    value = cp.Constant(0)
    constraints = []
    # A multiplier is free for an equality, ≥ 0 for an upper limit, and ≤ 0 for a lower limit.
    for chosen, limits, sign in (
        (is_equality, high, 0),
        (np.isfinite(high) & ~is_equality, high, 1),
        (np.isfinite(low) & ~is_equality, low, -1),
    ):
        index = np.flatnonzero(chosen)
        if not index.size:
            continue
        multipliers = cp.Variable(len(index))
        flat = flat + rows[index].T @ multipliers
        value = value + limits[index] @ multipliers
        if sign:
            constraints.append(sign * multipliers >= 0)
    return _symmetric(flat, count), value, constraints


def _symmetric(flat: cp.Expression, count: int) -> cp.Expression:
    matrix = cp.reshape(flat, (count, count), order="C")
    return (matrix + matrix.T) / 2
