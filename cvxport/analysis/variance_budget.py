"""Risk budgets for a variance, by Newton's method with conjugate gradients.

The portfolio x > 0 with xᵢ (Σx)ᵢ = budgetᵢ minimises xᵀΣx / 2 − Σᵢ budgetᵢ log xᵢ (Spinu, 2013).
Only products with Σ are needed, so a factor model is never multiplied out.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.wraps import Wrap
from scipy.sparse.linalg import LinearOperator, cg

from cvxport.data.checks import Array

#: Newton's method ends when every asset's contribution to the risk is within this fraction of its
#: budget.
CONTRIBUTION_ERROR = 1e-10
#: Five to ten Newton steps are usual. After this many it gives up.
MAX_NEWTON_STEPS = 60
#: Conjugate gradients reduce the residual of a Newton system to this fraction.
RESIDUAL_REDUCTION = 1e-2
#: A step shrinks no weight by more than this fraction, so that all stay positive.
MAX_SHRINKAGE = 0.9


class Covariance(NamedTuple):
    """A symmetric matrix Σ, as the function x ↦ Σx and its diagonal."""

    times: Callable[[Array], Array]
    diagonal: Array


def covariance_in(node: Any, w: cp.Variable) -> Covariance | None:
    """The matrix Σ, if the expression is written as wᵀΣw in sums of squares and quadratic forms."""
    args = node.args
    if isinstance(node, Wrap):
        return covariance_in(args[0], w)
    if isinstance(node, AddExpression):
        return _total([covariance_in(each, w) for each in args])
    if isinstance(node, multiply | DivExpression) and node.size == 1:
        constant, variable = args if args[0].is_constant() else args[::-1]
        factor = constant.value if isinstance(node, multiply) else 1 / constant.value
        return _total([covariance_in(variable, w)], factor)
    if isinstance(node, cp.quad_over_lin) and args[1].is_constant():
        return _total([_gram_matrix(args[0], w)], 1 / args[1].value)
    if isinstance(node, cp.QuadForm) and args[0] is w and isinstance(args[1].value, np.ndarray):
        matrix = args[1].value
        return Covariance(lambda x: (matrix @ x + x @ matrix) / 2, matrix.diagonal())
    return None


def _gram_matrix(node: Any, w: cp.Variable) -> Covariance | None:
    """FᵀF, if the expression is F @ w, an elementwise product with w, or a stack of these."""
    if isinstance(node, Hstack):
        return _total([_gram_matrix(each, w) for each in node.args])
    if not isinstance(node, MulExpression):
        return None
    constant, variable = node.args[::-1] if node.args[0] is w else node.args
    factor = constant.value if variable is w and constant.is_constant() else None
    if not isinstance(factor, np.ndarray):
        return None
    if isinstance(node, multiply):
        return Covariance(lambda x: factor**2 * x, factor**2) if node.ndim == 1 else None
    root = np.atleast_2d(factor.T if node.args[0] is w else factor)
    return Covariance(lambda x: root @ x @ root, np.einsum("ki,ki->i", root, root))


def _total(terms: list[Covariance | None], factor: Any = 1.0) -> Covariance | None:
    """A multiple of the sum of the terms; None if one of them is."""
    known = [term for term in terms if term is not None]
    if len(known) < len(terms):
        return None
    return Covariance(
        lambda x: factor * sum(term.times(x) for term in known),
        factor * sum(term.diagonal for term in known),
    )


@np.errstate(all="ignore")  # A riskless asset gives infinities, and the answer None.
def with_contributions(covariance: Covariance, budgets: Array) -> Array | None:
    """The x > 0 with xᵢ (Σx)ᵢ = budgetᵢ, or None if it is not found.

    Those equations are the definition of the answer, so meeting them needs no other proof.
    """
    x = np.sqrt(budgets / covariance.diagonal)
    x /= np.sqrt(x @ covariance.times(x))
    for _ in range(MAX_NEWTON_STEPS):
        excess = x * covariance.times(x) - budgets
        if not np.isfinite(excess).all():
            break
        if (np.abs(excess) <= CONTRIBUTION_ERROR * budgets).all():
            return x
        shrinkage = _newton_step(covariance, budgets, x, excess)
        x = x * (1 - shrinkage / max(shrinkage.max() / MAX_SHRINKAGE, 1.0))
    return None


def _newton_step(covariance: Covariance, budgets: Array, x: Array, excess: Array) -> Array:
    """Solve (X Σ X + diag(budgets)) d = excess, where X = diag(x). The step is to x · (1 − d)."""
    shape = (len(x), len(x))
    diagonal = x**2 * covariance.diagonal + budgets
    hessian = LinearOperator(
        shape, lambda d: x * covariance.times(x * d) + budgets * d, dtype=float
    )
    preconditioner = LinearOperator(shape, lambda residual: residual / diagonal, dtype=float)
    step, _ = cg(hessian, excess, rtol=RESIDUAL_REDUCTION, maxiter=len(x), M=preconditioner)
    return step
