"""An equation or inequality, as the terms that can be in error against the net of those that cannot.

A constant on both sides, or a big-M term that is switched off, then lends no tolerance.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import multiply
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.constraints import Equality

from cvxport.data.checks import Array
from cvxport.proof.terms import Terms, dense, is_exact

#: Adding up a few numbers is exact to this share of them.
LAST_PLACES = 1e-15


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
    parts = [*_addends(left, 1.0), *_addends(right, -1.0)]
    is_continuous = [not is_exact(node) for _, node in parts]
    moves = is_continuous if any(is_continuous) else [not node.is_constant() for _, node in parts]
    moving = size = net = gross = np.zeros(constraint.shape)
    for (factor, node), is_moving in zip(parts, moves):
        value, its_size = map(dense, terms(node))
        if is_moving:
            moving, size = moving + factor * value, size + np.abs(factor) * its_size
        else:
            net, gross = net + factor * value, gross + np.abs(factor) * its_size
    return Balance(moving, size, net, gross)


def _addends(node: Any, factor: Any) -> Iterator[tuple[Any, Any]]:
    """The factors and expressions whose sum the node is. An exact part stays whole, as it is evaluated."""
    if not isinstance(node, AddExpression | NegExpression | Promote | Wrap | multiply) or is_exact(node):
        yield factor, node
    elif not isinstance(node, multiply):
        for argument in node.args:
            yield from _addends(argument, -factor if isinstance(node, NegExpression) else factor)
    else:
        constant, other = node.args if node.args[0].is_constant() else node.args[::-1]
        yield from _addends(other, factor * dense(constant.value))
