"""The quick tests on expression trees, against CVXPY's and Python's own."""

import operator
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.atoms.affine.affine_atom import AffAtom

import cvxport as cx
from cvxport.atoms.expressions import is_dcp
from cvxport.compat.trees import is_any_of, nodes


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


def test_a_set_of_classes_takes_in_their_subclasses():
    every = [node for side in sides() for node in nodes(side)]
    kinds = (AffAtom, cp.Variable)
    assert [is_any_of(node, set(kinds)) for node in every] == [
        isinstance(node, kinds) for node in every
    ]
