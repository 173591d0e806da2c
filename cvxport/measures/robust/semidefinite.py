"""Each set of covariances in CVXPY, twice: as constraints on Σ, and as the dual, the greatest ⟨Σ,
C⟩.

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
    CovarianceEllipsoid,
    ModelList,
    VarianceBounds,
)
from cvxport.errors import InputError
from cvxport.measures.robust.accurate import accurate_optimum

#: Clarabel's memory grows with the fourth power of a matrix's order. Beyond this SCS takes over.
INTERIOR_POINT_ORDER = 60

Constraints = list[cp.Constraint]


def membership(part: Any, covariance: cp.Variable, scale: Array) -> Constraints:
    outer = np.outer(scale, scale)
    match part:
        case CovarianceBox():
            return _within(cp.vec(covariance, order="C"), *_triangle(part, outer))
        case CovarianceEllipsoid():
            root = root_of(part) / scale
            change, half = cp.Variable((len(root),) * 2, symmetric=True), cp.Variable(root.shape)
            # Going by way of `half` keeps the matrices at n³ entries and not n⁴.
            moved = cp.upper_tri(covariance - part.centre / outer - root.T @ half)
            same_diagonal = cp.diag(covariance - part.centre / outer - root.T @ half) == 0
            return [
                half == change @ root,
                moved == 0,
                same_diagonal,
                cp.norm(change, "fro") <= part.radius,
            ]
        case CorrelationBounds():
            i, j = np.triu_indices(len(scale), 1)
            mean = cp.Variable(len(i))  # At most the geometric mean of the two variances.
            first, second, between = covariance[i, i], covariance[j, j], covariance[i, j]
            cone = cp.SOC(first + second, cp.vstack([2 * mean, first - second]), axis=0)
            return [
                cone,
                between >= cp.multiply(part.lower[i, j], mean),
                between <= cp.multiply(part.upper[i, j], mean),
            ]
        case VarianceBounds():
            rows, low, high = _portfolios(part, scale)
            return _within(rows @ cp.vec(covariance, order="C"), low, high)
    mixture = cp.Variable(len(part.covariances), nonneg=True)
    i, j = np.triu_indices(len(scale))
    return [cp.sum(mixture) == 1, covariance[i, j] == mixture @ (part.covariances / outer)[:, i, j]]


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
    parts: Sequence[Any], scale: Array, x: Any, corner: Any
) -> tuple[cp.Expression, Constraints]:
    """The greatest ⟨Σ, C⟩ over all the parts, for some C ⪰ xxᵀ / corner, which is a Schur
    complement.
    """
    matrices, values, constraints = zip(*(support(part, scale) for part in parts))
    column = cp.reshape(x, (len(scale), 1), order="F")
    block = cp.bmat([[sum(matrices), column], [column.T, cp.reshape(corner, (1, 1), order="F")]])
    return sum(values), [block >> 0, *(each for group in constraints for each in group)]


def greatest_member(
    parts: Sequence[Any], scale: Array, weights: Array, seconds: float = np.inf
) -> Array:
    """The member with the greatest ⟨Σ, weights⟩."""
    covariance = cp.Variable((len(scale),) * 2, PSD=True)
    constraints = [each for part in parts for each in membership(part, covariance, scale)]
    value = solved(
        cp.Problem(cp.Maximize(cp.sum(cp.multiply(weights, covariance))), constraints),
        len(scale),
        seconds,
    )
    if value == -np.inf:
        raise InputError("the set of covariances is empty: it has no positive semidefinite member")
    if value == np.inf:
        raise InputError(
            "the set of covariances is unbounded: intersect it with one that limits every variance"
        )
    return covariance.value


def solved(problem: cp.Problem, order: int, seconds: float) -> float:
    solver = "CLARABEL" if order <= INTERIOR_POINT_ORDER else "SCS"
    return accurate_optimum(problem, solver, "the worst covariance", seconds)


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


def _within(values: cp.Expression, low: Array, high: Array) -> Constraints:
    known = low == high
    fixed, below, above = (
        np.flatnonzero(each)
        for each in (known, np.isfinite(low) & ~known, np.isfinite(high) & ~known)
    )
    candidates = (
        (fixed, lambda k: values[k] == low[k]),
        (below, lambda k: values[k] >= low[k]),
        (above, lambda k: values[k] <= high[k]),
    )
    return [constrain(index) for index, constrain in candidates if index.size]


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
