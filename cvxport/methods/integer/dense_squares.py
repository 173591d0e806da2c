"""Keeping a wide covariance out of CVXPY, which takes seconds to compile a million entries.

A term ‖Fx‖² of the objective is compiled as its diagonal alone, which has the same size. The rest of FᵀF is added to
the program afterwards.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.unary_operators import NegExpression

from cvxport.compat.trees import nodes, substitute
from cvxport.methods.master import Master
from cvxport.methods.search import Search

#: Below this many entries, CVXPY's own compilation is as quick.
MANY_ENTRIES = 5000
#: The diagonal that comes back from CVXPY is the one that went in, to this share.
ROUNDING = 1e-12


def quadratic_master(problem: cp.Problem, search: Search, watched: Sequence[cp.Expression]) -> Master:
    """A master whose quadratic objective is written in the user's variables."""
    objective = problem.objective
    found = list(_dense_squares(objective.expr, 1.0 if isinstance(objective, cp.Minimize) else -1.0))
    # The square is swapped wherever it occurs, so it must be just the once.
    if len(found) == 1 and sum(each is found[0][1] for node in nodes(objective) for each in node.args) == 1:
        factor, square = found[0]
        root, x = np.asarray(square.args[0].args[0].value, dtype=float), square.args[0].args[1]
        gram = root.T @ root
        diagonal = cp.sum_squares(cp.multiply(np.sqrt(gram.diagonal()), x))
        thin = cp.Problem(substitute(objective, {id(square): diagonal}), problem.constraints)
        master = Master(thin, search, [*watched, x], condense=True)
        if _fill_in(master, gram * (2 * factor / master.compiled.scaling.objective)):
            return master
    return Master(problem, search, watched, condense=True)


def _fill_in(master: Master, hessian: np.ndarray) -> bool:
    """Add what is off the diagonal, if each entry of x is one variable with its part of the diagonal. Tell if so."""
    program, (matrix, offset) = master.program, master.watched.pop()
    columns, units = matrix.indices, matrix.data
    if (np.diff(matrix.indptr) != 1).any() or len(np.unique(columns)) < len(columns):
        return False
    if (program.P.diagonal()[columns] < (1 - ROUNDING) * hessian.diagonal() * units**2).any():
        return False
    np.fill_diagonal(hessian, 0.0)
    pull, q = hessian @ offset, program.q.copy()
    q[columns] += units * pull
    hessian *= np.outer(units, units)
    order, lengths = np.argsort(columns), np.bincount(columns, minlength=program.width) * len(columns)
    block = hessian if (np.diff(columns) > 0).all() else hessian[np.ix_(order, order)]
    entries = block.ravel(), np.tile(columns[order], len(columns)), np.concatenate([[0], np.cumsum(lengths)])
    P = program.P + sp.csr_array(entries, shape=program.P.shape)
    master.program = replace(program, P=P, q=q, offset=program.offset + float(offset @ pull) / 2)
    return True


def scaled_part(expression: cp.Expression) -> tuple[float, cp.Expression]:
    """A scalar expression as a number times another. That is itself, if it is no such product."""
    if isinstance(expression, NegExpression):
        return -1.0, expression.args[0]
    if isinstance(expression, multiply | DivExpression) and expression.size == 1:
        first, second = expression.args
        if second.is_constant() and (number := float(np.ravel(second.value)[0])):
            return (number if isinstance(expression, multiply) else 1 / number), first
        if first.is_constant() and isinstance(expression, multiply):
            return float(np.ravel(first.value)[0]), second
    return 1.0, expression


def _dense_squares(expression: cp.Expression, factor: float) -> Iterator[tuple[float, cp.Expression]]:
    """The terms factor · ‖Fx‖² of a sum in which F is large and dense."""
    number, inner = scaled_part(expression)
    if inner is not expression:
        yield from _dense_squares(inner, factor * number)
    elif isinstance(expression, AddExpression):
        for term in expression.args:
            yield from _dense_squares(term, factor)
    elif isinstance(expression, cp.quad_over_lin) and type(expression.args[0]) is MulExpression and factor > 0:
        (root, x), divisor = expression.args[0].args, expression.args[1]
        is_dense = isinstance(root, cp.Constant) and isinstance(root.value, np.ndarray) and root.ndim == 2
        is_plain = x.ndim == 1 and x.is_affine() and x.is_real() and divisor.is_constant() and divisor.value == 1
        if is_dense and is_plain and root.is_real() and root.size >= MANY_ENTRIES and not x.is_constant():
            yield factor, expression
