"""The objective and the constraint violation of a point, from the user's own problem, in NumPy.

A violation is relative: the amount by which an entry breaks its constraint, over the larger of its
two sides. Where those are nearly zero because terms cancel, as in ``sum(w) == 0``, a fraction of
the terms' size is used instead.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, Equality, FiniteSet, Inequality

from cvxport.compat.variables import holding
from cvxport.data.checks import Array
from cvxport.proof.anchor import size_discount
from cvxport.proof.attributes import breaches_of_attributes
from cvxport.proof.comparisons import Balance, balance_of
from cvxport.proof.terms import Terms, dense
from cvxport.proof.tolerances import CANCELLATION_FLOOR, FEASIBILITY, LAST_DIGITS
from cvxport.proof.zero import (
    LARGEST_ZERO_SCALE,
    harmless_violation,
    rounding_if_zero,
    scales_if_zero,
)

#: Stands in for zero in a logarithm or a quotient.
TINY = 1e-300

_COMPARISONS = (Equality, Inequality)


class Verdict(NamedTuple):
    """What the judge finds at a point.

    A relative gap means nothing if the optimum is zero. So an objective that counts as zero comes
    with scales to divide the gap by; see ``zero.py``. For any other objective both are 0.
    """

    objective: float  # Negated for a maximisation, so that lower is better.
    zero_scale: float
    violation: float
    # The denominator for min(objective, 0) − bound. It is at most ``zero_scale``.
    strict_zero_scale: float = 0.0
    # The objective's rounding error, if its terms are large and its value is within that error.
    rounding: float = 0.0
    # Whether the value may owe much to a violation that is small only beside large terms.
    may_gain_by_violation: bool = False


def verify(problem: cp.Problem, point: Mapping[int, Any]) -> Verdict:
    """Judge a point. Its violation is relative, and so is the same in any units."""
    with np.errstate(all="ignore"):
        terms = Terms(point)
        value, size = (np.real(each).item() for each in terms(problem.objective.expr))
        balances = balances_of(problem, terms)
        discount = size_discount(problem, terms, balances)
        violation = np.inf
        if np.isfinite(value):
            violation = worst_violation(problem, terms, balances, CANCELLATION_FLOOR * discount)
        objective = problem.objective.expr
        scale, strict_scale = scales_if_zero(objective, point, value, size, discount)

        # A violation that is within the tolerance may still be large beside a small term.
        may_gain = False
        if LAST_DIGITS < violation <= FEASIBILITY:
            may_gain = any(each.is_large_beside_a_term(key) for key, each in balances.items())

        # If large terms cancel to zero, both the value and the violation must be rounding error.
        rounding = 0.0
        if scale > LARGEST_ZERO_SCALE:
            rounding = rounding_if_zero(objective, point, value)
            violation_over_size = worst_violation(problem, terms, balances, floor=1.0)
            may_gain = may_gain or violation_over_size > harmless_violation(scale)
    signed_value = direction_of(problem) * value
    return Verdict(signed_value, scale, violation, strict_scale, rounding, may_gain)


def balances_of(problem: cp.Problem, terms: Terms) -> dict[cp.Constraint, Balance]:
    return {
        each: balance_of(each, terms)
        for each in problem.constraints
        if isinstance(each, _COMPARISONS) and 0 not in each.shape
    }


def direction_of(problem: cp.Problem) -> float:
    return 1.0 if isinstance(problem.objective, cp.Minimize) else -1.0


def worst_violation(
    problem: cp.Problem,
    terms: Terms,
    balances: Mapping[cp.Constraint, Balance],
    floor: float = CANCELLATION_FLOOR,
) -> float:
    """The largest violation. Each is relative to at least the fraction ``floor`` of the size of its
    terms.
    """
    return max([0.0, *(violation for _, violation in _violations(problem, terms, balances, floor))])


def worst_breach(problem: cp.Problem, point: Mapping[int, Any]) -> tuple[Any, float]:
    """What the point breaks most, and its violation. That is a constraint, a variable, or None for
    an atom's domain.
    """
    with np.errstate(all="ignore"):
        terms = Terms(point)
        if not np.isfinite(terms(problem.objective.expr)[0]).all():
            return None, np.inf
        balances = balances_of(problem, terms)
        floor = CANCELLATION_FLOOR * size_discount(problem, terms, balances)
        return max(
            _violations(problem, terms, balances, floor),
            key=lambda pair: pair[1],
            default=(None, 0.0),
        )


def _violations(
    problem: cp.Problem, terms: Terms, balances: Mapping[cp.Constraint, Balance], floor: float
) -> Iterator[tuple[Any, float]]:
    """The violation of each constraint, of each atom's domain that ``terms`` has met, and of each
    attribute.
    """
    for constraint in problem.constraints:
        yield constraint, _violation(constraint, terms, floor, balances.get(constraint))
    for condition in terms.conditions:  # Evaluating one may append more.
        yield condition, _violation(condition, terms, floor)
    for excess, size in terms.overshoots:
        yield None, _relative(excess, floor * size)
    for variable in problem.variables():
        if variable.num_attributes and variable.size and variable.id in terms.point:
            for distance, scale in breaches_of_attributes(variable, terms):
                yield variable, _relative(distance, scale)


def _relative(excess: Any, scale: Any) -> float:
    """The largest excess, each over its own scale. It is infinite if any is not a number."""
    largest = float(np.where(excess <= 0, 0.0, np.divide(excess, scale)).max(initial=0))
    return math.inf if math.isnan(largest) else largest


def _violation(
    constraint: Any, terms: Terms, floor: float, balance: Balance | None = None
) -> float:
    if any(0 in argument.shape for argument in constraint.args):
        return 0.0
    if isinstance(constraint, _COMPARISONS):
        balance = balance or balance_of(constraint, terms)
        larger_side = np.maximum(np.abs(balance.inexact), np.abs(balance.exact))
        return _relative(
            balance.excess(constraint), np.maximum(larger_side, floor * balance.inexact_size)
        )
    values, sizes = zip(
        *((dense(value), dense(size)) for value, size in map(terms, constraint.args))
    )
    scales = [np.maximum(np.abs(value), floor * size) for value, size in zip(values, sizes)]
    match constraint:
        case cp.Zero():
            return _relative(np.abs(values[0]), scales[0])
        case cp.NonNeg():
            return _relative(-values[0], scales[0])
        case cp.NonPos():
            return _relative(values[0], scales[0])
        case FiniteSet():
            return _relative(np.abs(values[0][..., None] - values[1]).min(axis=-1), scales[0])
        case cp.SOC():
            axis = constraint.axis if values[1].ndim > 1 else None
            length, scale = (np.linalg.norm(each, axis=axis) for each in (values[1], scales[1]))
            return _relative(length - values[0].ravel(), np.maximum(scale, scales[0].ravel()))
        case PSD():
            matrix = (values[0] + np.conj(np.swapaxes(values[0], -1, -2))) / 2
            return (
                _relative(-np.linalg.eigvalsh(matrix), scales[0].max())
                if np.isfinite(matrix).all()
                else np.inf
            )
        case cp.ExpCone():
            return _outside_exponential_cone(values, scales)
        case cp.PowCone3D():
            alpha = constraint.alpha.value
            return _below_mean(
                np.array(values[:2]),
                np.array(scales[:2]),
                np.array([alpha, 1 - alpha]),
                values[2],
                scales[2],
            )
        case cp.PowConeND():
            factors, sizes, exponents = (
                np.moveaxis(each, constraint.axis, 0)
                for each in (values[0], scales[0], constraint.alpha.value)
            )
            return _below_mean(factors, sizes, exponents, values[1], scales[1])
    with holding(constraint.variables(), terms.point):
        return _relative(constraint.violation(), max(scale.max() for scale in scales))


def _outside_exponential_cone(values: Sequence[Array], scales: Sequence[Array]) -> float:
    """y · exp(x / y) ≤ z can be met by raising z or by lowering x. The smaller relative change is
    the violation.
    """
    x, y, z = values
    y_inside, z_inside = np.maximum(y, TINY), np.maximum(z, TINY)
    by_z = (y_inside * np.exp(x / y_inside) - z_inside) / np.maximum(scales[2], TINY)
    by_x = (x - y_inside * np.log(z_inside / y_inside)) / np.maximum(scales[0] + scales[1], TINY)
    return max(
        _relative(np.minimum(by_z, by_x), 1.0), _relative(-y, scales[1]), _relative(-z, scales[2])
    )


def _below_mean(factors: Array, scales: Array, exponents: Array, z: Array, z_scale: Array) -> float:
    """The violation of: the factors are nonnegative, and their weighted geometric mean is at least
    |z|.
    """
    mean = np.prod(np.maximum(factors, 0) ** np.reshape(exponents, factors.shape), axis=0)
    return max(_relative(-factors, scales), _relative(np.abs(z) - mean, z_scale))
