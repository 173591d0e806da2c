"""A compiler's record of where each row of its program came from, so that ``proof`` can compute the
rows again.

A compiler replaces each atom that is not affine by new variables and by rows that tie them to the
atom's arguments. The record says what replaced each atom, and which expression each row is meant to
equal. It holds no coefficient.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from cvxport.data.checks import Array


class Columns(NamedTuple):
    """The array of this shape that begins at column ``start`` of the program's variables, in
    column-major order.
    """

    start: int
    shape: tuple[int, ...]


class Applied(NamedTuple):
    """A NumPy function, or a CVXPY atom, of other formulas.

    It is applied to the magnitudes of the arguments too, and those must not cancel. So a difference
    is ``minus``.
    """

    function: Any
    arguments: Sequence[Any]


#: A formula is a CVXPY expression, an array of constants, ``Columns`` or ``Applied``.
Formula = Any


class Translation(NamedTuple):
    """What a program is meant to be, in terms of the expressions that it was compiled from."""

    #: What is minimised.
    objective: Formula
    #: The slacks b − Ay, as one vector.
    rows: Formula
    #: Affine expressions, such as a measure's argument, whose matrix and offset a method needs.
    watched: Sequence[Formula]
    #: What replaced a node. The key is the node's id, and whether only affine atoms lie between it
    #: and the objective.
    replaced: Mapping[tuple[int, bool], Formula]
    #: Pairs of an atom's argument and CVXPY's canonical form of it, which must have the same value.
    copies: Sequence[tuple[cp.Expression, cp.Expression]]
    #: From a point of the program to the value of each CVXPY variable, by id.
    variables: Callable[[Array], Mapping[int, Array]]


def negative(formula: Formula) -> Applied:
    return Applied(np.negative, [formula])


def minus(left: Formula, right: Formula) -> Applied:
    """A sum with a negative term. Written so, the sizes of the terms add up, as they must for a
    rounding error.
    """
    return Applied(np.add, [left, negative(right)])


def joined(formulas: Sequence[Formula]) -> Applied:
    """One vector of all their entries."""
    return Applied(_concatenate, formulas)


def slacks_of(constraint: Any) -> Formula:
    """The entries of a constraint that must lie in its cone, in the order of the program's rows."""
    kind, arguments = type(constraint), constraint.args
    if kind in (Equality, Inequality):
        return minus(arguments[1], arguments[0])
    if kind is cp.Zero:
        return negative(arguments[0])
    if kind is cp.SOC:
        by_rows = arguments[1].ndim == 2 and constraint.axis == 1
        tails = Applied(np.transpose, arguments[1:]) if by_rows else arguments[1]
        return Applied(partial(_by_cone, arguments[0].size), [arguments[0], tails])
    if kind in (cp.ExpCone, cp.PowCone3D, cp.PowConeND):
        return Applied(partial(_by_cone, arguments[-1].size), arguments)
    return arguments[0]  # It is nonnegative, or the triangle of a semidefinite matrix.


def _concatenate(*arrays: Array) -> Array:
    return np.concatenate([np.empty(0), *(array.ravel("F") for array in arrays)])


def _by_cone(count: int, *arrays: Array) -> Array:
    """A matrix with a column for each of ``count`` cones, to which each array gives one or more
    rows.
    """
    return np.vstack([array.reshape((-1, count), order="F") for array in arrays])
