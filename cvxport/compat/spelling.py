"""Writing an expression another way, where CVXPY would compile it wrongly or not at all."""

import math
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap

from cvxport.compat.trees import is_any_of, nodes, substitute

#: Exponents that agree this closely are the same number, written in two ways.
LAST_DIGITS = 1e-15
#: The atoms that evaluate correctly on sparse values: always, and if all their arguments are constants.
TAKE_SPARSE = {MulExpression, cp.QuadForm, Wrap, cp.transpose, NegExpression}
TAKE_SPARSE_CONSTANTS = TAKE_SPARSE | {AddExpression, index}

_NORMS = {cp.norm1, cp.norm_inf, cp.Pnorm}
_SUSPECTS = {*_NORMS, cp.PowerApprox, cp.sum_largest}


def respelled(parts: Sequence[Any]) -> list[Any]:
    """The same expressions, constraints or objectives. A part that needs no change is the same object."""
    every = [node for part in parts for node in nodes(part)]
    has_sparse = any(type(node) is cp.Constant and sp.issparse(node.value) for node in every)
    changes: dict[int, Any] = {}
    for node in every:
        if is_any_of(node, _SUSPECTS) or (has_sparse and _is_constant_atom(node)):
            current = substitute(node, changes) if changes else node
            better = _respelled(current)
            if better is not current:
                changes[id(node)] = better
    return [substitute(part, changes) for part in parts] if changes else list(parts)


def _respelled(node: Any) -> Any:
    if _is_constant_atom(node) and not is_any_of(node, TAKE_SPARSE_CONSTANTS):
        # Broadcasting a sparse constant, say, would give an array of sparse matrices.
        sparse = [each for each in node.args if not each.parameters() and sp.issparse(each.value)]
        node = substitute(node, {id(each): cp.Constant(each.value.toarray()) for each in sparse})
    if is_rounded_power(node):  # CVXPY would compile it with its exponent rounded to a fraction.
        return cp.power(node.args[0], node.p, approx=False)
    if is_any_of(node, _NORMS) and node.keepdims:  # Its copies of a norm, and its rules for one, lose keepdims.
        order = {"p": node.original_p, "max_denom": node.max_denom} if isinstance(node, cp.Pnorm) else {}
        return cp.reshape(type(node)(node.args[0], axis=node.axis, **order), node.shape, order="F")
    if isinstance(node, cp.sum_largest) and node.k * node.size > node.args[0].size:  # Its rule would be unbounded.
        return cp.sum(node.args[0], node.axis, node.keepdims)
    return node


def _is_constant_atom(node: Any) -> bool:
    return bool(node.args) and isinstance(node, cp.Expression) and node.is_constant()


def is_rounded_power(node: Any) -> bool:
    if not is_any_of(node, {cp.PowerApprox}) or node.p_used is None:
        return False
    return not math.isclose(node.p_used, node.p.value, rel_tol=LAST_DIGITS)
