"""An objective that is one power is minimised through its root. All that is reported must still be
of the power.
"""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import cvxport as cx

RETURNS = np.random.default_rng(0).normal([0.004, 0.001], [0.03, 0.01], (300, 2))


def moment(share, order):
    return np.mean(np.maximum(-RETURNS @ [share, 1 - share], 0) ** order)


def least(order):
    return minimize_scalar(
        moment, bounds=(0, 1), args=(order,), method="bounded", options={"xatol": 1e-10}
    ).fun


@pytest.mark.parametrize("order", [1.2, 1.5, 3, np.pi, 8])
@pytest.mark.parametrize(
    "written",
    [
        lambda m: m,
        lambda m: 1e6 * m,
        lambda m: m / 250,
        lambda m: -(3 * m),
        lambda m: 7 * (1e-12 - m) - 2e-12,
    ],
)
def test_value_bound_and_history_are_those_of_the_objective_as_written(order, written):
    w = cp.Variable(2, nonneg=True)
    sign = np.sign(written(1.0) - written(0.0))
    objective = (cp.Minimize if sign > 0 else cp.Maximize)(
        written(cx.lower_partial_moment(w, RETURNS, order))
    )
    result, best = cx.solve(cp.Problem(objective, [cp.sum(w) == 1])), written(least(order))

    assert result.status == "optimal"
    assert result.value == pytest.approx(best, rel=2e-6, abs=0)
    assert all(
        sign * (step.bound - best) <= 1e-8 * abs(best)
        for step in result.history
        if step.bound is not None
    )
    assert result.history[-1].value == pytest.approx(best, rel=2e-6, abs=0)


@pytest.mark.parametrize("order", [1.5, 3])
@pytest.mark.parametrize("factor", [1.0, 40.0])
def test_the_multiplier_of_the_budget_follows_from_homogeneity(order, factor):
    w = cp.Variable(2, nonneg=True)
    budget = cp.sum(w) == 1
    cx.solve(cp.Problem(cp.Minimize(factor * cx.lower_partial_moment(w, RETURNS, order)), [budget]))
    assert budget.dual_value == pytest.approx(-order * factor * least(order), rel=1e-3, abs=0)


def test_a_power_of_a_plain_norm():
    x = cp.Variable(2)
    result = cx.solve(cp.Problem(cp.Minimize(cp.norm(x - 1) ** 3 - 5), [x <= -1]))
    assert result.status == "optimal"
    assert result.bound <= 8**1.5 - 5 + 1e-9
    assert result.value == pytest.approx(8**1.5 - 5, rel=1e-6)


def test_a_constant_that_nearly_cancels_the_power_narrows_the_gap_allowed():
    x, best = cp.Variable(2), 8**1.5 - 22.6
    result = cx.solve(cp.Problem(cp.Minimize(cp.norm(x - 1) ** 3 - 22.6), [x <= -1]))
    assert result.status == "optimal"
    assert result.value == pytest.approx(best, rel=2e-6)


def test_an_impossible_problem_names_the_users_constraints():
    w = cp.Variable(2)
    clash = [cp.sum(w) == 1, w <= 0.4]
    with pytest.raises(cx.InfeasibleError) as caught:
        cx.solve(cp.Problem(cp.Minimize(cx.lower_partial_moment(w, RETURNS, 3)), clash))
    assert {each.id for each in caught.value.constraints} == {each.id for each in clash}


def test_no_time_gives_no_point():
    w = cp.Variable(2)
    with pytest.raises(cx.LimitError):
        cx.solve(
            cp.Problem(cp.Minimize(cx.lower_partial_moment(w, RETURNS, 3)), [cp.sum(w) == 1]),
            time_limit=0,
        )
    assert w.value is None


def test_a_factor_that_is_a_parameter_is_read_at_each_solve():
    x, factor = cp.Variable(), cp.Parameter(pos=True, value=3.0)
    problem = cp.Problem(cp.Minimize(factor * cp.abs(x) ** 3), [x >= 2])
    for factor.value in (3.0, 0.5):
        assert cx.solve(problem).value == pytest.approx(8 * factor.value, rel=1e-6)


def test_a_power_beyond_floating_point_is_a_solver_error():
    w = cp.Variable(5)
    with pytest.raises(cx.SolverError):
        cx.solve(
            cp.Problem(cp.Minimize(cp.power(cp.norm(w), 40, approx=False)), [cp.sum(w) == 1e9])
        )
