"""Saying which part of a problem breaks the convexity rules, and the cure where the mistake is a
common one.
"""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.constraints import Equality

from cvxport.atoms.readable import describe, describe_constraint
from cvxport.compat.trees import nodes

_COUNT = (
    "to count or switch off positions use cx.cardinality(w, bounds=…), and for a fee on each trade"
    " cx.fixed_cost"
)


def convexity_mistake(part: Any) -> str:
    """For an objective or a constraint that is not DCP."""
    if inner := [
        node for node in nodes(part) if isinstance(node, cp.Expression) and not node.is_dcp()
    ]:
        cause, cure = (
            f"CVXPY cannot tell the curvature of {describe(inner[0])}",
            _cure_for(inner[0], part),
        )
    elif isinstance(part, cp.Constraint):
        cause, cure = (
            f"the constraint {describe_constraint(part)} is not convex",
            _cure_for_limit(part),
        )
    else:
        cause, cure = (
            f"it would {part.NAME} {describe(part.expr)}, which is {part.expr.curvature.lower()}",
            "",
        )
    return f"{cause}; {cure}" if cure else cause


def _cure_for(node: Any, part: Any) -> str:
    if isinstance(node, cp.Power) and node.p.value == 0.5 and node.args[0].is_quadratic():
        return (
            "for the root of a variance write cx.volatility(w, model), or cp.norm(F @ w) where FᵀF"
            " is the matrix"
        )
    if isinstance(node, cp.Power) and node.p.value == 0.5 and node.args[0].is_convex():
        return (
            "limit or minimise what is under the root, or use an atom that is the root, such as"
            " cx.semideviation"
        )
    if isinstance(node, DivExpression):
        top, bottom = map(describe, node.args)
        if isinstance(part, cp.Constraint):
            return f"if {bottom} is positive, multiply both sides by it"
        return f"to maximise a reward over a risk, call cx.best_ratio({top}, {bottom}, constraints)"
    is_switched = isinstance(node, MulExpression) and any(
        each.boolean_idx for each in node.variables()
    )
    if is_switched or isinstance(node, cp.ceil | cp.floor | cp.sign | cp.length):
        return _COUNT
    if isinstance(node, cp.QuadForm):
        return (
            "its matrix is not positive semidefinite; cx.Moments(mean, covariance, repair=True)"
            " mends it"
        )
    return ""


def _cure_for_limit(constraint: cp.Constraint) -> str:
    curved = next((side for side in constraint.args if not side.is_affine()), constraint.args[0])
    if any(isinstance(node, cp.abs | cp.norm1) for node in nodes(curved)):
        return (
            f"an exposure can be capped, as in {describe(curved)} <= limit, but not fixed or held"
            " up. A cap binds wherever more exposure pays; otherwise fix each asset's side, or"
            " scale the answer up"
        )
    return (
        f"{describe(curved)} can be limited from one side only"
        if isinstance(constraint, Equality)
        else ""
    )
