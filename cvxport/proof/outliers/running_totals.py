"""Finding where a problem may form cumulative sums over time, as a drawdown does.

One huge number in the data, such as a code for a missing value, enters every later entry of such a
sum, and rounding then loses the ordinary terms. ``wild.py`` finds those numbers, and asks here
whether they may reach a sum before it refuses an answer.

The tests are heuristics on the expression tree. They err towards finding too many sums, since a
false alarm matters only if the data also have a huge number.
"""

from collections import Counter
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.affine.index import index, special_index

from cvxport.compat.trees import nodes

#: A running total has at least this many periods.
MIN_PERIODS = 3


class RunningTotals:
    """The ways of writing a running total or a running peak:

    - ``cumsum`` and ``cummax``;
    - a product with a matrix of sums or of differences;
    - a recursion, which is a constraint that indexes one variable twice, as u[1:] >= u[:-1] does;
    - a loop over the periods, which indexes one array again and again;
    - a chain of scalar variables, one for each period.
    """

    def __init__(self, problem: cp.Problem) -> None:
        every = [node for node in nodes(problem) if isinstance(node, cp.Expression)]
        every = [node for node in every if not node.is_constant()]
        self._constraints = problem.constraints
        self._totals = [node for node in every if _is_total(node)]
        self._recursive = [each for part in problem.constraints for each in _indexed(part, times=2)]
        self._recursive = [each for each in self._recursive if isinstance(each, cp.Variable)]
        self._looped = _indexed(problem, times=MIN_PERIODS)
        self._chained = _chained(problem.constraints)

    @property
    def exist(self) -> bool:
        """If not, ``may_be_fed_by`` is false for every expression."""
        return bool(self._totals or self._recursive or self._looped or self._chained)

    def may_be_fed_by(self, node: Any) -> bool:
        """Whether the entries of this expression may be terms of a running total.

        For an array, only lengths are compared, since other variables may link it to the total. One
        of its dimensions must be within 1 of the length of a total, or the problem must have nearly
        as many chained scalar variables as its longest dimension.

        A scalar must be in a constraint with another variable that is in a recursion or a chain.
        """
        own = {each.id for each in node.variables()}
        carriers = [*self._recursive, *self._chained]
        if node.size == 1:
            others = {each.id for each in carriers} - own
            return any(
                any(each.id in others for each in constraint.variables())
                and any(inner is node for inner in nodes(constraint))
                for constraint in self._constraints
            )
        arrays = [*self._totals, *self._recursive, *self._looped]
        arrays = [each for each in arrays if not (isinstance(each, cp.Variable) and each.id in own)]
        lengths = {length for each in arrays for length in each.shape if length >= MIN_PERIODS}
        has_like_length = any(abs(days - length) <= 1 for days in node.shape for length in lengths)
        return has_like_length or len(self._chained) >= max(max(node.shape) - 2, 1)


def _is_total(node: Any) -> bool:
    """Whether the node is ``cumsum``, ``cummax``, or a product with a matrix that links periods."""
    if type(node) is MulExpression:
        return any(each.is_constant() and _links_periods(each.value) for each in node.args)
    return isinstance(node, cp.cumsum | cp.cummax)


def _links_periods(value: Any) -> bool:
    """Whether this may be a matrix of cumulative sums or of differences.

    It must be square to within one row, constant along each diagonal (Toeplitz), and have more
    nonzeros than one diagonal can hold.
    """
    if np.ndim(value) != 2 or abs(value.shape[0] - value.shape[1]) > 1:
        return False
    matrix = sp.csr_array(value) if sp.issparse(value) else value
    is_toeplitz = not (matrix[1:, 1:] != matrix[:-1, :-1]).sum()
    return is_toeplitz and (matrix != 0).sum() > max(matrix.shape)


def _indexed(root: Any, times: int) -> list[Any]:
    """The expressions, other than constants, that are indexed at least this many times."""
    arrays = [node.args[0] for node in nodes(root) if isinstance(node, index | special_index)]
    counts = Counter(map(id, arrays))
    often = {id(each): each for each in arrays if counts[id(each)] >= times}
    return [each for each in often.values() if not each.is_constant()]


def _chained(constraints: list[cp.Constraint]) -> list[cp.Variable]:
    """The scalar variables that two or more constraints tie to other scalar variables."""
    groups = [[each for each in part.variables() if each.size == 1] for part in constraints]
    linked = [each for group in groups if len(group) > 1 for each in group]
    counts = Counter(each.id for each in linked)
    return list({each.id: each for each in linked if counts[each.id] > 1}.values())
