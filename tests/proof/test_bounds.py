"""Whatever dual point the judge is given, and in whatever units, its bound is true."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from cvxport.conic.compile.matrices import Matrices
from cvxport.conic.solvers.clarabel import solve_clarabel
from cvxport.methods.subproblem import judged
from cvxport.proof.bounds import lower_bound, proves_infeasible
from cvxport.proof.dual_cones import into_dual_cone
from tests.reference import solve_reference

TERMS = {
    "linear": lambda x, M: cp.sum(cp.pos(M @ x - 0.1)),
    "quadratic": lambda x, M: cp.sum_squares(M @ x - 1),
    "dense quadratic": lambda x, M: cp.quad_form(x, M.T @ M),
    "second-order": lambda x, M: cp.norm(M @ x - 1),
    "exponential": lambda x, M: cp.log_sum_exp(np.vstack([M, -M]) @ x),
    "power": lambda x, M: cp.sum(cp.power(cp.abs(M @ x), 1.7, approx=False)),
    "semidefinite": lambda x, M: (
        cp.lambda_max(M[:4].T @ cp.diag(x) @ M[:4] + np.diag([1, 0, 0, 2])) + 9 * cp.norm1(x)
    ),
}
BOOKS = {
    "boxed": lambda x: [x >= 0],
    "loose": lambda x: [x >= -1e3, x <= 1e3],
    "free": lambda x: [],
}
programs = pytest.mark.parametrize(
    ("term", "book"), [(term, book) for term in TERMS for book in BOOKS]
)


def posed(term, book):
    """The program, and its optimum by plain CVXPY."""
    random, x = np.random.default_rng(0), cp.Variable(4)
    objective = cp.Minimize(
        TERMS[term](x, random.normal(size=(30, 4))) + random.normal(size=4) @ x / 9 + 5
    )
    constraints = [cp.sum(x) == 1, *BOOKS[book](x)]
    return Matrices(objective, constraints, (), False).program, solve_reference(
        cp.Problem(objective, constraints)
    )


@programs
def test_a_solvers_multipliers_prove_the_optimum(term, book):
    program, optimum = posed(term, book)
    assert (
        optimum * (1 - 1e-7)
        < judged(program, solve_clarabel(program, np.inf)).bound
        < optimum * (1 + 1e-8)
    )


@programs
def test_spoilt_points_prove_nothing_false(term, book):
    (program, optimum), random = posed(term, book), np.random.default_rng(1)
    exact = solve_clarabel(program, np.inf)
    spoilt = [solve_clarabel(program, np.inf, {"max_iter": steps}) for steps in (1, 2, 4, 6)]
    for noise in (1e-9, 1e-6, 1e-3, 1.0, 1e6, 1e200):
        dy, dz = random.normal(size=program.width), random.normal(size=len(program.b))
        spoilt += [
            replace(exact, z=exact.z + noise * dz),
            replace(exact, z=exact.z * (1 + noise * dz)),
        ]
        spoilt += [
            replace(exact, y=exact.y + noise * dy),
            replace(exact, y=0 * dy, z=exact.z * (1 + noise)),
        ]
    for each in [*spoilt, replace(exact, z=exact.z * np.nan)]:
        assert lower_bound(program, each.y, each.z) <= optimum * (1 + 1e-8)
        assert judged(program, each).bound <= optimum * (1 + 1e-8)
        assert not proves_infeasible(program, each.z)
        assert not judged(program, replace(each, status="infeasible")).is_infeasible


@pytest.mark.parametrize("term", TERMS)
def test_the_bound_is_the_same_in_any_units(term):
    (program, _), random = posed(term, "boxed"), np.random.default_rng(2)
    solution = judged(program, solve_clarabel(program, np.inf))
    y, z = solution.y, solution.z
    # The budget's multiplier is off, and the slope that it leaves is paid for over the weights'
    # ranges.
    z[0] += 1e-3
    columns, rows = (
        2.0 ** random.integers(-40, 40, program.width),
        2.0 ** random.integers(-40, 40, len(z)),
    )
    for _, cones in program.runs():
        rows[cones] = rows[cones[:, :1]]
    C, R = sp.diags_array(columns), sp.diags_array(rows)
    P, A = sp.csr_array(C @ program.P @ C), sp.csr_array(R @ program.A @ C)
    rescaled = replace(program, P=P, q=program.q * columns, A=A, b=program.b * rows)
    bound = lower_bound(program, y, z)
    assert solution.bound - 1e-2 < bound < solution.bound + 1e-9
    assert lower_bound(rescaled, y / columns, z / rows) == pytest.approx(bound, rel=1e-12)


@pytest.mark.parametrize("term", TERMS)
def test_moved_multipliers_make_no_negative_product_with_a_feasible_slack(term):
    (program, _), random = posed(term, "boxed"), np.random.default_rng(3)
    slack = program.b - program.A @ solve_clarabel(program, np.inf).y
    for z in random.normal(size=(200, len(slack))):
        assert (into_dual_cone(program, z) * ~program.rows("zero")) @ slack > -1e-7


def test_a_slope_that_is_small_but_real_is_not_forgiven():
    x = cp.Variable(2)
    program = Matrices(
        cp.Minimize(x[0] + (1 - 1e-9) * x[1]), [cp.sum(x) == 1, x[1] <= 1e9], (), False
    ).program
    y, z = np.array([1.0, 0]), np.array([-1.0, 0])
    # Not 1: the second variable can go to 1e9.
    assert lower_bound(program, y, z) == pytest.approx(0, abs=1e-6)
    assert lower_bound(program.keeping(np.array([True, False])), y, z[:1]) == -np.inf


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_infeasibility_takes_a_certificate(unit):
    x = cp.Variable(3)

    def program(limit):
        return Matrices(
            cp.Minimize(0), [cp.sum(x) == unit, cp.norm(x) <= limit * unit], (), False
        ).program

    # The least norm is 1/√3. The rows are the budget, the limit, and the cone.
    z = np.r_[-1, np.sqrt(3), np.sqrt(3), -1, -1, -1]
    assert proves_infeasible(program(0.577), z)
    assert not proves_infeasible(program(0.578), z)
    assert not proves_infeasible(program(0.577), -z)


@pytest.mark.parametrize("huge", [1e6, 1e12, 1e15])
def test_huge_multipliers_that_cancel_excuse_no_slope(huge):
    x = cp.Variable(3)
    rows = [cp.sum(x) <= 0, cp.sum(x) >= 0, x[0] - x[1] <= 5, x[1] - x[2] <= -1]
    program = Matrices(cp.Minimize(x[1] - x[0]), rows, (), False).program
    assert lower_bound(program, np.zeros(3), np.array([huge, huge, 0, 0])) <= -5
    assert lower_bound(program, np.zeros(3), np.array([0, 0, 1.0, 0])) == pytest.approx(-5)
    assert not proves_infeasible(program, np.array([huge, huge, 0, 1]))
