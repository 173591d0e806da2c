"""An objective that is one power, such as a partial moment, has the optimum of its root, which is
far better scaled.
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
    """What is minimised is constant + factor · root^order, with a positive factor and a convex root
    ≥ 0.
    """

    root: cp.Expression
    order: float
    factor: float
    constant: float


def as_power(search: Search) -> Power | None:
    """The objective in that form, if it has it. A square is left as it is, since solvers take it
    directly.
    """
    node, factor, constant = search.problem.objective.expr, search.sign, 0.0
    while isinstance(node, AddExpression | multiply | DivExpression | NegExpression | Wrap):
        moving = [each for each in node.args if not each.is_constant()]
        if len(moving) != 1 or any(each.size != 1 or not each.is_real() for each in node.args):
            return None
        numbers = [np.asarray(each.value).item() for each in node.args if each.is_constant()]
        if isinstance(node, AddExpression):
            constant += factor * sum(numbers)
        elif isinstance(node, DivExpression):
            factor /= numbers[0] or np.nan
        else:
            factor *= -1.0 if isinstance(node, NegExpression) else np.prod(numbers)
        node = moving[0]
    if not (isinstance(node, cp.Power) and 0 < factor < np.inf and np.isfinite(constant)):
        return None
    root, order = node.args[0], float(node.p.value)
    fits = order > 1 and order != 2 and root.is_convex() and root.is_nonneg()
    return Power(root, order, float(factor), float(constant)) if fits else None


class RootSearch(Search):
    """A search on the root. After each step it hands its point and its bound to ``parent``, whose
    judge rules.
    """

    def __init__(self, parent: Search, power: Power) -> None:
        self.parent, self.power = parent, power
        self._handed: object = None
        problem = cp.Problem(cp.Minimize(power.root), parent.problem.constraints)
        super().__init__(problem, parent.tolerance / power.order, observer=self._report)
        self.started, self.deadline = parent.started, parent.deadline

    @classmethod
    def under(cls, parent: Search) -> "RootSearch | None":
        power = None if parent.parametric or has_integers(parent.problem) else as_power(parent)
        return None if power is None else cls(parent, power)

    def hand_over(self) -> None:
        parent, (_, order, factor, constant) = self.parent, self.power
        if self.point is not None and self.point is not self._handed:
            parent.offer(self.point)
        self._handed, parent.method = self.point, self.method
        parent.raise_bound(power_bound(self.bound, order, factor, constant))
        if parent.proven:  # The multipliers are the root's, times the slope of the power.
            slope = factor * order * max(self.best.objective, 0.0) ** (order - 1)
            parent.primal, parent.dual, parent.dual_factor = self.primal, self.dual, slope

    def _report(self, _: Step) -> None:
        self.hand_over()
        self.parent.step()
