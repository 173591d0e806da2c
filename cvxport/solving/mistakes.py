"""Messages that say which part of a problem is not convex, and how to fix the common mistakes."""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.constraints import Equality

from cvxport.atoms.readable import describe, describe_constraint
from cvxport.compat.trees import nodes

#: The advice for a user who tried to count positions, or to switch them off, in a nonconvex way.
_CARDINALITY_ADVICE = (
    "to count or switch off positions use cx.cardinality(w, bounds=…), and for a fee on each trade"
    " cx.fixed_cost"
)


def convexity_mistake(part: Any) -> str:
    """Why this objective or constraint breaks CVXPY's convexity rules, and the cure if known."""
    expressions = (node for node in nodes(part) if isinstance(node, cp.Expression))
    culprit = next((node for node in expressions if not node.is_dcp()), None)
    if culprit is not None:
        cause = f"CVXPY cannot tell the curvature of {describe(culprit)}"
        cure = _cure_for(culprit, part)
    elif isinstance(part, cp.Constraint):
        cause = f"the constraint {describe_constraint(part)} is not convex"
        cure = _cure_for_limit(part)
    else:
        curvature = part.expr.curvature.lower()
        cause = f"it would {part.NAME} {describe(part.expr)}, which is {curvature}"
        cure = ""
    return f"{cause}; {cure}" if cure else cause


def _cure_for(node: Any, part: Any) -> str:
    """Advice for an expression of unknown curvature in this objective or constraint, or ""."""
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
    has_boolean = any(each.boolean_idx for each in node.variables())
    is_switched = isinstance(node, MulExpression) and has_boolean
    if is_switched or isinstance(node, cp.ceil | cp.floor | cp.sign | cp.length):
        return _CARDINALITY_ADVICE
    if isinstance(node, cp.QuadForm):
        return (
            "its matrix is not positive semidefinite; cx.Moments(mean, covariance, repair=True)"
            " mends it"
        )
    return ""


def _cure_for_limit(constraint: cp.Constraint) -> str:
    """Advice for a constraint that limits a convex or concave side the wrong way, or ""."""
    curved = next((side for side in constraint.args if not side.is_affine()), constraint.args[0])
    if any(isinstance(node, cp.abs | cp.norm1) for node in nodes(curved)):
        return (
            f"an exposure can be capped, as in {describe(curved)} <= limit, but not fixed or held"
            " up. A cap binds wherever more exposure pays; otherwise fix each asset's side, or"
            " scale the answer up"
        )
    if isinstance(constraint, Equality):
        return f"{describe(curved)} can be limited from one side only"
    return ""
