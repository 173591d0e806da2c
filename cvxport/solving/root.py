"""Minimising a power g(x)ᵖ, such as a partial moment, by minimising its root g(x).

For g ≥ 0 the two have the same minimisers, and the root is far better scaled.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, multiply
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap

from cvxport.atoms.expressions import has_integers
from cvxport.methods.search import Search
from cvxport.proof.ledger import power_bound
from cvxport.proof.result import Step


class Power(NamedTuple):
    """The objective constant + factor · root^order, with factor > 0 and a convex root ≥ 0."""

    root: cp.Expression
    order: float
    factor: float
    constant: float


def as_power(search: Search) -> Power | None:
    """The objective as a Power, or None. A square gives None, since solvers handle it directly."""
    node = search.problem.objective.expr
    factor = search.sign
    constant = 0.0
    # Descend through scalar sums, products and quotients with constants, collecting the constants.
    while isinstance(node, AddExpression | multiply | DivExpression | NegExpression | Wrap):
        nonconstant = [each for each in node.args if not each.is_constant()]
        if len(nonconstant) != 1 or any(each.size != 1 or not each.is_real() for each in node.args):
            return None
        numbers = [np.asarray(each.value).item() for each in node.args if each.is_constant()]
        if isinstance(node, AddExpression):
            constant += factor * sum(numbers)
        elif isinstance(node, DivExpression):
            factor /= numbers[0] or np.nan  # A zero divisor gives NaN, which is rejected below.
        elif isinstance(node, NegExpression):
            factor = -factor
        else:
            factor *= np.prod(numbers)
        node = nonconstant[0]
    if not (isinstance(node, cp.Power) and 0 < factor < np.inf and np.isfinite(constant)):
        return None
    root = node.args[0]
    order = float(node.p.value)
    fits = order > 1 and order != 2 and root.is_convex() and root.is_nonneg()
    return Power(root, order, float(factor), float(constant)) if fits else None


class RootSearch(Search):
    """A search that minimises the root, and reports each step to the search for the power.

    That search, ``parent``, verifies each point on the user's problem.
    """

    def __init__(self, parent: Search, power: Power) -> None:
        self.parent = parent
        self.power = power
        self._last_offered: object = None
        problem = cp.Problem(cp.Minimize(power.root), parent.problem.constraints)
        # A relative gap of ε in the root is one of about order · ε in the power.
        super().__init__(problem, parent.tolerance / power.order, observer=self._report)
        self.started = parent.started
        self.deadline = parent.deadline

    @classmethod
    def under(cls, parent: Search) -> "RootSearch | None":
        """The search for the root of the parent's objective; None if that route does not apply."""
        power = None if parent.parametric or has_integers(parent.problem) else as_power(parent)
        return None if power is None else cls(parent, power)

    def report_to_parent(self) -> None:
        """Give the parent the best point, and the bound on the power that the root's implies."""
        parent = self.parent
        _, order, factor, constant = self.power
        if self.point is not None and self.point is not self._last_offered:
            parent.offer(self.point)
        self._last_offered = self.point
        parent.method = self.method
        parent.raise_bound(power_bound(self.bound, order, factor, constant))
        if parent.proven:
            parent.primal = self.primal
            parent.dual = self.dual
            # By the chain rule, the power's multipliers are the root's times d(power) / d(root).
            parent.dual_factor = factor * order * max(self.best.objective, 0.0) ** (order - 1)

    def _report(self, _: Step) -> None:
        self.report_to_parent()
        self.parent.step()
