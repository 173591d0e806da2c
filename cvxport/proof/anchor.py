"""How much of the size of a point's terms may be used to scale its errors.

Errors are relative to the size of the terms. So a point could get any tolerance by having huge
terms that cancel, as long and short parts of 1e15 do in ``sum(long - short) == 1``. To prevent
that, sizes count in full only if they are comparable with the problem's own constants, here the 1.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.constraints import Equality

from cvxport.compat.trees import nodes
from cvxport.proof.comparisons import Balance
from cvxport.proof.terms import Terms, dense, is_exact
from cvxport.proof.tolerances import NEGLIGIBLE

#: A constant is comparable with the terms beside it if it is within this factor of them.
COMPARABLE = 1e3


def size_discount(
    problem: cp.Problem, terms: Terms, balances: Mapping[cp.Constraint, Balance]
) -> float:
    """A factor of at most 1 for all sizes at this point. It cuts them to COMPARABLE times the
    problem's constants.
    """
    # For each constraint that binds, the ratio of its constant to the size of its variable terms.
    binding_ratios = []
    for constraint, balance in balances.items():
        if np.count_nonzero(balance.exact):
            difference = np.real(balance.inexact + balance.exact)
            binds = (
                isinstance(constraint, Equality) or difference >= -NEGLIGIBLE * balance.inexact_size
            )
            binding_ratios.append(
                _largest_ratio(np.abs(balance.exact) * binds, balance.inexact_size)
            )
    least_ratio = min((ratio for ratio in binding_ratios if ratio), default=0.0)
    if COMPARABLE * least_ratio >= 1:
        return 1.0

    # Either no constant binds, or one is tiny beside its terms. That can be innocent, as with a
    # little cash beside trades of the size of the holdings. So any other constant may serve, unless
    # variables cancel one another.
    ratios = [
        _largest_ratio(np.abs(balance.exact), balance.inexact_size) for balance in balances.values()
    ]
    for node in nodes(problem):
        if isinstance(node, AddExpression):
            exact = [terms(each) for each in node.args if is_exact(each)]
            inexact = [terms(each) for each in node.args if not is_exact(each)]
            inexact_size = sum(dense(size) for _, size in inexact)
            if least_ratio:
                inexact_sum = sum(dense(value) for value, _ in inexact)
                variables_cancel = COMPARABLE * np.max(np.abs(inexact_sum)) < np.max(inexact_size)
                if variables_cancel:
                    return COMPARABLE * least_ratio
            exact_sum = sum(dense(value) for value, _ in exact)
            ratios.append(_largest_ratio(np.abs(exact_sum), inexact_size))
    discount = min(COMPARABLE * max(ratios, default=0.0), 1.0)
    return discount or 1.0  # With no constant to compare with, nothing is discounted.


def _largest_ratio(constant: Any, size: Any) -> float:
    """The largest constant / size over the entries, or 0 if none counts.

    A constant does not count if it is rounding residue, or if it is far above its terms, as a loose
    limit is.
    """
    counts = (constant > NEGLIGIBLE) & (constant < COMPARABLE * size)
    return float(np.where(counts, np.divide(constant, size), 0.0).max(initial=0))
