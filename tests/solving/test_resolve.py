"""A problem whose parameters change: each solve equals a fresh one, and none compiles from scratch."""

import gc
import pickle
import weakref

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvxport as cx
from cvxport.conic.compile.matrices import Matrices
from tests.reference import assert_certifies, by_hand, long_only, market, solve_reference

SCENARIOS = cx.Scenarios(market(0, 400, 8)[0])
MODELS = {
    "mean": lambda w, v, k: (
        cx.variance(w, SCENARIOS) - v @ w / 100 + 1e-4 * cx.turnover(w, np.full(8, 1 / 8)),
        [],
    ),
    "aversion": lambda w, v, k: (k * cx.variance(w, SCENARIOS) - SCENARIOS.mean @ w, []),
    "holdings": lambda w, v, k: (cx.variance(w, SCENARIOS) + 1e-4 * cp.norm1(w - v), []),
    "benchmark": lambda w, v, k: (cx.volatility(w - v, SCENARIOS), []),
    "limits": lambda w, v, k: (cx.cvar(w, SCENARIOS), [w <= v + 0.13, v @ w >= cp.sum(v) / 9]),
    "inside a measure": lambda w, v, k: (
        cx.evar(cp.multiply(1 + v, w) - v, SCENARIOS) + k * cp.sum_squares(w),
        [],
    ),
    "linear": lambda w, v, k: (v @ w + k, [w <= 0.3]),
    "cones": lambda w, v, k: (-v @ w + k * cx.impact_cost(w - 0.1, 0.1), []),
}


@pytest.mark.parametrize("name", MODELS)
def test_each_solve_equals_plain_cvxpy_and_only_the_first_compiles(name, monkeypatch):
    w, v, k, random = (
        cp.Variable(8),
        cp.Parameter(8),
        cp.Parameter(nonneg=True),
        np.random.default_rng(0),
    )
    objective, limits = MODELS[name](w, v, k)
    problem = cp.Problem(cp.Minimize(objective), long_only(w) + limits)
    for _ in range(5):
        v.value, k.value = random.uniform(0, 0.2, 8), random.uniform(0.5, 5)
        scaled = cp.Problem(cp.Minimize(100 * objective), problem.constraints)
        assert_certifies(
            cx.solve(problem),
            solve_reference(scaled, loosest=1e-8, ignore_dpp=True) / 100,
            reference_error=1e-6,
        )
        monkeypatch.setattr(Matrices, "__init__", None)


@pytest.mark.parametrize("risk", ["variance", "volatility", "cvar of trades"])
def test_any_subset_of_the_parameters_may_change_between_solves(risk):
    """Rows are kept while their own parameters are unchanged, so each is changed on its own too."""
    random = np.random.default_rng(0)
    w = cp.Variable(8)
    mean, held, cap = (cp.Parameter(8) for _ in range(3))
    rate, specific = (cp.Parameter(8, nonneg=True) for _ in range(2))
    aversion = cp.Parameter(nonneg=True)
    loadings = cp.Parameter((8, 2))
    model = cx.FactorModel(loadings, np.eye(2), specific, mean)
    ranges = [(mean, 0, 0.3), (held, 0, 0.25), (cap, 0.13, 0.3), (rate, 0, 0.05)]
    ranges += [(specific, 0.1, 1), (aversion, 0.5, 2), (loadings, -0.5, 0.5)]

    def ours():
        if risk == "cvar of trades":
            return cx.cvar(w - held, SCENARIOS)
        return getattr(cx, risk)(w, model)

    def risk_by_hand():
        if risk == "cvar of trades":
            return by_hand("cvar", w - held.value, SCENARIOS.returns, SCENARIOS.probabilities)
        deviations = np.vstack([loadings.value.T, np.diag(np.sqrt(specific.value))]) @ w
        return cp.sum_squares(deviations) if risk == "variance" else cp.norm(deviations)

    # The cap is both in a constraint and in the linear objective.
    objective = aversion * ours() + cx.linear_cost(w - held, rate) - (mean + cap) @ w
    problem = cp.Problem(cp.Minimize(objective), [*long_only(w), w <= cap])
    for parameter, low, high in ranges:
        parameter.value = random.uniform(low, high, parameter.shape)
    subsets = [[], *([each] for each in ranges), [], ranges[:2], ranges[:1], ranges, ranges[:1]]
    for subset in subsets:
        for parameter, low, high in subset:
            if parameter.ndim:
                parameter.value[:] = random.uniform(low, high, parameter.shape)
            else:
                parameter.value = random.uniform(low, high)
        cost = rate.value @ cp.abs(w - held.value) - (mean.value + cap.value) @ w
        objective = aversion.value * risk_by_hand() + cost
        reference = cp.Problem(cp.Minimize(objective), [*long_only(w), w <= cap.value])
        optimum = solve_reference(reference, loosest=1e-8)
        assert_certifies(cx.solve(problem), optimum, reference_error=1e-6)


def test_new_forecasts_and_cost_rates_compile_no_row_again():
    w = cp.Variable(3)
    mean, held, rate = (cp.Parameter(3, nonneg=True, value=np.full(3, 0.1)) for _ in range(3))
    model = cx.Moments(mean, cp.Parameter((3, 3), value=np.eye(3)))
    utility = cx.expected_return(w, model) - cx.variance(w, model) - cx.linear_cost(w - held, rate)
    first = Matrices(cp.Maximize(utility), long_only(w), [], parametric=False)
    mean.value = rate.value = np.full(3, 0.2)
    assert first.again().program.A is first.program.A
    held.value = np.full(3, 0.2)
    assert not np.array_equal(first.again().program.b, first.program.b)


def test_values_far_apart_and_an_infeasible_one_leave_no_trace():
    w, wealth, cap = cp.Variable(8), cp.Parameter(), cp.Parameter()
    problem = cp.Problem(
        cp.Minimize(cx.cvar(w, SCENARIOS)), [cp.sum(w) == wealth, w >= 0, w <= cap]
    )
    unit = cx.solve(cp.Problem(problem.objective, long_only(w))).value
    for wealth.value, cap.value in [(1, 1), (1e9, np.inf), (1e-6, 1), (1, 0.1), (1, 1)]:
        if cap.value == 0.1:
            with pytest.raises(cx.InfeasibleError):
                cx.solve(problem)
        else:
            assert_certifies(cx.solve(problem), unit * wealth.value)


def test_arrays_that_are_changed_in_place_are_seen():
    caps, rows, mean = np.full(3, 0.5), sp.csc_array(np.eye(3)), cp.Parameter(3, value=[3.0, 2, 1])
    w = cp.Variable(3, bounds=[0, caps])
    problem = cp.Problem(cp.Maximize(mean @ w), [cp.sum(w) == 1, rows @ w <= 0.7])
    for change in (lambda: None, lambda: caps.fill(0.9), lambda: rows.data.fill(0.875)):
        change()
        assert_certifies(
            cx.solve(problem),
            solve_reference(cp.Problem(problem.objective, problem.constraints)),
            -1,
        )


def test_what_is_kept_neither_holds_the_problem_nor_travels_with_it():
    w, mean = cp.Variable(8), cp.Parameter(8, value=SCENARIOS.mean)
    problem = cp.Problem(cp.Maximize(mean @ w - cx.variance(w, SCENARIOS)), long_only(w))
    value = cx.solve(problem).value
    assert cx.solve(pickle.loads(pickle.dumps(problem))).value == pytest.approx(value, rel=1e-6)
    alive = weakref.ref(problem)
    del problem
    gc.collect()
    assert alive() is None
