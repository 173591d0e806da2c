"""Noticing where one of CVXPY's own functions has paired a Series or DataFrame with other labels by
position.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.constraints import Equality, Inequality

from cvxport.atoms.readable import describe, describe_constraint
from cvxport.atoms.weights import ByName
from cvxport.compat.patches import labels_of
from cvxport.data.checks import listing, warn
from cvxport.data.labels import is_labelled

_ENTRY_BY_ENTRY = (
    Elementwise,
    AddExpression,
    NegExpression,
    multiply,
    DivExpression,
    Wrap,
    Equality,
    Inequality,
)
Axes = list[pd.Index | None]


def warn_of_mixed_labels(every: Sequence[Any]) -> None:
    """For the nodes of a problem, with arguments before their users."""
    if not any(isinstance(node, ByName) or labels_of(node) for node in every):
        return
    known: dict[int, Axes] = {}
    constant = {id(axis) for node in every for axis in labels_of(node)}
    sliced: set[int] = set()
    for node in every:
        axes, paired = _axes_of(node, [known.get(id(each), []) for each in node.args])
        known[id(node)] = [
            axis if axis is not None and is_labelled(axis) else None for axis in axes
        ]
        sliced |= {id(axis) for axis in axes if isinstance(node, index | special_index)}
        for one, other in combinations([axis for axis in paired if axis is not None], 2):
            # Between expressions alone, w[longs] >= w[shorts] and w[1:] - w[:-1] can only be meant
            # entry by entry.
            both = {id(one), id(other)}
            is_meant = not both & constant and (both & sliced or not one.isin(other).any())
            if not (one.equals(other) or is_meant):
                text = (
                    describe_constraint(node) if isinstance(node, cp.Constraint) else describe(node)
                )
                warn(
                    f"{text} pairs {listing(one, 4)} with {listing(other, 4)} by position, since"
                    " CVXPY's own functions know no labels; put a Series in order with"
                    " w.align(series), or with .loc"
                )
                return


def _axes_of(node: Any, arguments: list[Axes]) -> tuple[Axes, Axes]:
    """The labels along each of the node's axes, and those of its arguments that it pairs with one
    another.
    """
    if isinstance(node, ByName):
        return [node.assets], []
    if isinstance(node, _ENTRY_BY_ENTRY):
        alike = [
            axes for axes, each in zip(arguments, node.args) if axes and each.shape == node.shape
        ]
        return next((axes for axes in alike if axes[-1] is not None), []), [
            axes[-1] for axes in alike
        ]
    if isinstance(node, MulExpression):
        left, right = (axes or [None] * each.ndim for axes, each in zip(arguments, node.args))
        return left[:-1] + right[1:], left[-1:] + right[:1]
    if (
        isinstance(node, index | special_index)
        and node.ndim == len(arguments[0]) == 1
        and arguments[0][0] is not None
    ):
        return [arguments[0][0][np.ravel(node.numeric([np.arange(node.args[0].size)]))]], []
    if isinstance(node, cp.QuadForm):
        return [], arguments[0][:1] + arguments[1]
    return list(labels_of(node)), []
