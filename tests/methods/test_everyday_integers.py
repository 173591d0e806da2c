"""Whole shares, few trades, fees and minimum holdings, against enumeration and hand-written models."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from benchmarks.integers.claims import verdict
from benchmarks.integers.minimum_holdings import PUBLISHED, pard200
from benchmarks.integers.small import small
from cvxport.conic.solvers import dispatch, scip
from tests.reference import by_hand, market, solve_reference

PRICES = np.array([31.0, 412.0, 77.5, 158.0, 12.25, 240.0, 95.0, 63.0])


def check(result, optimum):
    assert result.status == "optimal"
    assert result.value == pytest.approx(optimum, rel=1e-4)
    assert result.bound <= optimum + 1e-6 * abs(optimum)


# Each measure once, and each feature four times.
@pytest.mark.parametrize("seed", range(0, 28 * 29, 29))
def test_a_mixture_matches_enumeration(seed):
    one = small(seed)
    assert verdict(one, one.optimum(), seconds=np.inf) == "closed", str(one)


def test_the_examiner_of_mixtures_sees_a_false_claim():
    one = small(0)
    assert verdict(one, one.optimum() - 0.01, seconds=np.inf).startswith("false")


@pytest.mark.parametrize("method", ["auto", "branch-and-bound"])
@pytest.mark.parametrize("name", ["mad", "cvar"])
def test_whole_shares_with_a_scenario_measure(method, name):
    (returns, p), shares = market(0, 120, 8), cp.Variable(8, integer=True)
    held = cp.multiply(PRICES, shares)
    book = [shares >= 0, cp.sum(held) <= 8000, cp.sum(held) >= 7900]
    optimum = cp.Problem(cp.Minimize(by_hand(name, held - 1000, returns, p)), book).solve(
        "HIGHS", mip_rel_gap=0
    )
    result = cx.solve(
        cp.Problem(cp.Minimize(getattr(cx, name)(held - 1000, returns)), book), method
    )
    check(result, optimum)
    assert result.method == {"auto": "monolithic"}.get(method, method)


@pytest.mark.parametrize("wealth", [1e4, 1e7])
def test_tracking_in_whole_shares_starts_no_worse_than_rounding_down(wealth):
    model, shares = cx.Scenarios(market(1, 100, 8)[0]), cp.Variable(8, integer=True)
    target = np.random.default_rng(0).dirichlet(np.full(8, 3))

    def error(shares):
        return cx.tracking_error(cp.multiply(PRICES / wealth, shares), target, model, centred=True)

    problem = cp.Problem(cp.Minimize(error(shares)), [shares >= 0, PRICES @ shares <= wealth])
    first, best = cx.solve(problem, cx.BranchAndBound(max_nodes=1)), cx.solve(problem)
    assert (
        first.bound <= best.value <= first.value <= error(np.floor(wealth * target / PRICES)).value
    )
    check(best, cx.solve(problem, "monolithic").value)


@pytest.mark.parametrize("method", ["auto", "monolithic", "benders", "bilevel"])
def test_a_few_trades_either_way(method):
    (returns, p), w, on = market(2, 100, 10), cp.Variable(10), cp.Variable(10, boolean=True)
    book, cost = [cp.sum(w) == 1, w >= 0], 0.001 * cp.norm1(w - 0.1)
    theirs = cp.Problem(
        cp.Minimize(by_hand("cvar", w, returns, p) + cost),
        [*book, cp.abs(w - 0.1) <= on, cp.sum(on) <= 3],
    )
    ours = cp.Problem(
        cp.Minimize(cx.cvar(w, returns) + cost), [*book, cx.cardinality(w - 0.1, (-1, 1)) <= 3]
    )
    check(cx.solve(ours, method), theirs.solve("HIGHS", mip_rel_gap=0))


@pytest.mark.parametrize("method", ["auto", cx.Monolithic(perspective=True)])
def test_a_buy_and_a_sell_switch_do_not_halve_the_perspective(method):
    """With fees this small it would pay to switch on both, and to divide the square by two."""
    returns, w, start = (
        market(3, 60, 5)[0],
        cp.Variable(5),
        np.array([0.5, 0.25, 0.125, 0.0625, 0.0625]),
    )
    variance, book = cp.quad_form(w, 1e4 * np.cov(returns.T, bias=True)), [cp.sum(w) == 1, w >= 0]
    optimum = min(
        0.002 * (5 - count)
        + solve_reference(
            cp.Problem(cp.Minimize(variance), [*book, *(w[i] == start[i] for i in kept)])
        )
        for count in range(5)
        for kept in combinations(range(5), count)
    )
    ours = 1e4 * cx.variance(w, cx.Scenarios(returns)) + cx.fixed_cost(w - start, 0.002, (-1, 1))
    check(cx.solve(cp.Problem(cp.Minimize(ours), book), method), optimum)


def test_the_published_minimum_holding_instance_closes(data):
    result = cx.solve(pard200(data))
    assert result.status == "optimal"
    assert result.bound <= PUBLISHED[1] * (1 + 1e-5)
    assert result.value == pytest.approx(PUBLISHED[1], rel=1e-4)
    assert result.counts["nodes"] < 2000  # It takes hundreds of thousands without the perspective.


@pytest.mark.parametrize("shape", ["variance", "tracking", "utility", "mixed", "twice"])
def test_a_wide_covariance_is_the_same_function(shape):
    """With one asset of 80, the optimum can be read off. A covariance this wide does not pass
    through CVXPY.
    """
    model, w, equal = cx.Scenarios(market(4, 200, 80)[0]), cp.Variable(80), np.full(80, 1 / 80)
    objective = {
        "variance": lambda w: cp.Minimize(cx.variance(w[::-1], model) / 3),
        "tracking": lambda w: cp.Minimize(cx.tracking_error(w, equal, model) * 100),
        "utility": lambda w: cp.Maximize(model.mean @ w - 20 * cx.variance(2 * w - equal, model)),
        "mixed": lambda w: cp.Minimize(cx.variance(w + w[0] / 2, model)),
        "twice": lambda w: cp.Minimize((risk := cx.variance(w, model)) + 2 * risk),
    }[shape]
    values = [objective(cp.Constant(each)).value for each in np.eye(80)]
    result = cx.solve(
        cp.Problem(objective(w), [cp.sum(w) == 1, cx.cardinality(w, (0, 1), min_holding=0.6) <= 80])
    )
    sign = -1 if shape == "utility" else 1
    assert result.status == "optimal"
    assert sign * result.bound <= min(sign * np.array(values)) + 1e-12
    assert sign * result.value == pytest.approx(min(sign * np.array(values)), rel=1e-4)


@pytest.mark.parametrize(
    ("module", "name", "risk"),
    [(dispatch, "solve_highs", cx.mad), (scip, "solve_scip", cx.variance)],
)
def test_a_solver_gets_a_start_and_no_loose_big_m(monkeypatch, module, name, risk):
    calls, solve, w = [], getattr(module, name), cp.Variable(8)
    monkeypatch.setattr(module, name, lambda *given: calls.append(given) or solve(*given))
    book = [cp.sum(w) == 1, w >= 0, cx.cardinality(w, (-300, 300)) <= 3]
    assert (
        cx.solve(
            cp.Problem(cp.Minimize(risk(w, cx.Scenarios(market(5, 50, 8)[0]))), book), "monolithic"
        ).gap
        < 1e-4
    )
    program, start = calls[0][0], calls[0][-1]
    assert sorted(start[program.integers]) == [0] * 5 + [1] * 3
    rows = np.abs(program.A[np.diff(program.A.indptr) == 2].toarray())
    linking = rows[rows[:, program.integers].any(axis=1)]
    assert len(linking) == 8
    assert (linking.max(axis=1) < 30 * np.sort(linking)[:, -2]).all()


def test_ratio_and_frontier_give_portfolios_when_time_runs_out():
    model, w = cx.Scenarios(market(6, 150, 60)[0]), cp.Variable(60)
    reward, risk = cx.expected_return(w, model), cx.mad(w, model)
    book = [cp.sum(w) == 1, cx.cardinality(w, (0, 0.2)) <= 8]
    best, safest = (
        cx.best_ratio(reward, risk, book, time_limit=3),
        cx.frontier(reward, risk, book, 2, time_limit=1),
    )
    assert best.value > safest.rewards[0] / safest.results[0].value
    assert all(np.count_nonzero(each[w]) <= 8 for each in (best, *safest.results))


def test_a_search_that_finds_no_point_gives_way():
    """Branching never ends on an odd sum of even numbers, and a solver's presolve sees it at once."""
    x = cp.Variable(2, integer=True)
    with pytest.raises(cx.InfeasibleError):
        cx.solve(cp.Problem(cp.Minimize(cp.sum_squares(x)), [2 * x[0] - 4 * x[1] == 1]))


def test_rounding_keeps_a_narrow_budget_over_many_shares(monkeypatch):
    monkeypatch.setattr("cvxport.methods.integer.heuristics.Heuristics.dive", lambda *_, **__: None)
    random, shares = np.random.default_rng(0), cp.Variable(120, integer=True)
    w = cp.multiply(random.uniform(10, 500, 120) / 1e5, shares)
    risk = cx.variance(w, cx.Moments(np.zeros(120), np.diag(random.uniform(1, 2, 120))))
    problem = cp.Problem(cp.Minimize(risk), [shares >= 0, cp.sum(w) <= 1, cp.sum(w) >= 0.9995])
    assert 0.9995 <= cx.solve(problem, cx.BranchAndBound(max_nodes=1))[w].sum() <= 1
