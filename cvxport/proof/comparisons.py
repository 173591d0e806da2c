"""An equation or inequality, as the terms that can be in error against the net of those that cannot.

A constant on both sides, or a big-M term that is switched off, then lends no tolerance.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.constraints import Equality

from cvxport.compat.trees import is_any_of
from cvxport.data.checks import Array
from cvxport.proof.terms import Terms, dense, is_exact, numeric

#: Adding up a few numbers is exact to this share of them.
LAST_PLACES = 1e-15

_LINEAR_MAPS = {
    NegExpression,
    Promote,
    Wrap,
    multiply,
    MulExpression,
    DivExpression,
    cp.Sum,
    index,
    special_index,
    cp.reshape,
    cp.transpose,
}


class Balance(NamedTuple):
    """left − right is ``moving`` + ``net``, entry by entry."""

    moving: Array
    size: Array  # Of the moving terms.
    net: Array
    gross: Array  # The size of the exact terms.

    def excess(self, constraint: cp.Constraint) -> Array:
        """How far the constraint is broken, beyond rounding in its constants."""
        difference = self.moving + self.net
        # With every variable at zero, a lone constant such as 1e-16 is what rounding left of 1 − sum(holdings).
        rounding = LAST_PLACES * np.maximum(self.gross, self.size == 0)
        return (np.abs(difference) if isinstance(constraint, Equality) else np.real(difference)) - rounding


def balance_of(constraint: cp.Constraint, terms: Terms) -> Balance:
    left, right = constraint.args
    parts = [*_addends(left, terms), *((node, -value, size) for node, value, size in _addends(right, terms))]
    is_continuous = [not is_exact(node) for node, _, _ in parts]
    moves = is_continuous if any(is_continuous) else [not node.is_constant() for node, _, _ in parts]
    moving = size = net = gross = np.zeros(constraint.shape)
    for (_, value, its_size), is_moving in zip(parts, moves):
        if is_moving:
            moving, size = moving + value, size + its_size
        else:
            net, gross = net + value, gross + its_size
    return Balance(moving, size, net, gross)


def _addends(node: Any, terms: Terms) -> list[tuple[Any, Array, Array]]:
    """The expressions of which the node is a linear function, with the value and the size that each adds to it.

    An exact part stays whole, as it is evaluated.
    """
    if node.args and isinstance(node, AddExpression) and not is_exact(node):
        return [part for argument in node.args for part in _addends(argument, terms)]
    if any(argument.args for argument in node.args) and is_any_of(node, _LINEAR_MAPS) and not is_exact(node):
        inner = next(argument for argument in node.args if not argument.is_constant())
        if len(parts := _addends(inner, terms)) > 1:

            def mapped(entries: Array, which: int) -> Array:
                entries = np.broadcast_to(entries, inner.shape)
                arguments = [entries if each is inner else terms(each)[which] for each in node.args]
                return np.reshape(dense(numeric(node, arguments)), node.shape)

            return [(part, mapped(value, 0), np.abs(mapped(size, 1))) for part, value, size in parts]
    value, size = terms(node)
    return [(node, dense(value), dense(size))]
