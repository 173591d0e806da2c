import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from tests.reference import assert_certifies, long_only, market, solve_reference


def classes(seed):
    """The problems of the thesis's section 2.2, and its shortfall example."""
    random, x = np.random.default_rng(seed), cp.Variable(4)
    A, b, F = random.normal(size=(7, 4)), random.normal(size=7), random.normal(size=(3, 4, 4))
    norms = [cp.norm(F[k] @ x - b[k : k + 4]) for k in range(3)]
    moments, trades = cx.Scenarios(10 * market(seed, 200, 4)[0]).moments(), x
    shortfalls = [
        cx.shortfall_limit(trades + 0.25, moments, floor, level)
        for floor, level in ((0.85, 0.8), (0.65, 0.97))
    ]
    budget = cx.self_financing(trades, cx.linear_cost(trades, 0.01))
    t, pieces = cp.Variable(3), cp.Variable((3, 4))
    return {
        "quadratic": (cp.sum_squares(A @ x - b), [cp.sum_squares(F[0] @ x) + x[0] <= 0.05]),
        "sum of norms": (sum(norms), []),
        "maximum of norms": (cp.maximum(*norms), []),
        "hyperbolic": (cp.sum(cp.inv_pos(A @ x + 3)), [cp.abs(x) <= 1]),
        "geometric mean": (-cp.geo_mean(A[:4] @ x + 2), [cp.norm(x) <= 1]),
        "matrix fractional": (
            sum(cp.quad_over_lin(pieces[k], t[k]) for k in range(3)),
            [sum(F[k] @ pieces[k] for k in range(3)) == b[:4], cp.sum(t) <= 1],
        ),
        "power": (cx.impact_cost(x, 1) + b[:4] @ x, []),
        "robust linear": (
            cp.sum(x),
            [cx.robust_limit(x, cx.MeanEllipsoid(row, np.eye(4), 1.5), 1) for row in np.r_[A, -A]],
        ),
        "robust least squares": (cx.worst_case_residual(x, A, b, matrix_error=0.3), [x >= 0]),
        "shortfall": (
            -cp.sum(trades) - cx.expected_return(trades + 0.25, moments) - 1,
            [budget, trades >= -0.3, *shortfalls],
        ),
        "cvar": (cx.cvar(x, market(seed, 80, 4)[0]), long_only(x)),
        "no interior": (norms[0], [x[0] <= 0, x[0] >= 0]),
    }


@pytest.mark.parametrize("name", classes(0))
@pytest.mark.parametrize("seed", [0, 1])
def test_matches_clarabel(name, seed):
    objective, constraints = classes(seed)[name]
    problem = cp.Problem(cp.Minimize(objective), constraints)
    result = cx.solve(problem, "potential-reduction")
    assert_certifies(result, solve_reference(problem, loosest=1e-9), reference_error=1e-7)
    gaps = [step.gap for step in result.history if step.gap is not None]
    assert gaps[0] > gaps[-1] or result.iterations > 5


def test_infeasible_unbounded_and_unfit():
    x = cp.Variable(2)
    with pytest.raises(cx.InfeasibleError):
        cx.solve(cp.Problem(cp.Minimize(x[0]), [cp.norm(x) <= 1, x[1] >= 2]), "potential-reduction")
    with pytest.raises(cx.UnboundedError):
        cx.solve(cp.Problem(cp.Minimize(x[0]), [cp.norm(x[1:]) <= 1]), "potential-reduction")
    with pytest.raises(cx.UnsupportedProblemError, match="exp"):
        cx.solve(cp.Problem(cp.Minimize(cp.exp(x[0]))), "potential-reduction")
