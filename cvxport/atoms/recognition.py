"""Finding our measures of a tall constant matrix of scenarios in a model that does not name them.

The model may use CVXPY's atoms alone, or give one of our measures an affine vector of losses.
"""

import operator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap, nonneg_wrap

from cvxport.compat.trees import nodes, substitute
from cvxport.data.checks import Array
from cvxport.data.table import Table
from cvxport.measures.atom import MeasureAtom
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.log_sum_exp import LogMeanExp
from cvxport.measures.losses import Losses
from cvxport.measures.measure import OfAnyLosses

#: A matrix is tall if it has at least this many rows, and more rows than columns.
TALL = 200
#: Each measure has a fixed cost in every round. More than this many are quicker left as they are.
MOST_MEASURES = 12


class _Scenarios(NamedTuple):
    """The vector Σ matrixₖ @ argumentₖ + offsets. The scalar ``shifts`` are added to every entry as
    well.
    """

    matrices: tuple[Array, ...]
    arguments: tuple[cp.Expression, ...]
    offsets: Array
    shifts: tuple[cp.Expression, ...] = ()

    def times(self, factor: float) -> "_Scenarios":
        arguments, shifts = (
            tuple(factor * each for each in part) for part in (self.arguments, self.shifts)
        )
        return _Scenarios(self.matrices, arguments, factor * self.offsets, shifts)

    def plus(self, other: "_Scenarios") -> "_Scenarios":
        return _Scenarios._make(map(operator.add, self, other))

    def as_losses(self, probabilities: Array | None = None) -> tuple[cp.Expression, Losses]:
        """The argument and the losses of a measure. The shifts become one more asset."""
        count, matrices, arguments = len(self.offsets), [*self.matrices], [*self.arguments]
        if self.shifts:
            # So that its units are like the others'.
            size = np.abs(matrices[0][:: 1 + count // TALL]).mean() or 1.0
            matrices.append(np.full((count, 1), size))
            arguments.append(cp.reshape(sum(self.shifts) / size, (1,), order="F"))
        table, x = (
            (matrices[0], arguments[0])
            if len(matrices) == 1
            else (np.hstack(matrices), cp.hstack(arguments))
        )
        chances = np.full(count, 1 / count) if probabilities is None else probabilities
        return -x, Losses(
            Table(table), chances, offsets=self.offsets if self.offsets.any() else None
        )


def with_measures(problem: cp.Problem) -> cp.Problem:
    """The same problem, in the same variables, with our atoms for the forms that are recognised."""
    every = nodes(problem)
    leaves = [node for node in every if not node.args]
    if not any(
        isinstance(leaf, cp.Constant) and leaf.ndim == 2 and max(leaf.shape) >= TALL
        for leaf in leaves
    ):
        return problem
    swaps = {}
    for node in every:
        if (
            isinstance(node, cp.Expression)
            and node.shape == ()
            and (same := _as_measure(node)) is not None
        ):
            swaps[id(node)] = (
                nonneg_wrap(same) if node.is_nonneg() and not same.is_nonneg() else same
            )
    if not 0 < len(swaps) <= MOST_MEASURES:
        return problem
    posed = cp.Problem(
        substitute(problem.objective, swaps),
        [substitute(each, swaps) for each in problem.constraints],
    )
    return posed if posed.is_dcp() else problem


def _as_measure(node: Any) -> cp.Expression | None:
    kind = type(node)
    if isinstance(node, MeasureAtom):
        return _of_affine_losses(node)
    if kind is Sum:
        return _as_total(node.args[0], np.ones(node.args[0].size))
    if kind is MulExpression:
        weights, terms = node.args if _is_fixed(node.args[0]) else node.args[::-1]
        return (
            _as_total(terms, weights.value)
            if _is_fixed(weights) and weights.shape == terms.shape
            else None
        )
    if kind not in (cp.norm1, cp.sum_largest, cp.max, cp.min, cp.log_sum_exp) or not (
        found := _tall(node.args[0])
    ):
        return None
    count = len(found.offsets)
    if kind is cp.norm1:
        return _hinges(found, np.ones(count), both_sides=True)
    sign = -1.0 if kind is cp.min else 1.0
    # A shift moves all of these by as much.
    x, losses = found._replace(shifts=()).times(sign).as_losses()
    if kind is cp.log_sum_exp:
        return LogMeanExp("log_sum_exp", losses)(x) + np.log(count) + sum(found.shifts)
    tail = float(node.k) if kind is cp.sum_largest else 1.0
    if tail > count:
        return None
    return tail * (
        sign * Hinge(kind.__name__, losses, count / tail, floating=True)(x) + sum(found.shifts)
    )


def _of_affine_losses(atom: MeasureAtom) -> cp.Expression | None:
    """A measure of the vector M @ x + offsets, as a measure of x with M as its scenarios."""
    measure = atom.measure
    if not (measure.increasing and isinstance(measure, OfAnyLosses)):
        return None
    found = _tall(atom.args[0])
    if found is None:
        return None
    x, losses = found.as_losses(measure.losses.probabilities)
    return measure.of_losses(losses)(x)


def _as_total(terms: Any, weights: Any) -> cp.Expression | None:
    """weights @ terms, where the terms are the positive or negative parts, or the sizes, of a tall
    vector.
    """
    if terms.ndim != 1 or not isinstance(weights, np.ndarray) or terms.is_affine():
        return None
    kind, args = type(terms), terms.args
    if kind is NegExpression:
        return _as_total(args[0], -weights)
    if kind in (multiply, DivExpression):
        factors, inner = args if _is_fixed(args[0]) else args[::-1]
        if not _is_fixed(factors) or inner.shape != terms.shape:
            return None
        return _as_total(
            inner, weights * factors.value if kind is multiply else weights / factors.value
        )
    if weights.min() < 0 < weights.max() or not np.isfinite(weights).all() or not weights.any():
        return None
    sign, found = float(np.sign(weights.sum())), None
    if kind is cp.abs:
        found = _tall(args[0])
    elif kind in (cp.maximum, cp.minimum) and len(args) == 2:
        zero, inner = args if _is_fixed(args[0]) else args[::-1]
        found = (
            _tall(inner)
            if _is_fixed(zero) and not np.any(zero.value) and inner.shape == terms.shape
            else None
        )
        if found and kind is cp.minimum:
            found, sign = found.times(-1.0), -sign
    return sign * _hinges(found, np.abs(weights), both_sides=kind is cp.abs) if found else None


def _hinges(found: _Scenarios, weights: Array, both_sides: bool) -> cp.Expression:
    """weights @ max(vector, 0); or weights @ |vector|, which is twice that less weights @ vector."""
    x, losses = found.as_losses(weights / weights.sum())
    above = Hinge("sum_of_excesses", losses, penalty=1.0, floating=False)(x)
    if not both_sides:
        return weights.sum() * above
    slope, intercept = losses.combine(losses.probabilities)
    return weights.sum() * nonneg_wrap(2 * above - slope @ x - intercept)


def _tall(node: Any) -> _Scenarios | None:
    found = (
        _parts(node, node.size)
        if node.ndim == 1 and node.size >= TALL and node.is_affine()
        else None
    )
    if found is None or not 0 < sum(matrix.shape[1] for matrix in found.matrices) < node.size:
        return None
    return (
        found if all(np.isfinite(part.sum()) for part in (*found.matrices, found.offsets)) else None
    )


def _parts(node: Any, count: int) -> _Scenarios | None:
    kind, args, nothing = type(node), node.args, _Scenarios((), (), np.zeros(count))
    if node.is_complex():
        return None
    if _is_fixed(node):
        return nothing._replace(offsets=nothing.offsets + node.value)
    if kind is Promote or node.size == 1:
        return nothing._replace(shifts=(cp.sum(args[0] if kind is Promote else node),))
    if isinstance(node, Wrap | NegExpression):
        inner = _parts(args[0], count)
        return inner.times(-1.0) if inner and kind is NegExpression else inner
    if kind is AddExpression:
        for each in args:
            if (part := _parts(each, count)) is None:
                return None
            nothing = nothing.plus(part)
        return nothing
    if kind not in (MulExpression, multiply, DivExpression):
        return None
    constant, moving = args if _is_fixed(args[0]) else args[::-1]
    if not _is_fixed(constant) or moving.ndim != 1:
        return None
    if kind is MulExpression:
        return nothing._replace(
            matrices=(constant.value if constant is args[0] else constant.value.T,),
            arguments=(moving,),
        )
    factor = float(np.max(constant.value))
    if np.min(constant.value) != factor or not (factor and (inner := _parts(moving, count))):
        return None
    return inner.times(factor if kind is multiply else 1 / factor)


def _is_fixed(node: Any) -> bool:
    """Whether it is a dense array of numbers that no parameter can change."""
    return (
        node.is_constant()
        and not node.parameters()
        and isinstance(node.value, np.ndarray | np.floating | float)
    )
