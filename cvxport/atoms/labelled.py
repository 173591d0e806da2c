"""Noticing where one of CVXPY's own functions has paired a Series or DataFrame with other labels by position."""

from itertools import combinations
from typing import Any

import cvxpy as cp
import pandas as pd
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.constraints import Equality, Inequality

from cvxport.atoms.expressions import nodes
from cvxport.atoms.readable import describe, describe_constraint
from cvxport.atoms.weights import ByName
from cvxport.data.checks import listing, warn
from cvxport.data.labels import is_labelled

_ENTRY_BY_ENTRY = (Elementwise, AddExpression, NegExpression, multiply, DivExpression, Wrap, Equality, Inequality)
Axes = list[pd.Index | None]


def warn_of_mixed_labels(problem: cp.Problem) -> None:
    every = nodes(problem)
    if not any(isinstance(node, ByName) or hasattr(node, "_cvxport_axes") for node in every):
        return
    known: dict[int, Axes] = {}
    for node in every:
        axes, paired = _axes_of(node, [known.get(id(each), []) for each in node.args])
        known[id(node)] = [axis if axis is not None and is_labelled(axis) else None for axis in axes]
        for one, other in combinations([axis for axis in paired if axis is not None], 2):
            # Two lists with no asset in common, as in w[longs] >= w[shorts], can only be meant entry by entry.
            is_apart = not one.isin(other).any() and not any(hasattr(each, "_cvxport_axes") for each in node.args)
            if not (one.equals(other) or is_apart):
                text = describe_constraint(node) if isinstance(node, cp.Constraint) else describe(node)
                warn(
                    f"{text} pairs {listing(one, 4)} with {listing(other, 4)} by position, since CVXPY's own functions "
                    "know no labels; put a Series in order with w.align(series), or a DataFrame with .loc"
                )
                return


def _axes_of(node: Any, arguments: list[Axes]) -> tuple[Axes, Axes]:
    """The labels along each of the node's axes, and those of its arguments that it pairs with one another."""
    if isinstance(node, ByName):
        return [node.assets], []
    if isinstance(node, _ENTRY_BY_ENTRY):
        alike = [axes for axes, each in zip(arguments, node.args) if axes and each.shape == node.shape]
        return next((axes for axes in alike if axes[-1] is not None), []), [axes[-1] for axes in alike]
    if isinstance(node, MulExpression):
        left, right = (axes or [None] * each.ndim for axes, each in zip(arguments, node.args))
        return left[:-1] + right[1:], left[-1:] + right[:1]
    if isinstance(node, cp.QuadForm):
        return [], arguments[0][:1] + arguments[1]
    return getattr(node, "_cvxport_axes", []), []
