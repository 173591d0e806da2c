"""The solvers of a band of hinges, against hand-written CVXPY and the conditions of optimality."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from cvxport.conic.hinged.interior import solve_from_inside
from cvxport.conic.hinged.program import Hinges, Point, Polyhedron
from cvxport.conic.hinged.rounded import QuadraticModel, Rounded, hessian_on_ramp
from cvxport.conic.program import Cones, Program
from tests.reference import solve_reference


def simplex(size, ridge):
    """Σy = size and y ≥ 0, with the last variable fixed at 1."""
    A = np.vstack([np.ones(size), -np.eye(size), np.eye(size)[-1]])
    b = np.r_[size, np.zeros(size - 1), -1.0, 1.0]
    cones = Cones("zero", 1), Cones("nonnegative", size + 1)
    return Program(
        sp.csr_array(ridge * np.eye(size)), np.zeros(size), 0.0, sp.csr_array(A), b, cones
    )


def random_hinges(seed, price=1.0):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(90, 8))
    limits, prices = rows.sum(axis=1) + random.normal(size=90), price * random.uniform(0.5, 2, 90)
    return Hinges(15 * price * random.normal(size=8) - prices @ rows / 2, rows, limits, prices)


@pytest.mark.parametrize("price", [1e-5, 1e-2, 1.0])
@pytest.mark.parametrize("seed", range(6))
def test_the_point_is_optimal_and_the_multipliers_show_it(price, seed):
    hinges, size, ridge = random_hinges(seed, price), 8, price * (seed % 2)
    polyhedron, start = (
        Polyhedron.of(simplex(size, ridge)),
        Point(np.ones(size), np.zeros(1), np.zeros(size)),
    )
    assert_is_optimal(
        hinges, ridge, price, *solve_from_inside(polyhedron, hinges, start, 1.0, 1e-11)
    )


def assert_is_optimal(hinges, ridge, price, point, shares):
    (_, rows, limits, prices), size = hinges, len(point.y)
    y = cp.Variable(size)
    objective = (
        hinges.costs @ y + prices @ cp.pos(rows @ y - limits) + ridge * cp.sum_squares(y) / 2
    ) / price
    optimum = solve_reference(
        cp.Problem(cp.Minimize(objective), [cp.sum(y) == size, y >= 0, y[-1] == 1]), loosest=1e-8
    )
    y.value = point.y
    assert objective.value == pytest.approx(optimum, rel=1e-6)

    excess = hinges.excess(point.y)
    assert shares * excess == pytest.approx(np.maximum(excess, 0), abs=1e-6)
    slope = (
        hinges.costs
        + (prices * shares) @ rows
        + ridge * point.y
        + point.on_rows[0]
        + point.on_bounds
    )
    assert slope / price == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("ridge", [0.0, 0.7])
def test_kept_factors_serve_other_slopes_and_limits(ridge):
    random, program, y = np.random.default_rng(0), simplex(8, ridge), cp.Variable(8)
    rounded, roots = Rounded(Polyhedron.of(program)), random.normal(size=(2, 20, 8))
    hessians = [each.T @ each for each in roots]
    for k, total, last in [
        (0, 8.0, 1.0),
        (0, 3.0, 0.2),
        (0, 1.0, 2.0),
        (0, 5.0, 4.0),
        (1, 5.0, 0.0),
        (1, 9.0, 1.0),
    ]:
        limits = np.r_[total, np.zeros(7), -last, last]
        rounded.polyhedron = rounded.polyhedron.with_limits_of(program.with_limits(limits))
        centre, slope = random.normal(size=8), 20 * random.normal(size=8)
        point = rounded.minimum(QuadraticModel(centre, slope, hessians[k]))
        objective = (
            slope @ y + (cp.sum_squares(roots[k] @ (y - centre)) + ridge * cp.sum_squares(y)) / 2
        )
        problem = cp.Problem(cp.Minimize(objective), [cp.sum(y) == total, y >= 0, y[-1] == last])
        solve_reference(
            problem, loosest=1e-8, accept=[cp.INFEASIBLE if total < last else cp.OPTIMAL]
        )
        assert point is None if total < last else point.y == pytest.approx(y.value, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_steps_go_downhill_though_the_hessian_is_far_too_flat(seed):
    hinges, rounded, y, values = (
        random_hinges(seed),
        Rounded(Polyhedron.of(simplex(8, 0.0))),
        np.ones(8),
        [],
    )
    hessian = hessian_on_ramp(hinges, hinges.excess(y), 1.0) / 5
    for _ in range(5):
        point, excess = rounded.step(hinges, y, hinges.excess(y), 1.0, hessian)
        np.testing.assert_allclose(excess, hinges.excess(y := point.y), atol=1e-9)
        values.append(
            hinges.costs @ y + hinges.prices @ (cp.huber(excess, 1.0).value / 4 + excess / 2)
        )
    assert np.diff(values).max() < 0
