"""The dense quadratic program that DAQP solves, against optima worked out by hand."""

import numpy as np
import pytest

from cvxport.conic.solvers.daqp import DenseProgram


def nearest_to_3_0(rows, lower, upper):
    """Minimise ½‖x − (3, 0)‖² with x ≤ 1."""
    sides = np.array(lower, dtype=float), np.array(upper, dtype=float)
    bounds = np.full(2, -np.inf), np.ones(2)
    return DenseProgram(np.eye(2), np.array([-3.0, 0]), np.array(rows, float), *sides, *bounds)


@pytest.mark.parametrize("upper", [1.5, np.inf])
@pytest.mark.parametrize("start", [None, [2.5, 0, -0.5], [0, 1.0, 0]])
def test_a_multiplier_has_the_sign_of_the_side_that_binds(upper, start):
    program = nearest_to_3_0([[1, 1]], [1.5], [upper])
    solution = program._replace(start=start and np.array(start)).solve()
    assert solution.x == pytest.approx([1, 0.5])
    assert solution.row_multipliers == pytest.approx([-0.5])
    assert solution.bound_multipliers == pytest.approx([2.5, 0])


def test_an_empty_row_that_holds_but_for_rounding_is_ignored():
    solution = nearest_to_3_0([[0, 0]], [5e-10], [5e-10]).solve()
    assert solution.x == pytest.approx([1, 0])
    assert solution.row_multipliers == [0]


@pytest.mark.parametrize("row", [[0, 0], [1, 1]])
def test_an_infeasible_program_has_no_solution(row):
    assert nearest_to_3_0([row], [3], [np.inf]).solve() is None
