"""Models that plain CVXPY solves, and on which a solver's noise, a zero or a sparse constant could
trip us.
"""

import copy
import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvxport as cx
from cvxport.solving import last_resort, solve
from cvxport.solving.names import fitting
from tests.reference import assert_certifies, by_hand, long_only, market, solve_reference

RETURNS, CHANCES = market(5, 300, 6)
MEANS = CHANCES @ RETURNS


def rebalance(held, spelling, risk):
    w, trades = cp.Variable(6), cp.Variable(6)
    link = [w == held + trades]
    if spelling == "buys and sells":
        buys, sells = cp.Variable(6, nonneg=True), cp.Variable(6, nonneg=True)
        trades, link = buys - sells, [w == held + buys - sells]
    utility = MEANS @ w - risk(w) - 5e-4 * cp.norm1(trades)
    return w, cp.Problem(cp.Maximize(100 * utility), [*link, *long_only(w)])


@pytest.mark.parametrize("residue", [1e-18, 1e-12, -1e-10, 1e-9])
@pytest.mark.parametrize("spelling", ["trades", "buys and sells"])
@pytest.mark.parametrize(
    "risk", [lambda w: cp.sum_squares(RETURNS @ w) / 300, lambda w: cx.cvar(w, RETURNS) / 50]
)
def test_a_residue_in_the_holdings_changes_nothing(residue, spelling, risk):
    held = np.array([0, 0, 0.5, 0.5, 0, 0])
    optimum = solve_reference(rebalance(held, spelling, risk)[1])
    w, problem = rebalance(held + residue * (held == 0), spelling, risk)
    result = cx.solve(problem)
    assert (result[w] == 0).any()
    assert_certifies(result, optimum, sign=-1, reference_error=1e-7)
    assert cx.sensitivities(problem).result.value == pytest.approx(optimum, rel=1e-6)


def test_a_daily_plan_from_an_interior_point_solvers_holdings_is_proven():
    held, random = cp.Parameter(6, value=np.full(6, 1 / 6)), np.random.default_rng(0)
    forecast, w, trades = cp.Parameter(6), cp.Variable(6), cp.Variable(6)
    utility = forecast @ w - cp.sum_squares(RETURNS @ w) / 300 - 2e-4 * cp.norm1(trades)
    problem = cp.Problem(cp.Maximize(100 * utility), [w == held + trades, *long_only(w)])
    for _ in range(15):
        forecast.value = random.normal(0, 1e-3, 6)
        result = cx.solve(problem)
        assert_certifies(result, solve_reference(problem), sign=-1)
        held.value = w.value


ZERO_RISKS = {
    **{
        f"order {p}": lambda w, returns, p=p: cx.lower_partial_moment(w, returns, p)
        for p in (1.5, 2, 3)
    },
    "semideviation": lambda w, returns: cx.semideviation(w, returns, 0.0),
    "by hand": lambda w, returns: cp.sum(cp.square(cp.neg(returns @ w))) / 300,
}


@pytest.mark.parametrize("name", ZERO_RISKS)
def test_a_limit_of_zero_on_a_shortfall_means_no_loss_at_any_order(name):
    returns, w, limit = (
        np.column_stack([RETURNS, np.full(300, 1e-3)]),
        cp.Variable(7),
        cp.Parameter(value=0.0),
    )
    reward = cp.Maximize(1e3 * CHANCES @ returns @ w)
    optimum = solve_reference(cp.Problem(reward, [*long_only(w), returns @ w >= 0]))
    problem = cp.Problem(reward, [*long_only(w), ZERO_RISKS[name](w, returns) <= limit])
    assert_certifies(cx.solve(problem), optimum, sign=-1)
    limit.value = 1.0  # What was compiled for a limit of zero must not be kept.
    assert_certifies(cx.solve(problem), 1e3 * MEANS.max(), sign=-1)


@pytest.mark.parametrize("form", ["atom", "quad_form"])
def test_a_limit_of_zero_on_a_variance_leaves_the_riskless_asset(form):
    returns, w = np.column_stack([RETURNS, np.zeros(300)]), cp.Variable(7)
    risk = (
        cx.variance(w, cx.Scenarios(returns))
        if form == "atom"
        else cp.quad_form(w, np.cov(returns.T))
    )
    result = cx.solve(
        cp.Problem(cp.Maximize(np.append(MEANS, 1e-4) @ w), [cp.sum(w) == 1, risk <= 0])
    )
    assert_certifies(result, 1e-4, sign=-1)


MEASURES = [
    cx.cvar,
    cx.mad,
    cx.evar,
    cx.semideviation,
    cx.max_summed_drawdown,
    cx.gini_mean_difference,
]
MEASURES += [
    cx.rlvar,
    cx.summed_ulcer_index,
    cx.entropic_summed_drawdown,
    cx.tail_gini,
    cx.worst_loss,
]


@pytest.mark.parametrize("role", ["objective", "limit"])
@pytest.mark.parametrize("measure", MEASURES)
def test_a_measure_of_nothing_is_zero_for_every_method(measure, role):
    w, scale = cp.Variable(6), cp.Parameter(value=0.0)
    for nothing, returns in ((w - w, RETURNS[:30]), (scale * w, np.tile(RETURNS, (3, 1)))):
        risk = measure(nothing, returns)
        objective, limits = (risk, []) if role == "objective" else (0, [risk <= 0.01])
        problem = cp.Problem(cp.Minimize(objective + cp.sum_squares(w)), [*long_only(w), *limits])
        assert_certifies(cx.solve(problem), 1 / 6)
    for name in fitting(
        problem := cp.Problem(
            cp.Minimize(measure(scale * w, RETURNS[:30]) + w[0] + 1), long_only(w)
        )
    ):
        try:
            assert cx.solve(problem, name, time_limit=1).value >= 1 - 1e-6
        except (cx.SolverError, cx.LimitError, cx.UnsupportedProblemError):
            assert name not in ("monolithic", "benders")


#: Each is the least of a convex term over 0 ≤ X ≤ 1 with Σ X = 2, for X of shape (2, 2), and that
#: least value.
SPELLINGS = {
    "a sparse constant of one entry": (
        lambda X: cp.sum(cp.exp(sp.csr_array([[2.0]]) @ X[0, :1])),
        1.0,
    ),
    "a sparse mask in a stack": (
        lambda X: cp.sum(cp.vstack([cp.multiply(sp.eye_array(2), X), X])),
        2.0,
    ),
    "a sparse column, broadcast": (
        lambda X: cp.sum(cp.multiply(sp.csr_array([[1.0], [3.0]]), X)),
        2.0,
    ),
    "sparse weights in dotsort": (lambda X: cp.dotsort(X, sp.csr_array([[1.0, 0.0]])), 0.5),
    "more largest entries than there are": (lambda X: cp.sum(cp.sum_largest(X, 3, axis=0)), 2.0),
    "keepdims with no axis": (lambda X: cp.sum(cp.pnorm(cp.vec(X, "F"), 2, keepdims=True)), 1.0),
    "a quotient under a logarithm": (
        lambda X: -cp.log(2 - cp.quad_over_lin(X, cp.sum(cp.cumsum(X)[1]))),
        -np.log(1.5),
    ),
    "a diagonal in a stack": (
        lambda X: cp.sum_squares(cp.concatenate([cp.diag(X) - 2, np.ones(1)])),
        3.0,
    ),
    "a running total in a quadratic form": (
        lambda X: cp.quad_form(cp.cumsum(X[0] + 1), np.eye(2)),
        5.0,
    ),
    "one root used twice": (
        lambda X: -cp.sum((root := cp.sqrt(X @ np.eye(2))) + cp.minimum(root, 9)),
        -np.sqrt(32),
    ),
    "the mean of one entry": (lambda X: 2 * X[0, 0] - cp.geo_mean(X[0, :1] - 0.25), 0.5),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_spelling_that_trips_cvxpy(name):
    X, (term, least) = cp.Variable((2, 2), bounds=[0, 1]), SPELLINGS[name]
    assert_certifies(cx.solve(cp.Problem(cp.Minimize(term(X)), [cp.sum(X) == 2])), least)


def test_a_deep_copy_of_a_compiled_problem_does_not_abort_the_process():
    script = """
import copy, cvxpy as cp, numpy as np, cvxport as cx
def model():
    X = cp.Variable((2, 2))
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ np.eye(2) - cp.Parameter(value=0.0))), [cp.sum(X) == 2])
ours, theirs = model(), model()
cx.solve(ours), theirs.get_problem_data("CLARABEL")
print(copy.deepcopy(ours).solve("CLARABEL"), cx.solve(copy.deepcopy(theirs)).value)
print(cx.sensitivities(copy.deepcopy(theirs)).result.value)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert list(map(float, done.stdout.split())) == pytest.approx([1, 1, 1], rel=1e-5)


def test_a_problem_that_cvxpy_has_compiled_can_be_pickled():
    w = cp.Variable(6)
    problem = cp.Problem(cp.Minimize(cx.cvar(w, RETURNS)), long_only(w))
    problem.get_problem_data("CLARABEL")
    optimum = solve_reference(
        cp.Problem(cp.Minimize(by_hand("cvar", w, RETURNS, CHANCES)), long_only(w))
    )
    assert_certifies(cx.solve(pickle.loads(pickle.dumps(problem))), optimum)


def failing(search):
    raise cx.SolverError("our methods failed")


def test_plain_cvxpy_is_the_last_resort(monkeypatch):
    monkeypatch.setattr(solve, "run", failing)
    _, problem = rebalance(
        np.array([0, 1e-11, 0.5, 0.5, 0, 0]), "trades", lambda w: cx.cvar(w, RETURNS) / 50
    )
    result = cx.solve(problem)
    assert (result.status, result.bound, result.methods) == ("feasible", None, ("cvxpy",))
    assert result.value == pytest.approx(solve_reference(problem), rel=1e-5)


def test_a_point_of_plain_cvxpy_that_is_refused_is_explained(monkeypatch):
    w = cp.Variable(2, name="w")
    monkeypatch.setattr(solve, "run", failing)
    monkeypatch.setattr(last_resort, "_point_by_cvxpy", lambda *_: {w.id: np.array([0.0, 1.25])})
    with pytest.raises(
        cx.SolverError,
        match=r"our methods failed; .* breaks norm\(w\) <= 1 by 0.25, which is 0.2 of",
    ):
        cx.solve(cp.Problem(cp.Maximize(w[1]), [cp.norm(w) <= 1]))
    assert w.value is None


def test_a_result_keeps_the_parameters_that_it_was_solved_with():
    w, held, width = (
        cp.Variable(2),
        cp.Parameter(2, value=np.array([0.2, 0.2])),
        cp.Parameter(nonneg=True, value=0.1),
    )
    cost = cp.huber(w - held, width)
    result = cx.solve(cp.Problem(cp.Minimize(cp.sum(cost) + cp.sum_squares(w)), [cp.sum(w) == 1]))
    held.value[:], width.value = 0.0, 5.0
    for each in (result, copy.copy(result)):
        assert each[w - held] == pytest.approx([0.3, 0.3], abs=1e-5)
        assert each[cost] == pytest.approx([0.05, 0.05], abs=1e-5)


def test_an_objective_of_zero_has_dual_values_of_zero():
    w, aversion = cp.Variable(60), cp.Parameter(nonneg=True, value=1.0)
    constraints = long_only(w)
    problem = cp.Problem(
        cp.Minimize(aversion * cx.max_summed_drawdown(w, market(0, 500, 60)[0])), constraints
    )
    for aversion.value in (1.0, 0.0):
        cx.solve(problem)
    assert [np.abs(each.dual_value).max() for each in constraints] == [0, 0]


def test_solver_stats_are_this_solves():
    w = cp.Variable(6)
    problem = cp.Problem(cp.Minimize(cx.cvar(w, RETURNS)), long_only(w))
    solve_reference(problem)
    result, stats = cx.solve(problem, "benders"), problem.solver_stats
    assert (stats.solver_name, stats.num_iters, stats.extra_stats) == (
        "CVXPORT",
        result.iterations,
        {"method": "benders"},
    )
    assert stats.solve_time >= result.seconds


def test_cvxpys_defaults_and_its_solver_path_work():
    w = cp.Variable(6)
    problem = cp.Problem(cp.Minimize(cx.cvar(w, RETURNS)), long_only(w))
    value = problem.solve(method="cvxport", solver=None, verbose=0)
    path = [("monolithic", {"time_limit": 0}), "dense-qp", "benders"]
    assert problem.solve(method="cvxport", solver_path=path) == pytest.approx(value, rel=1e-6)
    with pytest.raises(cx.LimitError):
        problem.solve(method="cvxport", time_limit=0)


def test_a_residue_in_the_holdings_beside_a_limit_on_the_number_of_trades():
    def problem(residue):
        w, trades, traded = cp.Variable(6), cp.Variable(6), cp.Variable(6, boolean=True)
        link = [
            w == np.array([residue, residue, 0.5, 0.5, 0, 0]) + trades,
            cp.abs(trades) <= traded,
        ]
        return cp.Problem(
            cp.Minimize(cx.cvar(w, RETURNS)), [*link, cp.sum(traded) <= 3, *long_only(w)]
        )

    result = cx.solve(problem(1e-9))
    assert result.status == "optimal"
    assert result.value == pytest.approx(problem(0.0).solve("HIGHS", mip_rel_gap=1e-9), rel=1e-4)
