"""Refusing a wild number, such as a code for a missing value, in a running total.

Errors are measured against the size of the terms. A drawdown is a peak less a running total, and after a gain of 1e15
both are huge, so any drawdown passes for rounding error. A wild gain that only loosens one row, as in a CVaR, does no
such harm. The test looks at the values of affine expressions, so it does not matter how they are written.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.atoms.readable import describe
from cvxport.compat.trees import nodes, value_of_leaf
from cvxport.data.checks import Array
from cvxport.errors import InputError
from cvxport.proof.terms import Terms, dense

#: A step is the difference between consecutive entries. It is wild if it is this many times the usual one.
WILD = 1e9
#: It must also be this large, so that an ordinary number among rounding residue is not taken for one.
HUGE = 1e6
#: A running total holds a wild step if all its later entries are within this share of one another.
LEVEL = 1e-6
#: A shorter vector has no usual step to speak of.
SHORTEST = 8


def check_wild_numbers(every: Sequence[Any]) -> None:
    """``every`` is all the nodes of a problem."""
    if not any(_is_huge(node) for node in every if not node.args):
        return
    totals = [node for node in every if type(node) in (cp.cumsum, cp.cummax) and not node.is_constant()]
    lengths = {length for node in totals for length in node.shape}
    variables = [node for node in every if isinstance(node, cp.Variable)]
    random = np.random.default_rng(0)
    at_probe = Terms({each.id: random.uniform(0.5, 1.5, each.shape) for each in variables})
    at_origin = Terms({each.id: np.zeros(each.shape) for each in variables})
    for node in filter(_is_affine_series, every):
        with np.errstate(all="ignore"):
            values = np.real(dense(at_probe(node)[0]) - dense(at_origin(node)[0]))
        for series in _long_and_huge_lines(values):
            row = _wild_step(series)
            # Either the series is a running total, or the problem has one that it may feed by way of a variable.
            if row is not None and (_is_running_total(series, row) or len(series) in lengths):
                raise InputError(
                    f"{describe(node)} has a wild number in row {row}{_column(node, row, len(series))}. A running "
                    "total loses the digits of all later rows to it. If it is a code for a missing value, remove it; "
                    "the drawdown atoms, such as cx.max_summed_drawdown, are not misled by it"
                )


def _is_huge(leaf: Any) -> bool:
    if not isinstance(leaf, cp.Constant | cp.Parameter) or not leaf.size:
        return False
    value = value_of_leaf(leaf)
    entries = np.real(value.data if sp.issparse(value) else value)
    return bool(np.max(entries, initial=0) >= HUGE or np.min(entries, initial=0) <= -HUGE)


def _is_affine_series(node: Any) -> bool:
    if not (node.args and isinstance(node, cp.Expression) and max(node.shape, default=0) >= SHORTEST):
        return False
    return node.is_affine() and not node.is_constant()


def _long_and_huge_lines(values: Array) -> Iterator[Array]:
    """The rows and the columns of an array that have a huge entry."""
    for axis, length in enumerate(values.shape):
        if length >= SHORTEST:
            lines = np.moveaxis(values, axis, -1).reshape(-1, length)
            largest = np.abs(lines).max(axis=1)
            yield from lines[(largest >= HUGE) & (largest < np.inf)]


def _wild_step(series: Array) -> int | None:
    """The first entry that a wild step leads to, if there is one. The usual step is the lower quartile."""
    steps = np.abs(np.diff(series, prepend=0))
    usual = np.quantile(steps[steps > 0], 0.25, method="lower")
    is_wild = (steps >= HUGE) & (steps > WILD * usual)
    return int(np.argmax(is_wild)) if is_wild.any() else None


def _is_running_total(series: Array, row: int) -> bool:
    """Whether it stays at the level of its wild step. If that is the last, whether it wanders like a total before."""
    if row < len(series) - 1:
        return bool(np.ptp(series[row:]) <= LEVEL * np.abs(series[row:]).max())
    # Independent entries have steps with twice their own variance.
    return bool(np.var(np.diff(series[:row])) < np.var(series[:row]) / 2)


def _column(node: Any, row: int, length: int) -> str:
    """Words for the column of the data that holds the wild number, if the data are one matrix."""
    for leaf in nodes(node):
        if not leaf.args and leaf.ndim == 2 and length in leaf.shape and _is_huge(leaf):
            matrix = dense(value_of_leaf(leaf))
            entries = matrix[row] if len(matrix) == length else matrix[:, row]
            column = int(np.argmax(np.abs(entries)))
            return f", column {column}, of {entries[column]:.3g}"
    return ""
