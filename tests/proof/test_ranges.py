"""The ranges that linear rows imply, against the extremes that CVXPY finds."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from cvxport.conic.program import Cones, Program
from cvxport.proof.ranges import implied_ranges


def ranges(A, b):
    width = A.shape[1]
    P, cones = sp.csr_array((width, width)), (Cones("nonnegative", len(b)),)
    program = Program(P, np.zeros(width), 0.0, sp.csr_array(A), b, cones)
    return implied_ranges(program, *program.box)


@pytest.mark.parametrize("seed", range(4))
def test_a_limit_on_absolute_values_confines_them(seed):
    rng, one = np.random.default_rng(seed), np.eye(3)
    held, prices = rng.normal(size=3), np.diag(10 ** rng.uniform(-2, 2, 3))
    # Σ |prices @ x − held| ≤ 2
    A = np.block([[prices, -one], [-prices, -one], [np.zeros(3), np.ones(3)]])
    b, order = np.r_[held, -held, 2.0], rng.permutation(7)
    y, direction = cp.Variable(6), cp.Parameter(6)
    problem, extremes = cp.Problem(cp.Maximize(direction @ y), [A @ y <= b]), []
    for direction.value in [*-np.eye(6), *np.eye(6)]:
        extremes.append(problem.solve("HIGHS"))
    low, high = ranges(A[order], b[order])
    np.testing.assert_allclose(np.r_[-low, high], extremes, rtol=1e-9, atol=1e-9)


def test_rows_that_only_look_alike_imply_nothing():
    low, high = ranges(np.array([[1.0, 1, -1], [-1, 1, -1], [1, 1, -1]]), np.zeros(3))
    assert np.isneginf(low).all() and np.isposinf(high).all()
