"""Refusing a wild number, such as a code for a missing value, where it would have to cancel.

Errors are measured against the size of the terms. A drawdown is a peak less a running total, and after a gain of 1e15
both are huge, so any drawdown passes for rounding error. A wild gain that only loosens constraints, as in a CVaR,
does no such harm. So the test is whether the problem depends on the same wild number in both directions.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Inequality

from cvxport.atoms.readable import describe
from cvxport.data.checks import Array
from cvxport.errors import InputError
from cvxport.proof.terms import Terms

#: A step is the difference between consecutive rows of a column. It is wild if it is this many times the usual one.
WILD = 1e9
#: It must also be this large, so that an ordinary number among rounding residue is not taken for one.
HUGE = 1e6
#: Unless the problem has running totals, it must also be this many times the largest step of the median column.
STANDS_OUT = 3e4


class _Cell(NamedTuple):
    value: float
    row: int
    column: int


def check_wild_numbers(problem: cp.Problem, every: Sequence[Any]) -> None:
    """``every`` is all the nodes of the problem."""
    has_totals = any(type(node) in (cp.cumsum, cp.cummax) for node in every)
    cells = {id(node): cell for node in every for cell in _wild_cells(node, has_totals)}
    if not cells:
        return
    directions: dict[float, set[float]] = defaultdict(set)  # The same data may be in several constants.
    for node, direction in _with_directions(problem):
        if id(node) not in cells:
            continue
        value, row, column = cells[id(node)]
        directions[abs(value)].add(direction * np.sign(value))
        if len(directions[abs(value)]) == 2:
            raise InputError(
                f"the matrix in {describe(node)} has {value:.3g} in row {row}, column {column}. That is far beyond its "
                "other entries, whose digits are lost where it cancels. If it is a code for a missing value, remove "
                "it; otherwise use an atom such as cx.max_summed_drawdown, which is not misled by it"
            )


def _wild_cells(node: Any, has_totals: bool) -> Iterator[_Cell]:
    """The wildest cell of a dense matrix that multiplies variables, with a row for each entry of the product."""
    if type(node) is not MulExpression or node.is_constant():
        return
    place = 0 if node.args[0].is_constant() else 1
    matrix = Terms({})(node.args[place])[0] if node.args[place].args else node.args[place].value
    if not (isinstance(matrix, np.ndarray) and matrix.ndim == 2 and matrix.size and np.isrealobj(matrix)):
        return
    if not HUGE <= max(matrix.max(), -matrix.min()) < np.inf:
        return
    matrix = matrix.T if place else matrix
    steps = np.abs(np.diff(matrix, axis=0, prepend=0))  # The matrix may hold running totals itself.
    largest = steps.max(axis=0)
    is_wild = (largest >= HUGE) & (largest > WILD * _usual(steps))
    if not has_totals:  # Large entries in most columns may then be a row in other units, or rare large losses.
        is_wild &= largest > STANDS_OUT * np.quantile(largest, 0.5, method="lower")
    if is_wild.any():
        column = int(np.argmax(largest * is_wild))
        row = int(np.argmax(steps[:, column] > largest[column] / 2))
        yield _Cell(float(matrix[row, column]), row, column)


def _usual(steps: Array) -> Array:
    """The lower quartile of each column's steps that are not zero."""
    return np.array([np.quantile(each[each > 0], 0.25, method="lower") if each.any() else 0.0 for each in steps.T])


def _with_directions(problem: cp.Problem) -> Iterator[tuple[Any, float]]:
    """Each node with +1 if a rise in it can make the problem harder, and with −1 if a fall can. It may have both."""
    waiting = [(problem.objective.expr, 1.0 if isinstance(problem.objective, cp.Minimize) else -1.0)]
    for constraint in problem.constraints:
        if isinstance(constraint, Inequality):
            waiting += zip(constraint.args, (1.0, -1.0))
        elif isinstance(constraint, cp.NonNeg):
            waiting.append((constraint.args[0], -1.0))
        else:
            waiting += [(side, direction) for side in constraint.args for direction in (1.0, -1.0)]
    seen = set()
    while waiting:
        node, direction = waiting.pop()
        if (id(node), direction) in seen or not isinstance(node, Atom):
            continue
        seen.add((id(node), direction))
        yield node, direction
        for place, argument in enumerate(node.args):
            if node.is_incr(place) or node.is_decr(place):
                waiting.append((argument, direction if node.is_incr(place) else -direction))
            elif node.is_atom_affine():  # Nothing can cancel a wild number that is under a norm or a square.
                waiting += [(argument, 1.0), (argument, -1.0)]
