"""An equation or inequality, split into the terms that can carry a solver's error and those that
cannot.

Constants and whole-number terms are *exact*, and only their sum is used to scale a violation. So a
large constant on both sides, or a big-M term that is switched off, does not widen the tolerance.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.constraints import Equality

from cvxport.data.checks import Array
from cvxport.proof.terms import Terms, dense, is_exact, numeric
from cvxport.proof.tolerances import FEASIBILITY, LAST_DIGITS, ROUNDING

#: A breach of a constraint is large beside one of its terms if it is above this fraction of it.
FRACTION_OF_TERM = 1e-3

_LINEAR_MAPS = (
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
    cp.cumsum,
    cp.broadcast_to,
)
_STACKS = (Hstack, Vstack, Concatenate)
_SPLITTABLE = (AddExpression, *_LINEAR_MAPS, *_STACKS)


class Balance(NamedTuple):
    """A constraint's left side less its right side is ``inexact`` + ``exact``, entry by entry."""

    inexact: Array  # The sum of the terms in continuous variables.
    inexact_size: Array
    exact: Array  # The sum of the other terms.
    exact_size: Array
    # The size of each single term, of the two kinds.
    inexact_terms: list[Array]
    exact_terms: list[Array]

    def excess(self, constraint: cp.Constraint) -> Array:
        """How far the constraint is broken, beyond rounding in its constants."""
        difference = self.inexact + self.exact
        breach = np.abs(difference) if isinstance(constraint, Equality) else np.real(difference)
        # Where every variable is zero, the size is taken to be at least 1. A lone constant such as
        # 1e-16 is then treated as what rounding left of 1 − sum(holdings).
        least_size = np.where(self.inexact_size == 0, 1.0, 0.0)
        rounding = ROUNDING * np.maximum(self.exact_size, least_size)
        return breach - rounding

    def is_large_beside_a_term(self, constraint: cp.Constraint) -> bool:
        """Whether a breach that is small beside the large terms is not so beside a small one.

        In w == held + trades, an error of 100 is small beside holdings of 1e9, but trades of 100
        then mean nothing. The same goes for the limit in ‖w − held‖ ≤ 100. A breach does not count
        if it is rounding error, or is below FEASIBILITY in absolute terms.
        """
        excess = self.excess(constraint) - LAST_DIGITS * self.inexact_size
        if not excess.max() > FEASIBILITY:
            return False
        # An inexact term may be only a solver's noise. So it counts by its largest entry, and only
        # in a linear constraint, where the point can be repaired.
        sizes = self.exact_terms
        if constraint.expr.is_affine():
            sizes = sizes + [size.max() for size in self.inexact_terms]
        smallest = np.full(excess.shape, np.inf)
        for size in sizes:
            smallest = np.minimum(smallest, np.where(size > 0, size, np.inf))
        return bool((excess > np.maximum(FRACTION_OF_TERM * smallest, FEASIBILITY)).any())


class _Addend(NamedTuple):
    """A part of a sum, with the value and the size that it adds."""

    node: Any
    value: Array
    size: Array


def balance_of(constraint: cp.Constraint, terms: Terms) -> Balance:
    left, right = constraint.args
    addends = _addends(left, terms) + [
        each._replace(value=-each.value) for each in _addends(right, terms)
    ]
    are_inexact = [not is_exact(each.node) for each in addends]
    # In a constraint on integers alone, those take the place of the continuous variables.
    if not any(are_inexact):
        are_inexact = [not each.node.is_constant() for each in addends]
    inexact = inexact_size = exact = exact_size = np.zeros(constraint.shape)
    inexact_terms = []
    exact_terms = []
    for addend, is_inexact in zip(addends, are_inexact):
        if is_inexact:
            inexact = inexact + addend.value
            inexact_size = inexact_size + addend.size
            inexact_terms.append(addend.size)
        else:
            exact = exact + addend.value
            exact_size = exact_size + addend.size
            exact_terms.append(addend.size)
    return Balance(inexact, inexact_size, exact, exact_size, inexact_terms, exact_terms)


def _addends(node: Any, terms: Terms) -> list[_Addend]:
    """The node as a sum. Linear maps are distributed, so that a @ (x + c) is a @ x + a @ c.

    An exact part is not split further.
    """
    # A sum over no entries, as for an empty sector, is a constant although it names a variable.
    may_split = isinstance(node, _SPLITTABLE) and not (is_exact(node) or node.is_constant())
    if may_split and isinstance(node, AddExpression):
        return [addend for argument in node.args for addend in _addends(argument, terms)]
    if may_split and isinstance(node, _STACKS):
        return _stacked(node, terms)
    if may_split and any(argument.args for argument in node.args):
        inner = next(argument for argument in node.args if not argument.is_constant())
        addends = _addends(inner, terms)
        if len(addends) > 1:
            return [_mapped(node, inner, each, terms) for each in addends]
    value, size = terms(node)
    return [_Addend(node, dense(value), dense(size))]


def _stacked(stack: Any, terms: Terms) -> list[_Addend]:
    """A stack as the stack of its arguments' exact addends, plus that of their inexact ones."""
    kinds: dict[bool, Any] = {}  # One node of each kind that occurs, by whether it is exact.
    values = {kind: [np.zeros(each.shape) for each in stack.args] for kind in (False, True)}
    sizes = {kind: [np.zeros(each.shape) for each in stack.args] for kind in (False, True)}
    for place, argument in enumerate(stack.args):
        for addend in _addends(argument, terms):
            kind = is_exact(addend.node)
            kinds[kind] = addend.node
            values[kind][place] = values[kind][place] + addend.value
            sizes[kind][place] = sizes[kind][place] + addend.size
    return [
        _Addend(node, numeric(stack, values[kind]), numeric(stack, sizes[kind]))
        for kind, node in kinds.items()
    ]


def _mapped(linear_map: Any, inner: Any, addend: _Addend, terms: Terms) -> _Addend:
    """The linear map applied to one addend of its argument ``inner``."""
    values = []
    sizes = []
    for argument in linear_map.args:
        if argument is inner:
            value = np.broadcast_to(addend.value, inner.shape)
            size = np.broadcast_to(addend.size, inner.shape)
        else:
            value, size = terms(argument)
        values.append(value)
        sizes.append(size)
    value = np.reshape(dense(numeric(linear_map, values)), linear_map.shape)
    size = np.reshape(dense(numeric(linear_map, sizes)), linear_map.shape)
    return _Addend(addend.node, value, np.abs(size))
