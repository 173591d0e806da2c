"""CVXPY's affine atoms, applied to vectors of affine functions. Arrays are flattened by columns, as
in CVXPY.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap

from cvxport.data.checks import Array
from cvxport.data.sparse import Entries

#: These only rearrange entries.
_REARRANGING = (
    index,
    special_index,
    Promote,
    Hstack,
    Vstack,
    cp.reshape,
    cp.transpose,
    cp.broadcast_to,
)
_ARITHMETIC = (AddExpression, NegExpression, multiply, DivExpression, MulExpression, Sum)
_NO_ENTRIES = Entries(np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0))


class Unfamiliar(Exception):
    """The problem has something that is left to CVXPY's own compilation."""


class Linear(NamedTuple):
    """The functions ``entries`` @ y + ``offset``."""

    entries: Entries
    offset: Array

    @classmethod
    def constant(cls, value: Any) -> "Linear":
        return cls(_NO_ENTRIES, flat(value))

    @classmethod
    def of_columns(cls, columns: Array) -> "Linear":
        return cls(
            Entries(np.arange(len(columns)), columns, np.ones(len(columns))), np.zeros(len(columns))
        )

    @classmethod
    def stacked(cls, parts: Sequence["Linear"]) -> "Linear":
        starts = accumulate([len(part.offset) for part in parts], initial=0)
        lowered = [
            part.entries.lowered(k) for part, k in zip(parts, starts) if part.entries.rows.size
        ]
        entries = Entries.joined(lowered or [_NO_ENTRIES])
        return cls(entries, np.concatenate([np.empty(0), *(part.offset for part in parts)]))

    def plus(self, *others: "Linear") -> "Linear":
        moving = [part.entries for part in (self, *others) if part.entries.rows.size] or [
            _NO_ENTRIES
        ]
        return Linear(Entries.joined(moving), sum((part.offset for part in others), self.offset))

    def minus(self, other: "Linear") -> "Linear":
        return self.plus(other.times(-1.0))

    def times(self, factors: Any) -> "Linear":
        return Linear(self.entries.times(factors), self.offset * factors)

    def taken(self, rows: Array) -> "Linear":
        entries = (
            self.entries.taken(rows, len(self.offset)) if self.entries.rows.size else self.entries
        )
        return Linear(entries, self.offset[rows])

    def spread(self, shape: tuple[int, ...], wider: tuple[int, ...]) -> "Linear":
        """Broadcast from one shape to another."""
        if shape == wider:
            return self
        return self.taken(np.broadcast_to(_positions(shape), wider).ravel("F"))

    def summed(self, groups: Array, count: int) -> "Linear":
        rows, columns, values = self.entries
        return Linear(
            Entries(groups[rows], columns, values), np.bincount(groups, self.offset, count)
        )

    def after(self, matrix: Any) -> "Linear":
        """matrix @ self."""
        (rows, columns, values), height, offset = (
            self.entries,
            matrix.shape[0],
            matrix @ self.offset,
        )
        if not sp.issparse(matrix) and (height == 1 or len(rows) <= 2 * len(self.offset)):
            products = (matrix.take(rows, axis=1) * values).ravel()
            entries = Entries(
                np.arange(height).repeat(len(rows)),
                columns[None].repeat(height, 0).ravel(),
                products,
            )
            return Linear(entries.without_zeros(), offset)
        used, compact = np.unique(columns, return_inverse=True)
        product = sp.coo_array(
            matrix @ sp.csr_array((values, (rows, compact)), shape=(len(self.offset), len(used)))
        )
        return Linear(Entries(product.row.astype(int), used[product.col], product.data), offset)


def flat(value: Any) -> Array:
    value = np.asarray(
        value if isinstance(value, np.ndarray) or not sp.issparse(value) else value.toarray()
    )
    if value.dtype.kind == "c":
        raise Unfamiliar
    return value.astype(float, copy=False).ravel("F")


def is_affine_atom(node: Any) -> bool:
    """Subclasses may mean something else, except for wrappers."""
    return type(node) in _REARRANGING or type(node) in _ARITHMETIC or isinstance(node, Wrap)


def applied(node: Any, linear: Any) -> Linear:
    """An affine atom that is not constant. The function ``linear`` gives its arguments."""
    args, kind = node.args, type(node)
    if kind is AddExpression:
        return Linear.plus(*(linear(each).spread(each.shape, node.shape) for each in args))
    if kind is NegExpression:
        return linear(args[0]).times(-1.0)
    if kind is Sum:
        kept = np.zeros(args[0].shape).sum(node.axis, keepdims=True).shape
        return linear(args[0]).summed(
            np.broadcast_to(_positions(kept), args[0].shape).ravel("F"), node.size
        )
    if kind in _REARRANGING:
        starts = accumulate([each.size for each in args], initial=0)
        sources = node.numeric(
            [start + _positions(each.shape) for start, each in zip(starts, args)]
        )
        whole = (
            linear(args[0]) if len(args) == 1 else Linear.stacked([linear(each) for each in args])
        )
        return whole.taken(np.ravel(sources, "F").astype(int))
    if isinstance(node, Wrap):
        return linear(args[0])

    constant, moving = args[::-1] if args[1].is_constant() else args
    if not constant.is_constant() or (kind is DivExpression and moving is args[1]):
        raise Unfamiliar
    if kind is not MulExpression:
        factors = linear(constant).spread(constant.shape, node.shape).offset
        return (
            linear(moving)
            .spread(moving.shape, node.shape)
            .times(factors if kind is multiply else 1 / factors)
        )
    matrix = constant.value
    if moving.ndim != 1 or constant.ndim not in (1, 2) or np.iscomplexobj(matrix):
        raise Unfamiliar
    matrix = (
        sp.csr_array(matrix, dtype=float)
        if sp.issparse(matrix)
        else np.asarray(matrix, dtype=float)
    )
    matrix = (
        matrix.reshape(1, -1) if constant.ndim == 1 else matrix if constant is args[0] else matrix.T
    )
    return linear(moving).after(matrix)


def _positions(shape: tuple[int, ...]) -> Array:
    return np.arange(math.prod(shape)).reshape(shape, order="F")
