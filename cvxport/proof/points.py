"""The objective and the constraint violation of a point, from the user's own problem, in NumPy."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, Equality, FiniteSet, Inequality

from cvxport.compat.trees import is_any_of
from cvxport.compat.variables import holding
from cvxport.data.checks import Array
from cvxport.proof.anchor import credit_for_terms
from cvxport.proof.attributes import breaches_of_attributes
from cvxport.proof.comparisons import LAST_PLACES, Balance, balance_of
from cvxport.proof.parts import FLOOR
from cvxport.proof.terms import NEGLIGIBLE, Measured, Terms, dense

#: Stands in for zero in a logarithm or a quotient.
TINY = 1e-300
#: Only an objective below this is worth a second evaluation, to see whether it is rounding error.
SMALL = 1e-8

_COMPARISONS = {Equality, Inequality}


class Verdict(NamedTuple):
    objective: float  # Negated for a maximisation, so that lower is better.
    floor: float  # What the objective is measured against if it is zero but for noise; otherwise 0.
    violation: float
    depth: float = 0.0  # What a bound below zero is then measured against.


def verify(problem: cp.Problem, point: Mapping[int, Any], measured: Measured | None = None) -> Verdict:
    """Judge a point. Violations are relative, so that the verdict is the same in any units."""
    with np.errstate(all="ignore"):
        terms = Terms(point, measured=measured)
        value, size = (np.real(each).item() for each in terms(problem.objective.expr))
        balances = balances_of(problem, terms)
        credit = credit_for_terms(problem, terms, balances)
        violation = worst_violation(problem, terms, balances, FLOOR * credit) if np.isfinite(value) else np.inf
        floor, depth = _yardsticks_of_zero(problem.objective.expr, point, value, credit * size, credit)
    return Verdict(direction_of(problem) * value, floor, violation, depth)


def _yardsticks_of_zero(
    objective: Any, point: Mapping[int, Any], value: float, size: float, credit: float
) -> tuple[float, float]:
    """A verdict's floor and depth. Both are 0 unless the value is zero but for noise."""
    floor = depth = 0.0
    if abs(value) <= NEGLIGIBLE * size:  # It may be zero, or it may only be small beside a penalty's terms.
        smallest, strictly = (credit * Terms(point, True, strict)(objective)[1].item() for strict in (False, True))
        if abs(value) <= NEGLIGIBLE * smallest:
            floor, depth = FLOOR * smallest, FLOOR * strictly
    if not depth and abs(value) < SMALL:
        # All in cash, the terms are zero or residue. Then noise is what the last digit of the point itself changes.
        nudged = {key: each + LAST_PLACES * np.abs(each).max(initial=0) for key, each in point.items()}
        change = credit * abs(np.real(Terms(nudged)(objective)[0]).item() - value)
        if abs(value) <= change < np.inf:
            floor, depth = max(floor, FLOOR * change / NEGLIGIBLE), FLOOR * change / NEGLIGIBLE
    return floor, depth


def balances_of(problem: cp.Problem, terms: Terms) -> dict[cp.Constraint, Balance]:
    return {
        each: balance_of(each, terms)
        for each in problem.constraints
        if is_any_of(each, _COMPARISONS) and 0 not in each.shape
    }


def direction_of(problem: cp.Problem) -> float:
    return 1.0 if isinstance(problem.objective, cp.Minimize) else -1.0


def worst_violation(
    problem: cp.Problem, terms: Terms, balances: Mapping[cp.Constraint, Balance], floor: float = FLOOR
) -> float:
    return max([0.0, *(violation for _, violation in _violations(problem, terms, balances, floor))])


def worst_breach(problem: cp.Problem, point: Mapping[int, Any]) -> tuple[Any, float]:
    """What the point breaks most, and its violation. That is a constraint, a variable, or None for an atom's domain."""
    with np.errstate(all="ignore"):
        terms = Terms(point)
        if not np.isfinite(terms(problem.objective.expr)[0]).all():
            return None, np.inf
        balances = balances_of(problem, terms)
        floor = FLOOR * credit_for_terms(problem, terms, balances)
        return max(_violations(problem, terms, balances, floor), key=lambda pair: pair[1], default=(None, 0.0))


def _violations(
    problem: cp.Problem, terms: Terms, balances: Mapping[cp.Constraint, Balance], floor: float
) -> Iterator[tuple[Any, float]]:
    """Of the constraints, the variables' attributes, and the conditions of all that ``terms`` has evaluated."""
    for constraint in problem.constraints:
        yield constraint, _violation(constraint, terms, floor, balances.get(constraint))
    for condition in terms.conditions:  # The list may grow meanwhile.
        yield condition, _violation(condition, terms, floor)
    for excess, size in terms.overshoots:
        yield None, _share(excess, floor * size)
    for variable in problem.variables():
        if variable.num_attributes and variable.size and variable.id in terms.point:
            for distance, scale in breaches_of_attributes(variable, terms):
                yield variable, _share(distance, scale)


def _share(excess: Any, scale: Any) -> float:
    """The largest excess, each over its own scale. It is infinite if any is not a number."""
    largest = float(np.where(excess <= 0, 0.0, np.divide(excess, scale)).max(initial=0))
    return math.inf if math.isnan(largest) else largest


def _violation(constraint: Any, terms: Terms, floor: float, balance: Balance | None = None) -> float:
    if any(0 in argument.shape for argument in constraint.args):
        return 0.0
    if is_any_of(constraint, _COMPARISONS):
        balance = balance or balance_of(constraint, terms)
        yardstick = np.maximum(np.maximum(np.abs(balance.moving), np.abs(balance.net)), floor * balance.size)
        return _share(balance.excess(constraint), yardstick)
    values, sizes = zip(*((dense(value), dense(size)) for value, size in map(terms, constraint.args)))
    scales = [np.maximum(np.abs(value), floor * size) for value, size in zip(values, sizes)]
    match constraint:
        case cp.Zero():
            return _share(np.abs(values[0]), scales[0])
        case cp.NonNeg():
            return _share(-values[0], scales[0])
        case cp.NonPos():
            return _share(values[0], scales[0])
        case FiniteSet():
            return _share(np.abs(values[0][..., None] - values[1]).min(axis=-1), scales[0])
        case cp.SOC():
            axis = constraint.axis if values[1].ndim > 1 else None
            length, scale = (np.linalg.norm(each, axis=axis) for each in (values[1], scales[1]))
            return _share(length - values[0].ravel(), np.maximum(scale, scales[0].ravel()))
        case PSD():
            matrix = (values[0] + np.conj(np.swapaxes(values[0], -1, -2))) / 2
            return _share(-np.linalg.eigvalsh(matrix), scales[0].max()) if np.isfinite(matrix).all() else np.inf
        case cp.ExpCone():
            return _outside_exponential_cone(values, scales)
        case cp.PowCone3D():
            alpha = constraint.alpha.value
            return _below_mean(
                np.array(values[:2]), np.array(scales[:2]), np.array([alpha, 1 - alpha]), values[2], scales[2]
            )
        case cp.PowConeND():
            factors, sizes, exponents = (
                np.moveaxis(each, constraint.axis, 0) for each in (values[0], scales[0], constraint.alpha.value)
            )
            return _below_mean(factors, sizes, exponents, values[1], scales[1])
    with holding(constraint.variables(), terms.point):
        return _share(constraint.violation(), max(scale.max() for scale in scales))


def _outside_exponential_cone(values: Sequence[Array], scales: Sequence[Array]) -> float:
    """y · exp(x / y) ≤ z can be mended by raising z or by lowering x. The lesser change counts."""
    x, y, z = values
    y_inside, z_inside = np.maximum(y, TINY), np.maximum(z, TINY)
    by_z = (y_inside * np.exp(x / y_inside) - z_inside) / np.maximum(scales[2], TINY)
    by_x = (x - y_inside * np.log(z_inside / y_inside)) / np.maximum(scales[0] + scales[1], TINY)
    return max(_share(np.minimum(by_z, by_x), 1.0), _share(-y, scales[1]), _share(-z, scales[2]))


def _below_mean(factors: Array, scales: Array, exponents: Array, z: Array, z_scale: Array) -> float:
    """The violation of: the factors are nonnegative, and their weighted geometric mean is at least |z|."""
    mean = np.prod(np.maximum(factors, 0) ** np.reshape(exponents, factors.shape), axis=0)
    return max(_share(-factors, scales), _share(np.abs(z) - mean, z_scale))
