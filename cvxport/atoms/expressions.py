"""What the methods need to know of an expression tree: its measures, its integers, its domain."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import multiply
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, FiniteSet, Inequality
from cvxpy.transforms import indicator

from cvxport.compat.trees import nodes, own_domain
from cvxport.measures.atom import MeasureAtom, ScalarAtom

#: Atoms whose conic form is linear. A measure counts as one, since a master has a single variable
#: in its place.
POLYHEDRAL_ATOMS = (
    *(AffAtom, ScalarAtom, cp.abs, cp.norm1, cp.norm_inf),
    *(cp.max, cp.min, cp.maximum, cp.minimum, cp.cummax, cp.sum_largest, cp.dotsort),
)


def measure_atoms(root: Any) -> list[MeasureAtom]:
    return [node for node in nodes(root) if isinstance(node, MeasureAtom) and node.variables()]


def addends(node: cp.Expression) -> list[cp.Expression]:
    """The terms of a sum or a difference, without their signs."""
    if isinstance(node, AddExpression | NegExpression):
        return [addend for argument in node.args for addend in addends(argument)]
    return [node]


def inside_norm(node: cp.Expression) -> cp.Expression | None:
    """The affine vector whose length the expression is a multiple of, as a volatility is; otherwise
    None.
    """
    while isinstance(node, multiply | NegExpression | Wrap) and not node.is_constant():
        node = next(each for each in node.args if not each.is_constant())
    return (
        node.args[0]
        if isinstance(node, cp.Pnorm) and node.p == 2 and node.args[0].is_affine()
        else None
    )


def is_dcp(part: Any) -> bool:
    """Whether an objective or a constraint follows the convexity rules.

    A comparison is first judged by its sides. CVXPY judges their difference, which is a larger
    tree.
    """
    if type(part) is Inequality and part.args[0].is_convex() and part.args[1].is_concave():
        return True
    if type(part) is Equality and part.args[0].is_affine() and part.args[1].is_affine():
        return True
    return part.is_dcp()


def has_integers(problem: cp.Problem) -> bool:
    return problem.is_mixed_integer() or any(
        isinstance(each, FiniteSet) for each in problem.constraints
    )


def ids_in(*parts: Any) -> Iterator[int]:
    """The id of everything under these expressions, constraints or problems that has one."""
    for part in parts:
        yield from (node.id for node in nodes(part) if isinstance(getattr(node, "id", None), int))
        yield from (leaf.id for leaf in (*part.variables(), *part.parameters()))


def domain_of(root: Any) -> list[cp.Constraint]:
    """The convex constraints under which the expressions here are finite."""
    conditions: list[cp.Constraint] = []
    for node in nodes(root):
        if isinstance(node, Atom | indicator):
            conditions += node.args if isinstance(node, indicator) else own_domain(node)
    return [condition for condition in conditions if condition.is_dcp() and condition.variables()]
