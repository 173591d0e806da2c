"""Rewriting an expression must not change what it means."""

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from cvxport.compat.trees import substitute
from cvxport.errors import Mistranslation


def test_a_rewriting_may_not_change_a_shape():
    x = cp.Variable((2, 1))
    with pytest.raises(Mistranslation, match="shape"):
        substitute(x <= np.ones((2, 1)), {id(x): cp.Variable(2)})


@pytest.mark.parametrize("order", [1, 2, "inf"])
@pytest.mark.parametrize("beside", ["a parameter", "a measure", "a finite set", "a complex number"])
def test_each_row_of_a_norm_keeps_its_own_limit(order, beside):
    """Row i is xᵢ alone, so its limit is its value. Broadcast wrongly, both rows would get the
    lower limit.
    """
    x, others = cp.Variable((2, 1), nonneg=True), []
    rows = x
    if beside == "a parameter":
        rows = x + cp.Parameter((2, 1), value=np.zeros((2, 1)))
    elif beside == "a measure":
        rows = cp.vstack([cx.mad(each, [[1.0], [-1.0]]) for each in (x[0], x[1])])
    elif beside == "a finite set":
        others = [cp.FiniteSet(x[0, 0], [0.0, 1.0, 2.0])]
    else:
        others = [cp.abs(cp.sum(x) + 1j) <= 9]
    limit = cp.norm(rows, order, axis=1, keepdims=True) <= np.array([[1.0], [3.0]])
    result = cx.solve(cp.Problem(cp.Maximize(cp.sum(x)), [limit, *others]))
    assert result.status == "optimal"
    assert result.value == pytest.approx(4, rel=1e-4)
