"""The greatest ⟨Σ, W⟩ over a set of covariances, by its dual semidefinite program.

With σ the support function of the set, it is the least σ(C) over C ⪰ W, and the multiplier of that
constraint is the worst Σ. For an intersection, C is a sum with a term for each part.

Everything here is in correlation scale: Σ is divided by ``scale`` on both sides.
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

#: Clarabel's memory grows with the fourth power of a matrix's order. Beyond this SCS takes over.
INTERIOR_POINT_ORDER = 60

Constraints = list[cp.Constraint]


def support(part: Any, scale: Array) -> tuple[cp.Expression, cp.Expression, Constraints]:
    """A symmetric matrix expression C, and a value whose least, given C, is the greatest ⟨Σ, C⟩
    over the set.
    """
    count, outer = len(scale), np.outer(scale, scale)
    match part:
        case CovarianceBox():
            return _priced(sp.eye_array(count**2, format="csr"), *_triangle(part, outer), count)
        case VarianceBounds():
            return _priced(*_portfolios(part, scale), count)
        case CorrelationBounds():
            i, j = np.triu_indices(count, 1)
            first, second, between, reach = (cp.Variable(len(i)) for _ in range(4))
            places = [
                sp.csr_array(
                    (np.ones(len(i)), (a * count + b, np.arange(len(i)))), shape=(count**2, len(i))
                )
                for a, b in ((i, i), (j, j), (i, j))
            ]
            flat = places[2] @ between - places[0] @ first - places[1] @ second
            cone = cp.SOC(first + second, cp.vstack([reach, first - second]), axis=0)
            sides = [
                reach >= cp.multiply(limit[i, j], between) for limit in (part.lower, part.upper)
            ]
            return _symmetric(flat, count), cp.Constant(0), [cone, *sides]
    matrix = cp.Variable((count, count), symmetric=True)
    if isinstance(part, ModelList):
        return (
            matrix,
            cp.max((part.covariances / outer).reshape(-1, count**2) @ cp.vec(matrix, order="C")),
            [],
        )
    root, half = root_of(part) / scale, cp.Variable(root_of(part).shape)
    value = cp.sum(cp.multiply(part.centre / outer, matrix)) + part.radius * cp.norm(
        half @ root.T, "fro"
    )
    return matrix, value, [half == root @ matrix]


def dual_form(
    parts: Sequence[Any], scale: Array, x: cp.Expression, corner: cp.Expression
) -> tuple[cp.Expression, Constraints]:
    """The greatest ⟨Σ, C⟩ over all the parts, for some C ⪰ xxᵀ / corner, which is a Schur
    complement.
    """
    matrix, value, constraints = _joint_support(parts, scale)
    column = cp.reshape(x, (len(scale), 1), order="F")
    block = cp.bmat([[matrix, column], [column.T, cp.reshape(corner, (1, 1), order="F")]])
    return value, [block >> 0, *constraints]


def greatest_member(
    parts: Sequence[Any], scale: Array, weights: Array, seconds: float = np.inf
) -> tuple[Array, float]:
    """The member with the greatest ⟨Σ, weights⟩, and the dual's upper bound on that number."""
    matrix, objective, constraints = _joint_support(parts, scale)
    dominates = matrix >> weights
    value = solved(
        cp.Problem(cp.Minimize(objective), [dominates, *constraints]), len(scale), seconds
    )
    if value == -np.inf:
        raise InputError("the set of covariances is empty: it has no positive semidefinite member")
    if value == np.inf:
        raise InputError(
            "the set of covariances is unbounded: intersect it with one that limits every variance"
        )
    return dominates.dual_value, value


def solved(problem: cp.Problem, order: int, seconds: float) -> float:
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


def _triangle(box: CovarianceBox, outer: Array) -> tuple[Array, Array]:
    """The limits of the flattened matrix, with none below the diagonal, where they would only
    repeat.
    """
    above = np.triu(np.ones(outer.shape, dtype=bool))
    return np.where(above, box.lower / outer, -np.inf).ravel(), np.where(
        above, box.upper / outer, np.inf
    ).ravel()


def _portfolios(bounds: VarianceBounds, scale: Array) -> tuple[Array, Array, Array]:
    scaled = bounds.portfolios * scale
    sizes = np.maximum(np.sum(scaled**2, axis=1), 1e-300)
    rows = np.einsum("ki,kj->kij", scaled, scaled).reshape(len(scaled), -1) / sizes[:, None]
    return rows, bounds.lower / sizes, bounds.upper / sizes


def _priced(
    rows: Any, low: Array, high: Array, count: int
) -> tuple[cp.Expression, cp.Expression, Constraints]:
    """The dual of low ≤ rows @ vec(Σ) ≤ high: a price for each finite limit."""
    known = low == high
    flat, value = cp.Constant(np.zeros(count**2)), cp.Constant(0)
    constraints = []
    for chosen, limits, sign in (
        (known, high, 0),
        (np.isfinite(high) & ~known, high, 1),
        (np.isfinite(low) & ~known, low, -1),
    ):
        if (index := np.flatnonzero(chosen)).size:
            price = cp.Variable(len(index))
            flat, value = flat + rows[index].T @ price, value + limits[index] @ price
            constraints += [sign * price >= 0] if sign else []
    return _symmetric(flat, count), value, constraints


def _symmetric(flat: cp.Expression, count: int) -> cp.Expression:
    matrix = cp.reshape(flat, (count, count), order="C")
    return (matrix + matrix.T) / 2
