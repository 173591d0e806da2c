"""Walking a problem's expressions, and swapping each convex atom for new variables and cones, by CVXPY's rules."""

import copy
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import Equality, Inequality
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

from cvxport.conic.program import Cones
from cvxport.conic.stuffing.affine import Linear, Unfamiliar, applied, flat, is_affine_atom
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries

#: For these, CVXPY's own rule is called. The commonest atoms are written out below, which is quicker still.
_BY_CVXPY = {cp.max, cp.min, cp.norm1, cp.norm_inf, cp.sum_largest, cp.quad_over_lin}
_BY_CVXPY |= {cp.Power, cp.PowerApprox, cp.Pnorm, cp.PnormApprox, cp.log, cp.log1p, cp.exp, cp.entr, cp.log_sum_exp}
_SIGNS = {"nonneg": 1.0, "pos": 1.0, "nonpos": -1.0, "neg": -1.0}


class Epigraphs:
    """Collects ``rows``, which must lie in their cones, and ``variables`` with the first column of each.

    A quadratic term of the objective stays one. It stands as a negative column, ~k for the kth; ``squares`` lists
    for each k the entries of its matrix.
    """

    def __init__(self) -> None:
        self.width, self.starts = 0, list[int]()
        self.variables: dict[int, tuple[int, tuple[int, ...]]] = {}
        self.rows: list[tuple[Cones, Linear]] = []
        self.squares: list[tuple[Array, Entries]] = []
        self.square_count = 0
        self.required: dict[int, tuple[int, tuple[int, ...]]] = {}  # By a constraint's id: its place, and its shape.
        self._known: dict[tuple[int, bool], tuple[Any, Linear]] = {}  # Each node is kept, so that its id stays its own.
        self._by_id: dict[int, Linear] = {}

    def linear(self, node: Any, may_square: bool = False) -> Linear:
        """The node's entries. It ``may_square`` if only affine atoms stand between it and the objective."""
        if (known := self._known.get(key := (id(node), may_square))) is None:
            known = self._known[key] = node, self._compile(node, may_square)
        return known[1]

    def copy(self) -> "Epigraphs":
        """One that can go on from here and leave this as it is."""
        twin = Epigraphs()
        twin.__dict__ = {name: copy.copy(value) for name, value in vars(self).items()}
        return twin

    def prepare(self, node: Any, may_square: bool = False) -> None:
        """Compile all the parts of an expression that no parameter can change."""
        if node.parameters():
            for argument in node.args:
                self.prepare(argument, may_square and is_affine_atom(node))
        elif not node.is_constant():
            self.linear(node, may_square)

    def require(self, constraint: Any) -> None:
        kind, parts = type(constraint), [self.linear(each) for each in constraint.args]
        if kind in (Equality, Inequality):
            left, right = (part.spread(each.shape, constraint.shape) for part, each in zip(parts, constraint.args))
            self._add("zero" if kind is Equality else "nonnegative", right.minus(left))
        elif kind in (cp.Zero, cp.NonNeg):
            self._add(*(("zero", parts[0].times(-1.0)) if kind is cp.Zero else ("nonnegative", parts[0])))
        elif kind is cp.SOC and constraint.args[1].ndim <= 2:
            count, whole = len(parts[0].offset), Linear.stacked(parts)
            tails = np.arange(count, len(whole.offset))
            by_rows = constraint.args[1].ndim == 2 and constraint.axis == 1
            order = np.column_stack([np.arange(count), tails.reshape((count, -1), order="F" if by_rows else "C")])
            self.rows.append((Cones("second-order", order.shape[1], count), whole.taken(order.ravel())))
        elif kind is cp.ExpCone:
            order = np.arange(3 * (count := len(parts[0].offset))).reshape(3, count).ravel("F")
            self.rows.append((Cones("exponential", 3, count), Linear.stacked(parts).taken(order)))
        else:
            raise Unfamiliar
        self.required[constraint.id] = len(self.rows) - 1, (-1,) if kind in (cp.SOC, cp.ExpCone) else constraint.shape

    def _add(self, kind: Any, linear: Linear) -> None:
        self.rows.append((Cones(kind, len(linear.offset)), linear))

    def _new(self, size: int) -> Linear:
        self.starts.append(self.width)
        self.width += size
        return Linear.of_columns(np.arange(self.width - size, self.width))

    def _compile(self, node: Any, may_square: bool) -> Linear:
        if type(node) is cp.Constant and 0 not in node.shape:
            return Linear.constant(node.value)
        if not node.args and isinstance(node, cp.Variable):
            return self._by_id.get(node.id) or self._variable(node)
        is_affine = is_affine_atom(node)
        is_known = is_affine or type(node) in CANON_METHODS or isinstance(node, cp.Constant | cp.Parameter)
        if 0 in node.shape or not is_known:
            raise Unfamiliar
        if node.is_constant():
            return Linear.constant(value_of(node))
        if is_affine:
            return applied(node, partial(self.linear, may_square=may_square))
        if may_square and (square := self._square(node)) is not None:
            return square
        return self._epigraph(node)

    def _variable(self, node: cp.Variable) -> Linear:
        self.variables[node.id] = self.width, node.shape
        linear = self._by_id[node.id] = self._new(node.size)
        for name, setting in node.attributes.items():
            if setting is None or setting is False:
                continue
            if name in _SIGNS and node.size:
                self._add("nonnegative", linear.times(_SIGNS[name]))
            elif name == "bounds" and all(type(side) is np.ndarray or np.isscalar(side) for side in node.bounds):
                for side, sign in zip(node.bounds, (1.0, -1.0)):
                    self._add(
                        "nonnegative", linear._replace(offset=-flat(np.broadcast_to(side, node.shape))).times(sign)
                    )
            else:
                raise Unfamiliar
        if not node.size:
            raise Unfamiliar
        return linear

    def _epigraph(self, node: Any) -> Linear:
        kind, parts = type(node), [self.linear(each) for each in node.args]
        if kind is cp.maximum:
            return self._above([part.spread(each.shape, node.shape) for part, each in zip(parts, node.args)])
        if kind is cp.minimum:
            return self._above(
                [part.spread(each.shape, node.shape).times(-1.0) for part, each in zip(parts, node.args)]
            ).times(-1.0)
        if kind is cp.abs or (kind is cp.norm1 and node.size == 1):
            sizes = self._above([parts[0], parts[0].times(-1.0)])
            return sizes if kind is cp.abs else sizes.summed()
        if kind in (cp.Pnorm, cp.PnormApprox) and node.p == 2 and node.axis is None:
            self._add("second-order", Linear.stacked([length := self._new(1), parts[0]]))
            return length
        is_ours = hasattr(node, "conic_form")
        if not (is_ours or kind in _BY_CVXPY) or (isinstance(node, cp.Power) and node.p_used is None):
            raise Unfamiliar

        # The rule is given stand-ins for its arguments, which are affine, and hold no values to trip over.
        stand_ins = [
            cp.Constant(value_of(each)) if each.is_constant() else cp.Variable(each.shape) for each in node.args
        ]
        self._by_id |= {each.id: part for each, part in zip(stand_ins, parts) if isinstance(each, cp.Variable)}
        value, constraints = (
            node.conic_form(*stand_ins) if is_ours else CANON_METHODS[kind](node.copy(stand_ins), stand_ins)
        )
        linear = self.linear(cp.Expression.cast(value))
        for constraint in constraints:
            self.require(constraint)
        if len(linear.offset) != node.size:
            raise Unfamiliar
        return linear

    def _above(self, floors: list[Linear]) -> Linear:
        ceiling = self._new(len(floors[0].offset))
        for floor in floors:
            self._add("nonnegative", ceiling.minus(floor))
        return ceiling

    def _square(self, node: Any) -> Linear | None:
        if isinstance(node, cp.Power) and node.p_used == 2:
            return self._new_squares(node.args[0], np.arange(node.size), 1.0)
        if type(node) is cp.quad_over_lin and node.args[1].is_constant() and node.axis is None:
            if not (divisor := flat(value_of(node.args[1]))[0]) > 0:
                raise Unfamiliar
            return self._new_squares(node.args[0], np.zeros(node.args[0].size, dtype=int), 1 / divisor)
        if type(node) is not cp.QuadForm or not node.args[1].is_constant() or node.args[1].is_complex():
            return None
        (columns, factors), matrix = self._one_each(node.args[0]), sp.coo_array(value_of(node.args[1]))
        values = matrix.data * factors[matrix.row] * factors[matrix.col]
        return self._listed(
            np.zeros(matrix.nnz, dtype=int), Entries(columns[matrix.row], columns[matrix.col], values), 1
        )

    def _new_squares(self, argument: Any, terms: Array, weight: float) -> Linear:
        columns, factors = self._one_each(argument)
        return self._listed(terms, Entries(columns, columns, weight * factors**2), terms[-1] + 1)

    def _listed(self, terms: Array, matrix: Entries, count: int) -> Linear:
        self.squares.append((self.square_count + terms, matrix))
        self.square_count += count
        return Linear.of_columns(~np.arange(self.square_count - count, self.square_count))

    def _one_each(self, argument: Any) -> tuple[Array, Array]:
        """Columns and factors whose products are the argument's entries. They are new variables if they have to be."""
        linear = self.linear(argument)
        if linear.offset.any() or not np.array_equal(linear.entries.rows, np.arange(argument.size)):
            self._add("zero", (named := self._new(argument.size)).minus(linear))
            linear = named
        return linear.entries.columns, linear.entries.values


def value_of(node: Any) -> Any:
    if any(each.sparse_idx is not None for each in node.parameters()) or (value := node.value) is None:
        raise Unfamiliar
    return value
