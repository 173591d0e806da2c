"""A compiler's record of the expression that each row of its program is meant to equal.

A compiler replaces each atom that is not affine by new variables, and by rows that tie them to the
atom's arguments. With this record, ``proof`` evaluates the rows from the user's expressions and
compares them with the matrices. The record holds none of the compiler's computed coefficients.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from cvxport.data.checks import Array


class Columns(NamedTuple):
    """An array of the program's variables: y[start : start + size], reshaped column by column."""

    start: int
    shape: tuple[int, ...]


class Applied(NamedTuple):
    """A NumPy function, or a CVXPY atom, of other formulas.

    To bound rounding errors, the function is also applied to the absolute values of the arguments,
    where nothing may cancel. For that reason use ``minus`` for a difference, not ``np.subtract``.
    """

    function: Any
    arguments: Sequence[Any]


#: A formula is a CVXPY expression, an array of constants, ``Columns`` or ``Applied``.
Formula = Any


class Translation(NamedTuple):
    """What a program is meant to be, in terms of the expressions that it was compiled from."""

    #: The function that is minimised.
    objective: Formula
    #: The slacks b − Ay, as one vector.
    rows: Formula
    #: Affine expressions, such as a measure's argument, whose matrix and offset a method needs.
    watched: Sequence[Formula]
    #: The formula that replaced a nonlinear node. The key is (id(node), whether only affine atoms
    #: lie between the node and the objective), since only there can a square stay quadratic.
    replaced: Mapping[tuple[int, bool], Formula]
    #: Pairs of an atom's argument and CVXPY's canonical form of it, which must have the same value.
    copies: Sequence[tuple[cp.Expression, cp.Expression]]
    #: The map from a point y of the program to the value of each CVXPY variable, by id.
    variables: Callable[[Array], Mapping[int, Array]]


def negative(formula: Formula) -> Applied:
    return Applied(np.negative, [formula])


def minus(left: Formula, right: Formula) -> Applied:
    """left + (−right), so that on absolute values it gives |left| + |right|."""
    return Applied(np.add, [left, negative(right)])


def joined(formulas: Sequence[Formula]) -> Applied:
    """The concatenation of the formulas, each flattened column by column."""
    return Applied(_concatenate, formulas)


def slacks_of(constraint: Any) -> Formula:
    """The entries of a constraint that must lie in its cone, in the order of the program's rows."""
    kind = type(constraint)
    arguments = constraint.args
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
    # A nonnegativity or semidefinite constraint has its slacks as its only argument.
    return arguments[0]


def _concatenate(*arrays: Array) -> Array:
    return np.concatenate([np.empty(0), *(array.ravel("F") for array in arrays)])


def _by_cone(count: int, *arrays: Array) -> Array:
    """The arrays stacked into a matrix whose column k is the slacks of cone k, of ``count``."""
    return np.vstack([array.reshape((-1, count), order="F") for array in arrays])
