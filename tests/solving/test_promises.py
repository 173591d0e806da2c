"""What every solve promises, whatever the method."""

import dataclasses
import os
import signal
import threading
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxport as cx
from tests.reference import assert_certifies, by_hand, long_only, market, solve_reference

methods = pytest.mark.parametrize(
    "method", ["auto", "monolithic", "benders", "active-set", "dual-lp"]
)


def least_cvar(returns):
    w = cx.Weights(cx.Scenarios(returns).assets)
    return cp.Problem(cp.Minimize(cx.cvar(w, returns)), long_only(w)), w


@methods
@pytest.mark.parametrize(
    ("unit", "wealth"), [(100, 1), (1e-4, 1), (1, 1e9), (1e-4, 1e9), (100, 1e-6)]
)
@pytest.mark.parametrize("shape", ["objective", "limit", "trades", "squares"])
def test_units_do_not_matter(returns, method, unit, wealth, shape):
    if shape == "squares" and method == "dual-lp":
        shape = "objective"

    def solve(unit, wealth):
        x, table = cp.Variable(6), returns * unit
        w = x + wealth / 6 if shape == "trades" else x
        risk, mean, constraints = (
            cx.cvar(w, table),
            cx.expected_return(w, table),
            long_only(w, wealth),
        )
        if shape == "limit":
            problem = cp.Problem(cp.Maximize(mean), [*constraints, risk <= 0.02 * unit * wealth])
        elif shape == "squares":
            ridge = 0.01 * unit / wealth * cp.sum_squares(w)
            problem = cp.Problem(
                cp.Minimize(risk + ridge), [*constraints, cp.sum_squares(w) <= 0.19 * wealth**2]
            )
        else:
            problem = cp.Problem(cp.Minimize(risk), [*constraints, mean >= 0.002 * unit * wealth])
        result = cx.solve(problem, method)
        assert result.status == "optimal"
        return result.value / unit / wealth, result[w] / wealth

    (value, weights), (expected_value, expected_weights) = solve(unit, wealth), solve(1, 1)
    assert value == pytest.approx(expected_value, rel=1e-6)
    np.testing.assert_allclose(weights, expected_weights, atol=1e-5)


@pytest.mark.parametrize("scale", [1, 1e4, 1e8])
def test_a_problem_with_no_atom_of_ours_is_scaled_too(scale):
    w = cp.Variable(2)
    result = cx.solve(
        cp.Problem(cp.Minimize(cp.quad_form(w, scale * np.diag([1e-10, 4e-10]))), [cp.sum(w) == 1])
    )
    np.testing.assert_allclose(result[w], [0.8, 0.2], atol=1e-7)
    assert result.status == "optimal"


def other_problems():
    x, X, z = cp.Variable(3), cp.Variable((2, 2), PSD=True), cp.Variable(3, boolean=True)
    c, bounded = cp.Variable(complex=True), cp.Variable(3, bounds=[-1, 2])
    return [
        (cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [cp.sum(x) == 6]), 3 * np.log(2)),
        (cp.Problem(cp.Maximize(cp.geo_mean(x, approx=False)), [cp.sum(x) == 6]), 2),
        (cp.Problem(cp.Minimize(cp.sum(cp.power(x, 1.5, approx=False))), [cp.sum(x) == 12]), 24),
        (cp.Problem(cp.Minimize(cp.trace(X)), [X[0, 1] == 3]), 6),
        (cp.Problem(cp.Maximize(cp.log_det(X)), [cp.trace(X) <= 4, X >> 0]), np.log(4)),
        (cp.Problem(cp.Minimize(x[0]), [cp.SOC(x[0], x[1:]), x[1:] == [3, 4]]), 5),
        (cp.Problem(cp.Minimize(x[2]), [cp.ExpCone(x[0], x[1], x[2]), x[:2] == 1]), np.e),
        (cp.Problem(cp.Maximize(z @ [3, 4, 5]), [z @ [2, 3, 4] <= 6]), 8),
        (cp.Problem(cp.Minimize(cp.sum_squares(z - [0.2, 0.9, 0.6]))), 0.21),
        (cp.Problem(cp.Minimize(cp.abs(c - 3 - 4j)), [cp.real(c) == 0]), 3),
        (cp.Problem(cp.Maximize(cp.sum(bounded)), [bounded <= np.inf]), 6),
        (cp.Problem(cp.Minimize(cp.sum_squares(x - 1))), 0),
        (cp.Problem(cp.Minimize(cp.norm(x)), [x >= 0]), 0),
        (cp.Problem(cp.Minimize(0), [x >= 1]), 0),
        (cp.Problem(cp.Minimize(2)), 2),
    ]


@pytest.mark.parametrize(("problem", "optimum"), other_problems())
def test_auto_solves_any_dcp_problem(problem, optimum):
    result = cx.solve(problem)
    assert result.status == "optimal"
    assert result.value == pytest.approx(optimum, rel=1e-6, abs=1e-9)


@methods
def test_extreme_probabilities(method):
    returns, _ = market(0, 5000, 4)
    p = np.r_[np.full(50, 0.9 / 50), np.geomspace(1, 1e-8, 4450), np.zeros(500)]
    p[50:] *= 0.1 / p[50:].sum()
    w = cp.Variable(4)
    optimum = solve_reference(
        cp.Problem(cp.Minimize(by_hand("cvar", w, returns[:4500], p[:4500])), long_only(w))
    )
    returns[4500:] *= 1e6
    problem = cp.Problem(cp.Minimize(cx.cvar(w, cx.Scenarios(returns, p))), long_only(w))
    assert_certifies(cx.solve(problem, method), optimum)


@methods
@pytest.mark.parametrize("rate", [0, 1e-4])
def test_an_optimum_in_cash_where_every_scenario_ties(method, rate):
    problem, w = least_cvar(np.c_[market(1, 3000, 3)[0], np.full(3000, rate)])
    result = cx.solve(problem, method)
    assert_certifies(result, -rate)
    np.testing.assert_allclose(result[w], [0, 0, 0, 1], atol=1e-7)


def test_a_gross_exposure_cap_holds_as_written():
    (returns, _), w = market(0, 60, 2000), cp.Variable(2000)
    result = cx.solve(
        cp.Problem(cp.Minimize(cx.cvar(w, returns)), [cp.sum(w) == 1, cp.norm1(w) <= 1.5])
    )
    assert np.abs(result[w]).sum() == pytest.approx(1.5, abs=1e-8)


@methods
def test_a_changed_parameter_gives_a_fresh_solve(returns, method):
    w, aversion = cx.Weights(returns.columns), cp.Parameter(nonneg=True)

    def utility(aversion):
        return cp.Problem(
            cp.Maximize(10 * cx.expected_return(w, returns) - aversion * cx.cvar(w, returns)),
            long_only(w),
        )

    problem = utility(aversion)
    text = str(problem)
    for aversion.value in (1, 100, 1):
        assert cx.solve(problem, method).value == pytest.approx(
            solve_reference(utility(aversion.value)), rel=1e-6
        )
    assert str(problem) == text


def test_the_result_is_frozen_and_outlives_the_next_solve(returns):
    problem, w = least_cvar(returns)
    result = cx.solve(problem)
    weights = result[w]
    assert list(weights.index) == list(returns.columns)
    np.testing.assert_array_equal(w.value, weights)
    w.value[:] = 0
    pd.testing.assert_series_equal(result[w], weights)
    assert result[cx.cvar(w, returns)] == result.value
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0
    with pytest.raises(cx.InputError, match="not part"):
        result[cp.Variable()]


def test_stopping_early_gives_a_feasible_point_and_a_true_bound(returns):
    problem, _ = least_cvar(returns)
    optimum, result = solve_reference(problem), cx.solve(problem, cx.Benders(max_rounds=5))
    assert result.status == "feasible"
    assert result.bound < 0.99 * optimum < 1.01 * optimum < result.value
    assert result.gap == pytest.approx((result.value - result.bound) / result.value)


@methods
def test_no_time_means_no_answer(returns, method):
    problem, w = least_cvar(returns)
    with pytest.raises(cx.LimitError, match="time limit"):
        cx.solve(problem, method, time_limit=0)
    assert w.value is None


def test_one_deadline_covers_all_rounds(returns, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(
        "cvxport.methods.search.time", SimpleNamespace(perf_counter=lambda: clock[0])
    )
    result = cx.solve(
        least_cvar(returns)[0],
        "benders",
        time_limit=45,
        progress=lambda _: clock.__setitem__(0, clock[0] + 10),
    )
    assert result.status == "feasible"
    assert [step.seconds for step in result.history[:5]] == [0, 10, 20, 30, 40]
    assert result.iterations <= 6


def test_the_deadline_covers_the_search_for_a_first_point(returns, monkeypatch):
    steps = []
    monkeypatch.setattr(
        "cvxport.methods.search.time", SimpleNamespace(perf_counter=lambda: len(steps))
    )
    monkeypatch.setattr(
        "cvxport.methods.papers.potential_reduction._plane_search",
        lambda *_: steps.append(1) or (1e-4, 1e-4),
    )
    with pytest.raises(cx.LimitError):
        cx.solve(least_cvar(returns[:60])[0], "potential-reduction", time_limit=3)
    assert len(steps) == 3


@pytest.mark.parametrize("method", ["benders", "monolithic", cx.Monolithic("HIGHS")])
def test_ctrl_c_leaves_nothing_broken(method, returns, request):
    # A background job starts without it.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    problem, w = least_cvar(market(0, 30_000, 60)[0])
    w.value = before = np.full(60, 1 / 60)
    timer = threading.Timer(1.0, os.kill, [os.getpid(), signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        cx.solve(problem, method)
    np.testing.assert_array_equal(w.value, before)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert cx.solve(least_cvar(returns)[0], method).status == "optimal"


def test_progress_is_silent_off_a_terminal_unless_asked_for(returns, capfd):
    cx.solve(least_cvar(returns)[0], "benders")
    assert capfd.readouterr() == ("", "")
    cx.solve(least_cvar(returns)[0], "benders", progress=True)
    assert "benders  iteration 2" in capfd.readouterr().err


def test_auto_shows_a_change_of_method(returns, monkeypatch):
    def fail(*_):
        raise cx.SolverError("broken")

    monkeypatch.setattr("cvxport.methods.convex.plan.TRIES", [])
    monkeypatch.setattr(cx.DualLP, "_solve", fail)
    result = cx.solve(least_cvar(returns)[0])
    assert result.methods == ("dual-lp", "active-set")
    assert result.status == "optimal"


@pytest.mark.parametrize(
    "method",
    [
        "benders",
        "active-set",
        "dual-lp",
        "newton",
        "primal-dual",
        "reweighting",
        "bilevel",
        "branch-and-bound",
    ],
)
def test_a_specialised_method_never_builds_the_conic_form(returns, method, monkeypatch):
    w = cp.Variable(6)
    risk = (cx.evar if method in ("newton", "primal-dual") else cx.cvar)(w, returns)
    few = [cx.cardinality(w, (0, 1)) <= 3] if method in ("bilevel", "branch-and-bound") else []
    fees = cx.fixed_cost(w, 1e-3, (0, 1)) if method == "reweighting" else 0
    problem = cp.Problem(cp.Minimize(risk + fees), [*long_only(w), *few])

    def forbidden(*_):
        raise AssertionError("the conic form was built")

    monkeypatch.setattr(type(risk.measure), "conic_form", forbidden)
    with pytest.raises(AssertionError, match="conic form"):
        cx.solve(problem, "monolithic")
    assert cx.solve(problem, method).methods == (method,)
