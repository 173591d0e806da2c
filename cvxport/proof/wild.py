"""Refusing an answer in which a wild number, such as a code for a missing value, hides the ordinary data.

An affine expression is *swamped* if it adds ordinary data, such as returns times weights, to a wild number. A problem
that is written in large units is not, since all its terms are large. A wild gain that only loosens one row, as in a
CVaR, does no harm either. But a swamped expression makes two things unsafe, and then the answer is refused:

1. The point, if terms of the wild size cancel there. A drawdown is a peak less a running total. After a gain of 1e15
   both are huge, and any drawdown passes for rounding error.
2. The bound, if other variables can take on the wild size, as a running total does. A dual residual that passes for
   rounding error is then no longer harmless. The same goes for a certificate of infeasibility.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.constraints import Equality

from cvxport.atoms.readable import describe
from cvxport.compat.trees import nodes, value_of_leaf
from cvxport.data.checks import Array
from cvxport.errors import InputError
from cvxport.proof.points import balances_of, verify
from cvxport.proof.terms import Terms, dense, is_exact
from cvxport.proof.tolerances import CANCELLATION_FLOOR, FEASIBILITY

#: Only a constant of at least this size can be wild.
HUGE = 1e5
#: The data may be in any units. So the line between ordinary and huge constants is tried at HUGE times powers of this.
STEP = 1e3
#: An entry is swamped if its size is this many times that of its ordinary terms.
WILD = 3e6
#: A bound is unsafe only from this larger ratio. Residuals of up to 1e-12 pass for rounding error.
WILD_FOR_BOUNDS = 1e9
#: Ordinary terms below this are rounding residue in the data, and lose nothing by being swamped.
RESIDUE = 1e-6
#: Huge constants *dominate* an entry whose size is this many times that of its ordinary terms.
DOMINANT = 10
#: Of the entries that huge constants dominate, this fraction must be swamped. In large units a few are by chance.
LEAST_FRACTION = 0.1


class _Swamped(NamedTuple):
    node: Any
    entry: tuple[int, ...]  # Of its first swamped entry.
    ordinary_size: float  # Of that entry, without the huge constants.
    ratio: float  # The largest size over ordinary size, among its swamped entries.

    def __str__(self) -> str:
        return f"{describe(self.node)} has a wild number{_place(self.node, self.entry)}"

    def error(self) -> InputError:
        return InputError(
            f"{self}. Beside it the digits of the other data are lost, as in a running total. If it is a code for a "
            "missing value, remove it; the drawdown atoms, such as cx.max_summed_drawdown, are not misled by it"
        )


def check_wild_numbers(problem: cp.Problem, point: Mapping[int, Any]) -> None:
    """Raise InputError, naming the number, if a wild one makes the point or its bound unsafe."""
    # Each entry of a variable is taken to be as large as its largest, since it might be held at the true optimum.
    candidates = _swamped_nodes(problem, {key: np.abs(value).max(initial=0) for key, value in point.items()})
    if not candidates:
        return
    cancelled_size = _largest_cancellation(problem, point)
    can_spread = _can_spread(problem, candidates)
    tried: set[frozenset[int]] = set()
    for swamped in candidates:
        is_point_unsafe = cancelled_size >= WILD * swamped.ordinary_size
        is_bound_unsafe = can_spread and swamped.ratio >= WILD_FOR_BOUNDS
        variables = frozenset(each.id for each in swamped.node.variables())
        if (is_point_unsafe or is_bound_unsafe) and variables not in tried:
            tried.add(variables)
            if not _are_as_good_as_zero(problem, point, variables):
                raise swamped.error()


def check_wild_numbers_without_point(problem: cp.Problem) -> None:
    """The test of the bound alone, for a solve that has ended with no point. Every variable is taken to be 1."""
    candidates = _swamped_nodes(problem, {each.id: 1.0 for each in problem.variables()})
    unsafe = [each for each in candidates if each.ratio >= WILD_FOR_BOUNDS]
    if unsafe and _can_spread(problem, unsafe):
        raise unsafe[0].error() from None


def _largest_entry(leaf: Any) -> float:
    """In absolute value. It is 0 for a variable, and infinite entries do not count."""
    if not isinstance(leaf, cp.Constant | cp.Parameter) or not leaf.size:
        return 0.0
    value = value_of_leaf(leaf)
    entries = np.real(value.data if sp.issparse(value) else value)
    largest = max(float(np.max(entries, initial=0)), -float(np.min(entries, initial=0)))
    return largest if largest < np.inf else float(np.max(np.abs(entries), initial=0, where=np.isfinite(entries)))


class _WithoutConstants(Terms):
    """An evaluator that takes every entry of a constant for zero if it is at least ``limit`` in size."""

    def __init__(self, point: Mapping[int, Any], limit: float) -> None:
        super().__init__(point)
        self._limit = limit

    def _evaluate(self, node: Any) -> tuple[Any, Any]:
        if not node.is_constant():
            return super()._evaluate(node)
        value = Terms({})(node)[0]
        if sp.issparse(value):
            value = sp.csr_array(value, copy=True)
            value.data[np.abs(value.data) >= self._limit] = 0.0
        else:
            value = np.where(np.abs(value) >= self._limit, 0.0, value)
        return value, abs(value)


@np.errstate(all="ignore")
def _swamped_nodes(problem: cp.Problem, units: Mapping[int, float]) -> list[_Swamped]:
    """The affine expressions that are swamped when each variable has these units. The innermost come first."""
    every = nodes(problem)
    largest = max((_largest_entry(node) for node in every if not node.args), default=0.0)
    if largest < HUGE:
        return []
    affine = [node for node in every if isinstance(node, AffAtom) and node.is_affine() and not is_exact(node)]
    # Integers are set to zero, so that a big-M term is not taken for a wild number.
    point = {
        each.id: np.full(each.shape, 0.0 if is_exact(each) else units.get(each.id, 0.0)) for each in problem.variables()
    }
    terms = Terms(point)
    without_any = _WithoutConstants(point, 0.0)
    found = []
    limit = HUGE
    while limit <= largest:
        found += _swamped_at(affine, terms, _WithoutConstants(point, limit), without_any)
        limit *= STEP
    return found


def _swamped_at(affine: list[Any], terms: Terms, without_huge: Terms, without_any: Terms) -> list[_Swamped]:
    """The same, for one line between ordinary and huge constants."""
    found = []
    dominated_count = swamped_count = 0
    for node in affine:
        size = dense(terms(node)[1])
        ordinary = dense(without_huge(node)[1])
        dominated_count += int(np.count_nonzero(size > DOMINANT * ordinary))
        is_swamped = (ordinary > RESIDUE) & (size > WILD * ordinary)
        if is_swamped.any():  # A variable with no coefficient, such as a little cash beside a large book, is not data.
            is_swamped = is_swamped & (np.nan_to_num(dense(without_any(node)[1])) < ordinary / 2)
        if is_swamped.any():
            swamped_count += int(np.count_nonzero(is_swamped))
            entry = np.unravel_index(np.argmax(is_swamped), np.shape(is_swamped))
            ratio = float(np.max(size / ordinary, initial=0, where=is_swamped))
            found.append(_Swamped(node, tuple(map(int, entry)), float(ordinary[entry]), ratio))
    return found if swamped_count >= LEAST_FRACTION * dominated_count else []


def _can_spread(problem: cp.Problem, swamped: list[_Swamped]) -> bool:
    """Whether the problem has a running total or maximum, a recursion, or an equation with a swamped side."""
    if any(isinstance(node, cp.cumsum | cp.cummax) and not node.is_constant() for node in nodes(problem)):
        return True
    swamped_ids = {id(each.node) for each in swamped}
    for constraint in problem.constraints:
        inside = nodes(constraint)
        if isinstance(constraint, Equality | cp.Zero) and any(id(node) in swamped_ids for node in inside):
            return True
        # A recursion, such as u[1:] >= u[:-1], has two parts of one variable.
        parts = [node.args[0] for node in inside if isinstance(node, index | special_index)]
        indexed = [each.id for each in parts if isinstance(each, cp.Variable)]
        if len(set(indexed)) < len(indexed):
            return True
    return False


@np.errstate(all="ignore")
def _largest_cancellation(problem: cp.Problem, point: Mapping[int, Any]) -> float:
    """The largest size of variable terms that cancel one another, within an expression or across a constraint."""
    terms = Terms(point)
    sums = [(each.inexact, each.inexact_size) for each in balances_of(problem, terms).values()]
    for node in nodes(problem):
        if isinstance(node, AffAtom):
            parts = node.args if isinstance(node, AddExpression) else [node]
            evaluated = [terms(each) for each in parts if not is_exact(each)]
            sums.append((sum(dense(value) for value, _ in evaluated), sum(dense(size) for _, size in evaluated)))
    return max(_largest_cancelled_size(value, size) for value, size in sums)


def _largest_cancelled_size(value: Array, size: Array) -> float:
    return float(np.where(np.abs(value) < CANCELLATION_FLOOR * size, size, 0.0).max(initial=0))


def _are_as_good_as_zero(problem: cp.Problem, point: Mapping[int, Any], variables: frozenset[int]) -> bool:
    """Whether these variables are a solver's residue, as trades are if it is best not to trade."""
    before = verify(problem, point)
    after = verify(problem, {key: 0.0 * value if key in variables else value for key, value in point.items()})
    allowed_change = FEASIBILITY * max(abs(before.objective), before.zero_scale)
    return after.violation <= FEASIBILITY and abs(after.objective - before.objective) <= allowed_change


def _place(node: Any, entry: tuple[int, ...]) -> str:
    """Words for the row of the wild number, and for its column and value if it is in a matrix of data."""
    if len(entry) != 1:
        return f" in entry {entry}" if entry else ""
    (row,) = entry
    for leaf in nodes(node):
        if not leaf.args and leaf.ndim == 2 and node.size in leaf.shape and _largest_entry(leaf) >= HUGE:
            matrix = dense(value_of_leaf(leaf))
            entries = matrix[row] if len(matrix) == node.size else matrix[:, row]
            column = int(np.argmax(np.abs(entries)))
            return f" in row {row}, column {column}, of {entries[column]:.3g}"
    return f" in row {row}"
