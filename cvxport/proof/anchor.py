"""Whether a point is of the size of the problem's own constants.

A point could buy itself any tolerance by having huge terms that cancel, as long and short parts of 1e15 do.
So its terms count in full only as far as the problem's constants are comparable with them.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.constraints import Equality

from cvxport.compat.trees import nodes
from cvxport.proof.comparisons import Balance
from cvxport.proof.terms import NEGLIGIBLE, Terms, dense, is_exact

#: A constant is comparable with the terms beside it if it is within this factor of them.
COMPARABLE = 1e3


def credit_for_terms(problem: cp.Problem, terms: Terms, balances: Mapping[cp.Constraint, Balance]) -> float:
    """The share of the terms' size that may serve as a yardstick, up to 1."""
    binding = []
    for constraint, each in balances.items():
        if np.count_nonzero(each.net):
            binds = isinstance(constraint, Equality) or np.real(each.moving + each.net) >= -NEGLIGIBLE * each.size
            binding.append(_largest_ratio(np.abs(each.net) * binds, each.size))
    least = min((ratio for ratio in binding if ratio), default=0.0)
    if COMPARABLE * least >= 1:
        return 1.0

    # Some constant is drowned. It may be a small sum of cash beside trades of the size of the holdings.
    ratios = [_largest_ratio(np.abs(each.net), each.size) for each in balances.values()]
    for node in nodes(problem):
        if isinstance(node, AddExpression):
            exact = [terms(each) for each in node.args if is_exact(each)]
            moving = [terms(each) for each in node.args if not is_exact(each)]
            size = sum(dense(size) for _, size in moving)
            if least and COMPARABLE * np.max(np.abs(sum(dense(value) for value, _ in moving))) < np.max(size):
                return COMPARABLE * least  # Variables cancel one another, and a loose bound is no excuse for that.
            ratios.append(_largest_ratio(np.abs(sum(dense(value) for value, _ in exact)), size))
    return min(COMPARABLE * max(ratios, default=0.0), 1.0) or 1.0


def _largest_ratio(constant: Any, size: Any) -> float:
    """0 if no constant counts. Rounding residue does not, and nor does a limit that is far away."""
    counts = (constant > NEGLIGIBLE) & (constant < COMPARABLE * size)
    return float(np.where(counts, np.divide(constant, size), 0.0).max(initial=0))
