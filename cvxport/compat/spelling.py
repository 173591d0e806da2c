"""Writing an expression another way, where CVXPY would compile it wrongly or not at all."""

import math
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.affine.diag import diag_mat
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom

from cvxport.compat.trees import nodes, substitute

#: Exponents that agree this closely are the same number, written in two ways.
SAME_EXPONENT = 1e-15

_TAKE_SPARSE = (MulExpression, cp.QuadForm, Wrap, cp.transpose, NegExpression)
_TAKE_SPARSE_CONSTANTS = (AddExpression, index)
_NORMS = (cp.norm1, cp.norm_inf, cp.Pnorm)
_MAY_MISCOMPILE = (*_NORMS, cp.PowerApprox, cp.sum_largest, diag_mat)


def respelled(parts: Sequence[Any]) -> list[Any]:
    """The same expressions, constraints or objectives. A part that needs no change is the same
    object.
    """
    every = [node for part in parts for node in nodes(part)]
    has_sparse = any(type(node) is cp.Constant and sp.issparse(node.value) for node in every)
    changes: dict[int, Any] = {}
    for node in every:
        if isinstance(node, _MAY_MISCOMPILE) or (has_sparse and _needs_dense(node)):
            current = substitute(node, changes) if changes else node
            better = _respelled(current)
            if better is not current:
                changes[id(node)] = better
    return [substitute(part, changes) for part in parts] if changes else list(parts)


def _respelled(node: Any) -> Any:
    # Broadcasting or stacking a sparse constant would give an array of sparse matrices.
    if _needs_dense(node):
        constants = [each for each in node.args if each.is_constant() and not each.parameters()]
        sparse = [each for each in constants if sp.issparse(each.value)]
        node = substitute(node, {id(each): cp.Constant(each.value.toarray()) for each in sparse})
    if is_rounded_power(node):  # CVXPY would compile it with its exponent rounded to a fraction.
        return cp.power(node.args[0], node.p, approx=False)
    # Its copies of a norm, and its rules for one, lose keepdims.
    if isinstance(node, _NORMS) and node.keepdims:
        order = (
            {"p": node.original_p, "max_denom": node.max_denom}
            if isinstance(node, cp.Pnorm)
            else {}
        )
        return cp.reshape(type(node)(node.args[0], axis=node.axis, **order), node.shape, order="F")
    if isinstance(node, cp.sum_largest) and node.k * node.size > node.args[0].size:
        # k is more than the entries, so it is a plain sum. CVXPY's rule would be unbounded.
        return cp.sum(node.args[0], node.axis, node.keepdims)
    # It would be compiled as a column, which products and stacks then misread.
    if isinstance(node, diag_mat):
        rows, columns = (np.diag(each, node.k) for each in np.indices(node.args[0].shape))
        return node.args[0][rows, columns]
    return node


def takes_sparse(atom: Any) -> bool:
    """Whether CVXPY evaluates the atom correctly on sparse values."""
    return isinstance(atom, _TAKE_SPARSE) or (
        atom.is_constant() and isinstance(atom, _TAKE_SPARSE_CONSTANTS)
    )


def _needs_dense(node: Any) -> bool:
    return isinstance(node, Atom) and not (takes_sparse(node) or isinstance(node, cp.kron))


def is_rounded_power(node: Any) -> bool:
    if not isinstance(node, cp.PowerApprox) or node.p_used is None:
        return False
    return not math.isclose(node.p_used, node.p.value, rel_tol=SAME_EXPONENT)
