"""The value of each formula of a translation at one point of the program, from the atoms' own NumPy
definitions.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.quad_form import SymbolicQuadForm

from cvxport.compat.trees import value_of_leaf
from cvxport.conic.translation import Applied, Columns, Formula, Translation
from cvxport.data.checks import Array
from cvxport.proof.terms import numeric


class Sized(NamedTuple):
    """A value, and the size of its terms before they cancel. Its rounding error is proportional to
    that size.
    """

    value: Any
    size: Any


class Evaluation:
    """Call it on a formula. An atom that the compiler replaced takes the value of its replacement."""

    def __init__(self, translation: Translation, y: Array) -> None:
        self._replaced = translation.replaced
        self._y = y
        self._variables = translation.variables(y)
        self._known: dict[tuple[int, bool], Sized] = {}

    def __call__(self, formula: Formula, in_objective: bool = False) -> Sized:
        kind = type(formula)
        if kind is Applied and not callable(formula.function):
            return self._of_atom(formula.function, formula.arguments, in_objective)
        if kind is Applied:
            values, sizes = zip(
                *[self.dense(each, in_objective) for each in formula.arguments] or [_NOTHING]
            )
            return Sized(formula.function(*values), np.abs(formula.function(*sizes)))
        if kind is Columns:
            entries = self._y[formula.start :][: np.prod(formula.shape, dtype=int)]
            return _exact(entries.reshape(formula.shape, order="F"))
        if kind is np.ndarray:
            return _exact(formula)
        key = id(formula), in_objective
        if key not in self._known:
            self._known[key] = self._of_expression(formula, in_objective)
        return self._known[key]

    def dense(self, formula: Formula, in_objective: bool = False) -> Sized:
        value, size = sized = self(formula, in_objective)
        return sized if type(value) is np.ndarray else Sized(_array(value), _array(size))

    def _of_expression(self, node: Any, in_objective: bool) -> Sized:
        if 0 in node.shape:
            return _exact(np.zeros(node.shape))
        if (id(node), in_objective) in self._replaced:
            return _shaped(self(self._replaced[id(node), in_objective]), node.shape)
        if not node.args:
            return _exact(
                self._variables[node.id] if isinstance(node, cp.Variable) else value_of_leaf(node)
            )
        # CVXPY's placeholder for a square that stays in the objective.
        if type(node) is SymbolicQuadForm:
            square = node.original_expression
            return self._of_atom(square, [node.args[0], *square.args[1:]], in_objective)
        return self._of_atom(node, node.args, in_objective)

    def _of_atom(self, atom: Any, arguments: Sequence[Formula], in_objective: bool) -> Sized:
        values, sizes = zip(*[self(each, in_objective) for each in arguments])
        value = numeric(atom, list(values))
        # Such as the logarithm of a parameter.
        is_curved_constant = atom.is_constant() and not atom.is_atom_affine()
        size = value if is_curved_constant else numeric(atom, list(sizes))
        return _shaped(Sized(value, abs(size)), atom.shape)


_NOTHING = Sized(np.empty(0), np.empty(0))


def _exact(value: Any) -> Sized:
    return Sized(value, abs(value))


def _array(value: Any) -> Array:
    return value.toarray() if sp.issparse(value) else np.asarray(value)


def _shaped(sized: Sized, shape: tuple[int, ...]) -> Sized:
    if np.shape(sized.value) == shape:
        return sized
    return Sized(*(_array(each).reshape(shape, order="F") for each in sized))
