"""Two degenerate forms that a parameter of zero can leave, written as what they amount to.

A limit of zero on a power, such as a variance or a partial moment, becomes linear rows. In x² ≤ 0
the gradient vanishes at every feasible point, so no multiplier exists, and none could prove a
bound.

A measure of zero times a portfolio becomes a constant. All its scenarios would tie, which no method
expects.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.constraints import Inequality

from cvxport.atoms.expressions import measure_atoms
from cvxport.compat.spelling import respelled
from cvxport.compat.trees import substitute, value_of_leaf
from cvxport.compat.variables import holding
from cvxport.measures.atom import MeasureAtom
from cvxport.measures.measure import with_the_same_zeros


def without_degenerate_forms(problem: cp.Problem) -> cp.Problem:
    """The same problem, for the parameters' present values. It is the same object if it has no such
    form.
    """
    return _with_linear_zero_limits(_without_constant_measures(problem))


def _without_constant_measures(problem: cp.Problem) -> cp.Problem:
    constants = {}
    for atom in measure_atoms(problem):
        argument = atom.args[0]
        if argument.args and argument.is_affine() and not _depends_on_variables(argument):
            with holding(
                argument.variables(),
                {each.id: np.zeros(each.shape) for each in argument.variables()},
            ):
                # The variables stay in the problem.
                constants[id(atom)] = atom.value + 0 * cp.sum(argument)
    if not constants:
        return problem
    return cp.Problem(
        substitute(problem.objective, constants),
        [substitute(each, constants) for each in problem.constraints],
    )


def _depends_on_variables(node: Any) -> bool:
    """False if every variable under the node is multiplied by a constant of zero."""
    if not node.args:
        return isinstance(node, cp.Variable)
    if isinstance(node, MulExpression) and any(
        each.is_constant() and not _may_be_nonzero(each) for each in node.args
    ):
        return False
    return any(map(_depends_on_variables, node.args))


def _with_linear_zero_limits(problem: cp.Problem) -> cp.Problem:
    constraints, is_changed = [], False
    for constraint in problem.constraints:
        rows = _linear_rows(constraint)
        constraints += rows or [constraint]
        is_changed |= bool(rows)
    return cp.Problem(problem.objective, constraints) if is_changed else problem


def _linear_rows(constraint: cp.Constraint) -> list[cp.Constraint]:
    if type(constraint) is not Inequality:
        return []
    risk, limit = constraint.args
    if (
        not limit.is_constant()
        or risk.is_affine()
        or not risk.is_nonneg()
        or _may_be_nonzero(limit)
    ):
        return []
    parts = _zero_parts(risk)
    rows = [_without_power(part) for part in parts]
    if not any(rows):
        return []
    return [each for part, row in zip(parts, rows) for each in row or [part <= 0]]


def _may_be_nonzero(constant: Any) -> bool:
    while isinstance(constant, Promote):
        constant = constant.args[0]
    value = respelled([constant])[0].value if constant.args else value_of_leaf(constant)
    return value is None or bool(value.count_nonzero() if sp.issparse(value) else np.any(value))


def _zero_parts(node: Any) -> list[Any]:
    """Nonnegative expressions that are all zero exactly where this nonnegative one is."""
    if isinstance(node, AddExpression | cp.Sum | Wrap) and all(
        each.is_nonneg() for each in node.args
    ):
        return [part for each in node.args for part in _zero_parts(each)]
    if isinstance(node, multiply | DivExpression):
        factor, inner = node.args if node.args[0].is_constant() else node.args[::-1]
        if (
            factor.is_constant()
            and isinstance(factor.value, np.ndarray | np.floating)
            and np.all(factor.value > 0)
        ):
            return _zero_parts(inner)
    return [node]


def _without_power(node: Any) -> list[cp.Constraint]:
    """Constraints that say node = 0, if the node is a power; otherwise none."""
    if node.is_constant():
        return []
    if isinstance(node, MeasureAtom):
        linear = with_the_same_zeros(node.measure)
        return [] if linear is None else [linear(node.args[0]) <= 0]
    if isinstance(node, cp.QuadForm) and node.args[1].is_constant() and node.args[0].is_affine():
        return [node.args[1] @ node.args[0] == 0]
    is_square = (
        isinstance(node, cp.quad_over_lin) and node.args[1].is_constant() and node.args[1].value > 0
    )
    if not (is_square or (isinstance(node, cp.Power) and node.p.value > 1)):
        return []
    base = node.args[0]
    if base.is_affine():
        return [base == 0]
    if not base.is_nonneg():
        return []
    return [row for part in _zero_parts(base) for row in _without_power(part) or [part <= 0]]
