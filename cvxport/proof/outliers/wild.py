"""Refusing an answer in which a wild number, such as a code for a missing value, hides the ordinary
data.

An affine expression is *swamped* if it adds ordinary data, such as returns times weights, to a wild
number. A problem that is written in large units is not, since all its terms are large. A wild gain
that only loosens one row, as in a CVaR, does no harm either. But in a running total it makes two
things unsafe, and then the answer is refused:

1. The point, if terms of the wild size cancel there. A drawdown is a peak less a running total.
   After a gain of 1e15 both are huge, and any drawdown passes for rounding error.
2. The bound, since the total can take on the wild size. A dual residual on it that passes for
   rounding error is then no longer harmless. The same goes for a certificate of infeasibility.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import MulExpression

from cvxport.atoms.readable import describe
from cvxport.compat.trees import nodes, value_of_leaf
from cvxport.data.checks import Array
from cvxport.errors import InputError
from cvxport.proof.outliers.running_totals import RunningTotals
from cvxport.proof.points import balances_of, verify
from cvxport.proof.terms import Terms, dense, is_exact
from cvxport.proof.tolerances import CANCELLATION_FLOOR, FEASIBILITY

#: Only a constant of at least this size can be wild.
HUGE = 1e5
#: The data may be in any units, so the threshold for a huge constant is tried at HUGE, STEP · HUGE,
#: and so on.
STEP = 1e3
#: An entry is swamped if its size is this many times that of its ordinary terms.
WILD = 3e6
#: A bound is unsafe from this ratio. A residual of 1e-12 passes for rounding error, and 1e9 times
#: it is 1e-3.
WILD_FOR_BOUNDS = 1e9
#: Ordinary terms below this are rounding residue in the data, and lose nothing by being swamped.
RESIDUE = 1e-6
#: Huge constants *dominate* an entry whose size is this many times that of its ordinary terms.
DOMINANT = 10
#: In a model in large units, a few entries look swamped by chance. So this fraction of the
#: dominated ones must be.
LEAST_FRACTION = 0.1


class _Swamped(NamedTuple):
    node: Any
    entry: tuple[int, ...]  # Its first swamped entry.
    ordinary_size: float  # Without the huge constants. It is the least among the swamped entries.
    ratio: float  # The largest size over ordinary size, among the swamped entries.
    # The entry has only huge terms, as when a whole date is coded, and its neighbours have none.
    is_whole_entry: bool

    def __str__(self) -> str:
        return f"{describe(self.node)} has a wild number{_place(self.node, self.entry)}"

    def error(self) -> InputError:
        return InputError(
            f"{self}. Beside it the digits of the other data are lost, as in a running total. If it"
            " is a code for a missing value, remove it; the drawdown atoms, such as"
            " cx.max_summed_drawdown, are not misled by it"
        )


def has_huge_constant(problem: cp.Problem) -> bool:
    """If not, there is nothing to check."""
    return _largest_constant(problem) >= HUGE


@np.errstate(all="ignore")
def check_wild_numbers(
    problem: cp.Problem, point: Mapping[int, Any] | None, guess: Mapping[int, Any]
) -> None:
    """Raise InputError, naming the number, if a wild one makes the point, a bound or a certificate
    unsafe.

    Whether a term is ordinary depends on how large its variable is: a weight, or an amount of
    money. The point tells, except for variables that are zero there. For those, and if there is no
    point, the method's ``guess`` is used.
    """
    totals = RunningTotals(problem)
    if not (totals.exist or any(map(_is_matrix_product, nodes(problem)))):
        return
    magnitudes = {key: _magnitude(value) for key, value in guess.items() if _magnitude(value)}
    cancelled_size = 0.0
    if point is not None:
        at_point = magnitudes | {
            key: _magnitude(value) for key, value in point.items() if _magnitude(value)
        }
        suspects = {
            each.id
            for swamped in _swamped_nodes(problem, at_point)
            for each in swamped.node.variables()
        }
        if not suspects:
            return
        residue = {key for key in suspects if _is_as_good_as_zero(problem, point, key)}
        magnitudes |= {key: value for key, value in at_point.items() if key not in residue}
        cancelled_size = _largest_cancellation(problem, point)

    for swamped in _swamped_nodes(problem, magnitudes):
        feeds_total = totals.may_be_fed_by(swamped.node)
        if swamped.is_whole_entry:  # Outside a running total, it is just a row in other units.
            is_unsafe = feeds_total
        else:
            # A matrix times the weights may itself be a total, if the user has summed the returns
            # beforehand.
            may_be_total = feeds_total or _is_matrix_product(swamped.node)
            is_point_unsafe = may_be_total and cancelled_size >= WILD * swamped.ordinary_size
            is_bound_unsafe = feeds_total and swamped.ratio >= WILD_FOR_BOUNDS
            is_unsafe = is_point_unsafe or is_bound_unsafe
        if is_unsafe:
            raise swamped.error() from None


def _is_matrix_product(node: Any) -> bool:
    return type(node) is MulExpression and node.size > 1


def _magnitude(value: Any) -> float:
    """A variable's largest entry stands for all, since an asset that is at 0 here may be held at
    the true optimum.
    """
    return float(np.abs(value).max(initial=0))


def _largest_constant(problem: cp.Problem) -> float:
    return max((_largest_entry(node) for node in nodes(problem) if not node.args), default=0.0)


def _largest_entry(leaf: Any) -> float:
    """In absolute value. It is 0 for a variable, and infinite entries do not count."""
    if not isinstance(leaf, (cp.Constant, cp.Parameter)) or not leaf.size:
        return 0.0
    value = value_of_leaf(leaf)
    entries = np.asarray(value.data if sp.issparse(value) else value).real
    largest = max(float(entries.max(initial=0)), -float(entries.min(initial=0)))
    if largest < np.inf:
        return largest
    return float(np.abs(entries).max(initial=0, where=np.isfinite(entries)))


class _WithoutConstants(Terms):
    """An evaluator that takes for zero every entry of a constant that is at least ``limit`` in
    size.

    It does the same for a term in integers alone, so that a big-M term is not taken for a wild
    number.
    """

    def __init__(self, point: Mapping[int, Any], limit: float) -> None:
        super().__init__(point)
        self._limit = limit

    def _evaluate(self, node: Any) -> tuple[Any, Any]:
        if not node.is_constant():
            return (
                (np.zeros(node.shape), np.zeros(node.shape))
                if is_exact(node)
                else super()._evaluate(node)
            )
        value = Terms({})(node)[0]
        if sp.issparse(value):
            value = sp.csr_array(value, copy=True)
            value.data[np.abs(value.data) >= self._limit] = 0.0
        else:
            value = np.where(np.abs(value) >= self._limit, 0.0, value)
        return value, abs(value)


def _swamped_nodes(problem: cp.Problem, magnitudes: Mapping[int, float]) -> list[_Swamped]:
    """The affine expressions that are swamped when each variable has its magnitude, or 1 if none is
    known.
    """
    affine = [
        node
        for node in nodes(problem)
        if isinstance(node, AffAtom) and node.is_affine() and not is_exact(node)
    ]
    point = {
        each.id: np.full(each.shape, magnitudes.get(each.id, 1.0)) for each in problem.variables()
    }
    whole = _WithoutConstants(point, np.inf)
    without_constants = _WithoutConstants(point, 0.0)
    largest = _largest_constant(problem)
    found = []
    limit = HUGE
    while limit <= largest:
        found += _swamped_at(affine, whole, _WithoutConstants(point, limit), without_constants)
        limit *= STEP
    return found


def _swamped_at(
    affine: list[Any], whole: Terms, without_huge: Terms, without_constants: Terms
) -> list[_Swamped]:
    """The same, for one threshold for a huge constant. The innermost expressions come first."""
    found = []
    dominated_count = swamped_count = 0
    for node in affine:
        size = dense(whole(node)[1])
        ordinary = dense(without_huge(node)[1])
        is_dominated = size > DOMINANT * ordinary
        if not is_dominated.any():
            continue
        # Over half of the ordinary size must be from terms with a coefficient. A little cash beside
        # a book is not data.
        is_data = (ordinary > RESIDUE) & (
            np.nan_to_num(dense(without_constants(node)[1])) < ordinary / 2
        )
        is_swamped = is_data & (size > WILD * ordinary)
        is_tame = is_data & ~is_dominated
        is_whole_entry = not is_swamped.any() and bool(is_tame.any())
        if is_whole_entry:  # Compare the entries that have no ordinary terms with their neighbours.
            usual = np.median(ordinary[is_tame])
            is_swamped = (ordinary == 0) & (size > WILD * usual)
            ordinary = np.full(size.shape, usual)
        dominated_count += int(np.count_nonzero(is_dominated))
        swamped_count += int(np.count_nonzero(is_swamped))
        if is_swamped.any():
            entry = np.unravel_index(np.argmax(is_swamped), np.shape(is_swamped))
            least = float(np.min(ordinary, initial=np.inf, where=is_swamped))
            ratio = float(np.max(size / ordinary, initial=0, where=is_swamped))
            found.append(_Swamped(node, tuple(map(int, entry)), least, ratio, is_whole_entry))
    return found if swamped_count >= LEAST_FRACTION * dominated_count else []


def _largest_cancellation(problem: cp.Problem, point: Mapping[int, Any]) -> float:
    """The largest size of variable terms that cancel one another, within an expression or across a
    constraint.
    """
    terms = Terms(point)
    sums: list[tuple[Any, Any]] = [
        (each.inexact, each.inexact_size) for each in balances_of(problem, terms).values()
    ]
    for node in nodes(problem):
        if isinstance(node, AffAtom):
            parts = node.args if isinstance(node, AddExpression) else [node]
            evaluated = [terms(each) for each in parts if not is_exact(each)]
            sums.append(
                (
                    sum(dense(value) for value, _ in evaluated),
                    sum(dense(size) for _, size in evaluated),
                )
            )
    return max(_largest_cancelled_size(value, size) for value, size in sums)


def _largest_cancelled_size(value: Array, size: Array) -> float:
    return float(np.where(np.abs(value) < CANCELLATION_FLOOR * size, size, 0.0).max(initial=0))


def _is_as_good_as_zero(problem: cp.Problem, point: Mapping[int, Any], key: int) -> bool:
    """Whether the variable with this id is a solver's residue, as trades are if it is best not to
    trade.
    """
    before = verify(problem, point)
    after = verify(problem, {**point, key: 0.0 * point[key]})
    allowed_change = FEASIBILITY * max(abs(before.objective), before.zero_scale)
    return (
        after.violation <= FEASIBILITY and abs(after.objective - before.objective) <= allowed_change
    )


def _place(node: Any, entry: tuple[int, ...]) -> str:
    """Words for the row of the wild number, and for its column and value if it is in a matrix of
    data.
    """
    if len(entry) != 1:
        return f" in entry {entry}" if entry else ""
    (row,) = entry
    for leaf in nodes(node):
        if (
            not leaf.args
            and leaf.ndim == 2
            and len(set(leaf.shape)) == 2
            and node.size in leaf.shape
            and _largest_entry(leaf) >= HUGE
        ):
            matrix = dense(value_of_leaf(leaf))
            entries = matrix[row] if len(matrix) == node.size else matrix[:, row]
            column = int(np.argmax(np.abs(entries)))
            return f" in row {row}, column {column}, of {entries[column]:.3g}"
    return f" in row {row}"
