"""The quick tests on expression trees, against CVXPY's and Python's own."""

import operator
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from cvxport.atoms.expressions import is_dcp


def sides():
    x = cx.Weights(["a", "b"])
    curved = [
        cp.square(x),
        cp.sqrt(x),
        cp.norm(x),
        cp.square(x) + cp.sqrt(x),
        cp.Parameter() * cp.abs(x),
    ]
    return [cp.Constant(1.0), cp.Constant(np.ones((2, 2))), x, cp.sum(x), *curved]


@pytest.mark.parametrize("compare", [operator.le, operator.ge, operator.eq])
def test_a_comparison_is_dcp_when_cvxpy_says_so(compare):
    constraints = [compare(left, right) for left, right in product(sides(), repeat=2)]
    assert [is_dcp(each) for each in constraints] == [each.is_dcp() for each in constraints]
