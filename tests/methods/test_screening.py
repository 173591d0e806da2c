"""The screened way of the active-set method, with the general way switched off, against
hand-written CVXPY.
"""

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from cvxport.data.examples import random_moments
from cvxport.measures.hinge.screen import Screen
from cvxport.methods.convex.screening import working_set
from tests.reference import assert_certifies, by_hand, long_only, market, solve_reference

HELD = np.linspace(0, 1 / 3, 6)
MODELS = {
    "long only": lambda w, mean: (0, long_only(w)),
    "no limits": lambda w, mean: (0, [cp.sum(w) == 1]),
    "a floor": lambda w, mean: (0, [*long_only(w), mean @ w >= np.sort(mean)[-3]]),
    "a ridge": lambda w, mean: (
        0.05 * cp.sum_squares(w),
        [cp.sum(w) == 1, cp.sum(cp.neg(w)) <= 0.1],
    ),
    "costs": lambda w, mean: (0.002 * cp.norm1(w - HELD) - mean @ w, long_only(w)),
    "one weight fixed": lambda w, mean: (0, [*long_only(w), w[0] >= 0.2, w[0] <= 0.2]),
    "a budget said twice": lambda w, mean: (0, [*long_only(w), 2 * cp.sum(w) == 2]),
}


@pytest.fixture
def screened_only(monkeypatch):
    monkeypatch.setattr("cvxport.methods.convex.active_set.working_set_models", None)


@pytest.fixture
def screens(monkeypatch):
    """The size that was asked of each screen."""
    sizes, make = [], Screen.__init__
    monkeypatch.setattr(
        Screen, "__init__", lambda *arguments: sizes.append(arguments[3]) or make(*arguments)
    )
    return sizes


def moody_market(seed, count, assets):
    """Calm days and wild ones, so that the scenarios near a threshold say little of the rest."""
    random = np.random.default_rng(seed)
    returns = random.normal(size=(count, 1)) * random.uniform(0.5, 1.5, assets) + random.normal(
        size=(count, assets)
    )
    return returns * 0.01 * random.lognormal(0, 0.6, (count, 1))


@pytest.mark.usefixtures("screened_only")
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("name", "weighted"), [("cvar", False), ("deviation_cvar", True), ("mad", False)]
)
def test_it_proves_the_optimum(model, name, weighted):
    (returns, p), w = market(3, 2500, 6, weighted), cp.Variable(6)
    rest, constraints = MODELS[model](w, p @ returns)
    optimum = solve_reference(
        cp.Problem(cp.Minimize(by_hand(name, w - 0.01, returns, p) + rest), constraints)
    )
    problem = cp.Problem(
        cp.Minimize(getattr(cx, name)(w - 0.01, cx.Scenarios(returns, p)) + rest), constraints
    )
    assert_certifies(cx.solve(problem, "active-set"), optimum)


@pytest.mark.usefixtures("screened_only")
def test_two_measures_and_their_multipliers():
    (returns, p), w = market(4, 2500, 6), cp.Variable(6)
    constraints = [cp.sum(w) == 1, w >= 0, w <= 0.3]
    optimum = cp.Problem(
        cp.Minimize(by_hand("cvar", w, returns, p) + 2 * by_hand("mad", w, returns, p)), constraints
    )
    optimum, duals = solve_reference(optimum), [each.dual_value for each in constraints]
    problem = cp.Problem(cp.Minimize(cx.cvar(w, returns) + 2 * cx.mad(w, returns)), constraints)
    assert_certifies(cx.solve(problem, "active-set"), optimum)
    for constraint, dual in zip(constraints, duals):
        assert constraint.dual_value == pytest.approx(dual, abs=1e-5)


@pytest.mark.usefixtures("screened_only")
@pytest.mark.parametrize("seed", range(4))
def test_a_threshold_of_the_users_own(seed):
    returns, w, t = market(seed, 2500, 6)[0], cp.Variable(6), cp.Variable()
    problem = cp.Problem(cp.Minimize(t + cp.sum(cp.pos(-returns @ w - t)) / 125), long_only(w))
    optimum = solve_reference(problem)
    assert_certifies(cx.solve(problem, "active-set"), optimum)
    assert problem.constraints[0].dual_value == pytest.approx(-optimum, rel=1e-5)


@pytest.mark.usefixtures("screened_only")
def test_a_bootstrap_is_its_history_with_probabilities():
    history, w = market(5, 300, 6)[0], cp.Variable(6)
    draws = np.random.default_rng(0).integers(300, size=40_000)
    p = np.bincount(draws, minlength=300) / len(draws)
    optimum = solve_reference(cp.Problem(cp.Minimize(by_hand("cvar", w, history, p)), long_only(w)))
    problem = cp.Problem(cp.Minimize(cx.cvar(w, history[draws])), long_only(w))
    assert_certifies(cx.solve(problem, "active-set"), optimum)


@pytest.mark.usefixtures("screened_only")
def test_a_frontier_equals_its_points_solved_one_by_one():
    (returns, p), w = market(6, 2500, 6), cp.Variable(6)
    curve = cx.frontier(p @ returns @ w, cx.cvar(w, returns), long_only(w), 6)
    for result, reward in list(zip(curve.results, curve.rewards))[:-1]:
        problem = cp.Problem(
            cp.Minimize(by_hand("cvar", w, returns, p)), [*long_only(w), p @ returns @ w >= reward]
        )
        assert_certifies(result, solve_reference(problem))


@pytest.mark.parametrize("risk", [cx.cvar, cx.mad])
def test_a_frontier_takes_few_screens_a_point(risk, screens):
    scenarios, w = random_moments(30).sample(30_000, seed=0, dof=5), cp.Variable(30)
    curve = cx.frontier(cx.expected_return(w, scenarios), risk(w, scenarios), long_only(w), 20)
    assert {result.status for result in curve.results} == {"optimal"}
    assert 20 <= len(screens) < 3 * 20


def test_equations_that_repeat_one_another_but_clash_are_infeasible():
    returns, w = market(3, 2500, 6)[0], cp.Variable(6)
    sectors = [cp.sum(w[:3]) == 0.4, cp.sum(w[3:]) == 0.61]
    with pytest.raises(cx.InfeasibleError):
        cx.solve(
            cp.Problem(cp.Minimize(cx.cvar(w, returns)), [*long_only(w), *sectors]), "active-set"
        )


@pytest.mark.parametrize("seed", [8, 10, 14, 16])
def test_a_screen_of_all_the_scenarios_ends_the_screening(seed, screens, monkeypatch):
    monkeypatch.setattr("cvxport.methods.convex.active_set.working_set_models", None)
    returns, w = moody_market(seed, 250, 20), cp.Variable(20)
    constraints = [cp.sum(w) == 1, w >= -0.3]
    optimum = solve_reference(
        cp.Problem(cp.Minimize(by_hand("mad", w, returns, np.full(250, 1 / 250))), constraints)
    )
    assert_certifies(
        cx.solve(cp.Problem(cp.Minimize(cx.mad(w, returns)), constraints), "active-set"), optimum
    )
    assert len(screens) <= 4


@pytest.mark.parametrize(("seed", "count", "ridge"), [(0, 2000, 0), (4, 750, 0.5), (7, 750, 0.5)])
def test_the_worst_loss_of_many_assets(seed, count, ridge, monkeypatch):
    monkeypatch.setattr("cvxport.methods.convex.active_set.working_set_models", None)
    returns, w = moody_market(seed, count, 100), cp.Variable(100)
    rest = ridge * cp.sum_squares(w) if ridge else -5 * returns.mean(axis=0) @ w
    constraints = long_only(w) if ridge else [cp.sum(w) == 1, w >= -0.1, w <= 0.2]
    optimum = solve_reference(cp.Problem(cp.Minimize(cp.max(-returns @ w) + rest), constraints))
    problem = cp.Problem(cp.Minimize(cx.worst_loss(w, returns) + rest), constraints)
    assert_certifies(cx.solve(problem, "active-set"), optimum)


@pytest.mark.parametrize("seed", range(12))
def test_any_shares_give_a_cut_below_the_measure_or_none(seed):
    random, (returns, p) = np.random.default_rng(seed), market(seed, 400, 4, weighted=True)
    returns, p = (
        returns[random.integers(100, size=400)] if seed % 2 else returns,
        p * (np.arange(400) % 7 > 0),
    )
    atom = [cx.cvar, cx.deviation_cvar, cx.mad][seed % 3](
        cp.Variable(4), cx.Scenarios(returns, p / p.sum())
    )
    screen = Screen(atom.measure, random.normal(size=4), 60)
    level = (1 - screen.deep_weight) / screen.caps.sum() if atom.measure.floating else 0.5
    cut = screen.cut(level * random.uniform(0.8, 1.2, len(screen.caps)))
    for x in random.normal(size=(50, 4)):
        assert cut.at(x) <= atom.measure.value(x) + 1e-14
    assert (screen.cut(np.zeros(len(screen.caps))) is None) == atom.measure.floating


def test_the_general_way_takes_over_where_every_scenario_ties():
    returns, w = np.column_stack([market(7, 3000, 3)[0], np.full(3000, 1e-4)]), cp.Variable(4)
    assert_certifies(
        cx.solve(cp.Problem(cp.Minimize(cx.cvar(w, returns)), long_only(w)), "active-set"), -1e-4
    )


@pytest.mark.parametrize(
    ("risk", "optimum"),
    [
        (cx.mad, 0.01),
        (cx.lsad, 0.005),
        (cx.lower_partial_moment, 0.005),
        (cx.cvar, 0.01),
        (cx.worst_loss, 0.01),
    ],
)
def test_a_coin_toss_puts_every_scenario_at_one_distance(risk, optimum):
    returns, w = np.tile([[0.02, 0.01], [-0.02, -0.01]], (1000, 1)), cp.Variable(2)
    assert_certifies(
        cx.solve(cp.Problem(cp.Minimize(risk(w, returns)), long_only(w)), "active-set"), optimum
    )


def test_ties_do_not_swell_the_band(monkeypatch):
    random, heights, solve_band = np.random.default_rng(0), [], working_set.solve_from_inside
    calls = np.maximum(0.015 * random.standard_t(4, (20_000, 1)) - np.linspace(-0.02, 0.02, 10), 0)
    monkeypatch.setattr(
        working_set,
        "solve_from_inside",
        lambda *given: heights.append(len(given[1].rows)) or solve_band(*given),
    )
    w, premiums = cp.Variable(10), calls.mean(axis=0)
    result = cx.solve(cp.Problem(cp.Minimize(cx.worst_loss(w, calls - premiums)), long_only(w)))
    assert_certifies(result, premiums.min())
    assert 0 < max(heights) < 1000
