"""What to measure the gap against when the objective is zero, and a relative gap means nothing.

The objective *counts as zero* if a solver cannot tell it from zero: it is negligible beside the
size of its terms. The gap is then divided by a scale that comes from that size.

But with large terms, what is negligible beside them may be the whole objective. In (w − 1e9)², an
error of 1 in w is negligible, and so is the difference between the best value and a poor one. So a
large scale is enough to prune a node, but not to call an answer optimal. For that, the distance
from the value to the bound must also be small in absolute terms, or be rounding error.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cvxport.proof.terms import Terms, dense, numeric
from cvxport.proof.tolerances import CANCELLATION_FLOOR, LAST_DIGITS, NEGLIGIBLE, ROUNDING

#: Only an objective below this is worth a second evaluation, to see whether it is rounding error.
SMALL = 1e-8
#: In the objective's own units, the largest scale that a gap beyond rounding error is divided by.
#: It is the scale of terms whose size is 1.
LARGEST_ZERO_SCALE = CANCELLATION_FLOOR
#: A value counts as rounding error if it is at most this multiple of the rounding error of its
#: nonzero terms. A huge penalty that is not being paid is thus left out.
VALUE_OVER_ROUNDING = 10.0
#: A bound's rounding error comes from all the terms. Their size is capped at this multiple of the
#: size of the nonzero terms or, if all are zero, of the smallest term.
MAX_TERM_RATIO = 1e3


def scales_if_zero(
    objective: Any, point: Mapping[int, Any], value: float, size: float, discount: float
) -> tuple[float, float]:
    """A verdict's ``zero_scale`` and ``strict_zero_scale``. There are two ways for a value to count
    as zero. Every size is multiplied by ``discount``, which is at most 1; see ``anchor.py``.
    """
    scale = strict_scale = 0.0

    # It is negligible beside its terms. A large penalty that is not being paid must not be what
    # makes it so. So the test is repeated without the terms that are zero or, if all are, with
    # only the smallest of them.
    if abs(value) <= NEGLIGIBLE * discount * size:
        nonzero_size = discount * _size(Terms(point, drop_negligible=True), objective)
        if abs(value) <= NEGLIGIBLE * nonzero_size:
            strict_terms = Terms(point, drop_negligible=True, strict=True)
            scale = CANCELLATION_FLOOR * nonzero_size
            strict_scale = CANCELLATION_FLOOR * discount * _size(strict_terms, objective)

    # Or it changes by more if a rounding error is added to each entry of the point. This is for a
    # point such as all in cash, where the terms themselves are zero or rounding residue.
    if not strict_scale and abs(value) < SMALL:
        errors = {key: ROUNDING * np.abs(each).max(initial=0) for key, each in point.items()}
        nudged = {key: each + errors[key] for key, each in point.items()}
        nudged_value = np.real(Terms(nudged)(objective)[0]).item()
        change = discount * abs(nudged_value - value)
        if abs(value) <= change < np.inf:
            strict_scale = CANCELLATION_FLOOR * change / NEGLIGIBLE
            scale = max(scale, strict_scale)
    return scale, strict_scale


def rounding_if_zero(objective: Any, point: Mapping[int, Any], value: float) -> float:
    """How much the last digits of the point and the data can change the objective, if its
    ``value`` is no more than that. Otherwise the value is not zero, and the result is 0.
    """
    size = _size(_ToLastDigits(point), objective)
    without_residue, nonzero_size = _ToLastDigits(point, drop_negligible=True)(objective)
    largest_residue = VALUE_OVER_ROUNDING * LAST_DIGITS * nonzero_size
    is_zero = without_residue == 0 or abs(value) <= largest_residue
    rounding = LAST_DIGITS * min(size, MAX_TERM_RATIO * nonzero_size.item())
    return rounding if is_zero and abs(value) <= rounding else 0.0


def harmless_violation(zero_scale: float) -> float:
    """The violation, as a fraction of a constraint's terms, that cannot be why the value is zero.

    A violation of ε moves the variables by about that fraction, and so the objective by about ε
    times its size. That must be negligible in absolute terms, unless ε is rounding error.
    """
    size = zero_scale / CANCELLATION_FLOOR
    return max(NEGLIGIBLE / size, LAST_DIGITS)


def _size(terms: Terms, objective: Any) -> float:
    _, size = terms(objective)
    return float(size.item())


class _ToLastDigits(Terms):
    """Sizes for measuring rounding error, where those of ``Terms`` allow for a solver's error."""

    negligible = LAST_DIGITS
    tie = LAST_DIGITS

    def _beyond_first_order(self, node: Any, values: list[Any], full: Any, root: float) -> Any:
        """The size of the atom's own sum, such as |x|ᵀ|P||x| for xᵀPx."""
        return np.abs(numeric(node, [np.abs(dense(each)) for each in values]))
