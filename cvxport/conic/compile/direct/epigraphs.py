"""Walking a problem's expressions, and swapping each convex atom for new variables and cones, by
CVXPY's rules.
"""

import copy
import math
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import Equality, Inequality

from cvxport.compat.registry import by_cvxpys_rule, has_rule
from cvxport.conic.compile.direct.affine import Linear, Unfamiliar, applied, flat, is_affine_atom
from cvxport.conic.program import Cones
from cvxport.conic.translation import Applied, Columns, Formula, minus, negative, slacks_of
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries

#: The atoms for which CVXPY's own rule is called.
_BY_CVXPY = {cp.abs, cp.maximum, cp.minimum, cp.max, cp.min, cp.norm1, cp.norm_inf, cp.sum_largest}
_BY_CVXPY |= {
    cp.quad_over_lin,
    cp.Power,
    cp.PowerApprox,
    cp.Pnorm,
    cp.PnormApprox,
    cp.log,
    cp.log1p,
    cp.exp,
    cp.entr,
    cp.log_sum_exp,
}


class Epigraphs:
    """Collects ``rows``, which must lie in their cones, and ``variables`` with the first column of
    each.

    A quadratic term of the objective stays one. It stands as a negative column, ~k for the kth;
    ``squares`` lists for each k the entries of its matrix. ``formulas``, one for each of the
    ``rows``, and ``replaced`` make up the record that the judge checks the rows against; see
    ``Translation``.
    """

    def __init__(self) -> None:
        self.width, self.starts = 0, list[int]()
        self.variables: dict[int, tuple[int, tuple[int, ...]]] = {}
        self.rows: list[tuple[Cones, Linear]] = []
        self.formulas: list[Formula] = []
        self.replaced: dict[tuple[int, bool], Formula] = {}
        self.squares: list[tuple[Array, Entries]] = []
        self.square_count = 0
        # By a constraint's id: its place, and its shape.
        self.required: dict[int, tuple[int, tuple[int, ...]]] = {}
        # Each node is kept, so that its id stays its own.
        self._known: dict[tuple[int, bool], tuple[Any, Linear]] = {}
        self._by_id: dict[int, Linear] = {}

    def linear(self, node: Any, may_square: bool = False) -> Linear:
        """The node's entries. It ``may_square`` if only affine atoms stand between it and the
        objective.
        """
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
            left, right = (
                part.spread(each.shape, constraint.shape)
                for part, each in zip(parts, constraint.args)
            )
            cones, slacks = (
                Cones("zero" if kind is Equality else "nonnegative", constraint.size),
                right.minus(left),
            )
        elif kind is cp.Zero:
            cones, slacks = Cones("zero", constraint.size), parts[0].times(-1.0)
        elif kind is cp.NonNeg:
            cones, slacks = Cones("nonnegative", constraint.size), parts[0]
        elif kind is cp.SOC and constraint.args[1].ndim <= 2:
            count, whole = len(parts[0].offset), Linear.stacked(parts)
            tails = np.arange(count, len(whole.offset))
            by_rows = constraint.args[1].ndim == 2 and constraint.axis == 1
            order = np.column_stack(
                [np.arange(count), tails.reshape((count, -1), order="F" if by_rows else "C")]
            )
            cones, slacks = Cones("second-order", order.shape[1], count), whole.taken(order.ravel())
        elif kind is cp.ExpCone:
            count = len(parts[0].offset)
            order = np.arange(3 * count).reshape(3, count).ravel("F")
            cones, slacks = Cones("exponential", 3, count), Linear.stacked(parts).taken(order)
        else:
            raise Unfamiliar
        self.required[constraint.id] = (
            len(self.rows),
            (-1,) if kind in (cp.SOC, cp.ExpCone) else constraint.shape,
        )
        self.rows.append((cones, slacks))
        self.formulas.append(slacks_of(constraint))

    def _add(self, kind: Any, slacks: Linear, formula: Formula) -> None:
        self.rows.append((Cones(kind, len(slacks.offset)), slacks))
        self.formulas.append(formula)

    def _new(self, shape: tuple[int, ...]) -> tuple[Linear, Columns]:
        """A new variable, for the program and for the record."""
        start = self.width
        self.starts.append(start)
        self.width += math.prod(shape)
        return Linear.of_columns(np.arange(start, self.width)), Columns(start, shape)

    def _compile(self, node: Any, may_square: bool) -> Linear:
        if type(node) is cp.Constant and 0 not in node.shape:
            return Linear.constant(node.value)
        if not node.args and isinstance(node, cp.Variable):
            return self._by_id.get(node.id) or self._variable(node)
        is_affine = is_affine_atom(node)
        is_known = is_affine or has_rule(node) or isinstance(node, cp.Constant | cp.Parameter)
        if 0 in node.shape or not is_known:
            raise Unfamiliar
        if node.is_constant():
            return Linear.constant(value_of(node))
        if is_affine:
            return applied(node, partial(self.linear, may_square=may_square))
        linear, self.replaced[id(node), may_square] = (
            may_square and self._square(node)
        ) or self._epigraph(node)
        return linear

    def _variable(self, node: cp.Variable) -> Linear:
        if not node.size:
            raise Unfamiliar
        self.variables[node.id] = self.width, node.shape
        linear = self._by_id[node.id] = self._new(node.shape)[0]
        for name, setting in node.attributes.items():
            if setting is None or setting is False:
                continue
            if name in ("nonneg", "pos"):
                self._add("nonnegative", linear, node)
            elif name in ("nonpos", "neg"):
                self._add("nonnegative", linear.times(-1.0), negative(node))
            elif name == "bounds" and all(
                type(side) is np.ndarray or np.isscalar(side) for side in node.bounds
            ):
                low, high = (np.broadcast_to(side, node.shape) for side in node.bounds)
                self._add("nonnegative", linear.minus(Linear.constant(low)), minus(node, low))
                self._add("nonnegative", Linear.constant(high).minus(linear), minus(high, node))
            else:
                raise Unfamiliar
        return linear

    def _epigraph(self, node: Any) -> tuple[Linear, Formula]:
        """What replaces the atom, once the rows that tie it to the atom's arguments have been
        added.
        """
        kind, is_ours = type(node), hasattr(node, "conic_form")
        if not (is_ours or kind in _BY_CVXPY) or (
            isinstance(node, cp.Power) and node.p_used is None
        ):
            raise Unfamiliar

        parts = [self.linear(each) for each in node.args]
        # The rule is given stand-ins for its arguments, which are affine, and hold no values to
        # trip over.
        stand_ins = [
            cp.Constant(value_of(each)) if each.is_constant() else cp.Variable(each.shape)
            for each in node.args
        ]
        for stand_in, part, argument in zip(stand_ins, parts, node.args):
            if isinstance(stand_in, cp.Variable):
                self._by_id[stand_in.id] = part
                self.linear(stand_in)  # This keeps it alive, and so its id in use.
                self.replaced[id(stand_in), False] = argument
        value, constraints = (
            node.conic_form(*stand_ins) if is_ours else by_cvxpys_rule(node, stand_ins)
        )
        value = cp.Expression.cast(value)
        linear = self.linear(value)
        for constraint in constraints:
            self.require(constraint)
        if len(linear.offset) != node.size:
            raise Unfamiliar
        return linear, value

    def _square(self, node: Any) -> tuple[Linear, Formula] | None:
        """What stands for the node if it is quadratic, and so can stay in the objective."""
        if isinstance(node, cp.Power) and node.p_used == 2:
            columns, factors, argument = self._one_each(node.args[0])
            terms, matrix = np.arange(node.size), Entries(columns, columns, factors**2)
        elif type(node) is cp.quad_over_lin and node.args[1].is_constant() and node.axis is None:
            divisor = flat(value_of(node.args[1]))[0]
            if not divisor > 0:
                raise Unfamiliar
            columns, factors, argument = self._one_each(node.args[0])
            terms, matrix = (
                np.zeros(len(columns), dtype=int),
                Entries(columns, columns, 1 / divisor * factors**2),
            )
        elif (
            type(node) is cp.QuadForm
            and node.args[1].is_constant()
            and not node.args[1].is_complex()
        ):
            columns, factors, argument = self._one_each(node.args[0])
            given = sp.coo_array(value_of(node.args[1]))
            values = given.data * factors[given.row] * factors[given.col]
            terms, matrix = (
                np.zeros(given.nnz, dtype=int),
                Entries(columns[given.row], columns[given.col], values),
            )
        else:
            return None
        first = self.square_count
        self.squares.append((first + terms, matrix))
        self.square_count += node.size
        formula = Applied(node, [argument, *node.args[1:]])
        return Linear.of_columns(~np.arange(first, self.square_count)), formula

    def _one_each(self, argument: Any) -> tuple[Array, Array, Formula]:
        """Columns and factors whose products are the argument's entries. They are new variables if
        they have to be.
        """
        linear, formula = self.linear(argument), argument
        if linear.offset.any() or not np.array_equal(linear.entries.rows, np.arange(argument.size)):
            named, formula = self._new(argument.shape)
            self._add("zero", named.minus(linear), minus(formula, argument))
            linear = named
        return linear.entries.columns, linear.entries.values, formula


def value_of(node: Any) -> Any:
    if (
        any(each.sparse_idx is not None for each in node.parameters())
        or (value := node.value) is None
    ):
        raise Unfamiliar
    return value
