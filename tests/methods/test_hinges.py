"""The solvers for a dense program with hinges, against hand-written CVXPY and the KKT conditions."""

import cvxpy as cp
import numpy as np
import pytest

from cvxport.conic.solvers.daqp import DenseProgram
from cvxport.methods.convex.screening.hinges import Hinges
from cvxport.methods.convex.screening.newton import newton_steps
from cvxport.methods.convex.screening.working_set import exact_optimum
from tests.reference import solve_reference

SIZE = 8


def random_problem(seed, count, scale):
    """Σy = 8 and y ≥ 0, with y₀ + y₁ ≤ 1.5 and the last variable fixed at 1. Odd seeds have a ridge."""
    random = np.random.default_rng(seed)
    rows = random.normal(size=(count, SIZE))
    weights = scale * random.uniform(0.5, 2, count)
    hinges = Hinges(rows, rows.sum(axis=1) + random.normal(size=count), weights)
    program = DenseProgram(
        hessian=scale * (seed % 2) * np.eye(SIZE),
        costs=count / 6 * scale * random.normal(size=SIZE) - weights @ rows / 2,
        rows=np.array([np.ones(SIZE), np.arange(SIZE) < 2]),
        lower=np.array([SIZE, -np.inf]),
        upper=np.array([SIZE, 1.5]),
        low=np.r_[np.zeros(SIZE - 1), 1],
        high=np.r_[np.full(SIZE - 1, np.inf), 1],
    )
    return program, hinges


@pytest.mark.parametrize("scale", [1e-5, 1e-2, 1.0])
@pytest.mark.parametrize(("seed", "count"), [(0, 90), (1, 90), (2, 600), (3, 600), (4, 2000)])
def test_the_point_is_optimal_and_the_multipliers_show_it(seed, count, scale):
    program, hinges = random_problem(seed, count, scale)
    *_, near = newton_steps(program, hinges, np.ones(SIZE))
    point, multipliers = exact_optimum(program, hinges, near, 1e-8)

    y = cp.Variable(SIZE)
    objective = program.costs @ y + hinges.weights @ cp.pos(hinges.rows @ y - hinges.limits)
    objective = (objective + cp.quad_form(y, program.hessian) / 2) / scale
    limits = [cp.sum(y) == SIZE, y[0] + y[1] <= 1.5, y >= 0, y[-1] == 1]
    optimum = solve_reference(cp.Problem(cp.Minimize(objective), limits), loosest=1e-8)
    y.value = point.x
    assert objective.value == pytest.approx(optimum, rel=1e-6)
    assert max(np.max(each.violation()) for each in limits) < 1e-8

    residuals = hinges.residuals(point.x)
    assert multipliers / hinges.weights * residuals == pytest.approx(residuals.clip(0), abs=1e-6)
    gradient = program.costs + program.hessian @ point.x + multipliers @ hinges.rows
    gradient += point.row_multipliers @ program.rows + point.bound_multipliers
    assert gradient / scale == pytest.approx(0, abs=1e-7)


def test_newton_takes_no_step_where_every_hinge_is_on_its_kink():
    program, hinges = random_problem(0, 200, 1.0)
    tied = hinges._replace(limits=hinges.rows @ np.ones(SIZE))
    assert not list(newton_steps(program, tied, np.ones(SIZE)))
