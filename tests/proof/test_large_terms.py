"""Small differences of large terms: no claim may mistake them for zero, or for rounding error.

Each problem is a small one in d, written in w = d + W·z. Its optimum is the same for every W, and
is worked out by hand.
"""

from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvxport as cx
from cvxport.conic.program import Cones, Program
from cvxport.methods.polish import refined
from cvxport.proof.ledger import Ledger
from cvxport.proof.points import verify

#: The objective, and its least value for two entries of d between 0 and a half.
OBJECTIVES = {
    "squares": (lambda d: cp.sum_squares(d - 1), 0.5),
    "norm": (lambda d: cp.norm(d - 1), np.sqrt(0.5)),
    "absolute": (lambda d: cp.norm1(d - 1), 1.0),
    "linear": (lambda d: -cp.sum(d), -1.0),
    "utility": (lambda d: cp.sum_squares(d) - cp.sum(d) / 2, -0.125),
}


def assert_no_false_claim(problem, optimum, method="auto"):
    """At W = 1e13 a double holds three decimals, so no more are asked for."""
    result = cx.solve(problem, method)
    assert result.bound is None or result.bound <= optimum + 5e-3
    assert result.status == "feasible" or result.value == pytest.approx(optimum, abs=5e-3)
    return result


@pytest.mark.parametrize("W", [1e8, 1e11, 1e13])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_a_large_constant_does_not_make_the_objective_pass_for_zero(name, W):
    objective, optimum = OBJECTIVES[name]
    w = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(objective(w - W)), [w >= W, w <= W + 0.5])
    assert_no_false_claim(problem, optimum)


@pytest.mark.parametrize("W", [1e8, 1e12])
@pytest.mark.parametrize("penalty", [0, 1e4])
def test_the_best_point_is_found_beside_a_large_constant(W, penalty):
    w, other = cp.Variable(2), cp.Variable()
    objective = cp.sum_squares(w - W - 1) + penalty * cp.abs(other - 1e9)
    problem = cp.Problem(cp.Minimize(objective), [w >= W, w <= W + 0.5])
    assert assert_no_false_claim(problem, 0.5).value == pytest.approx(0.5, abs=1e-2)


@pytest.mark.parametrize("W", [1e4, 1e9, 1e11, 1e12, 1e13])
def test_large_positions_that_are_switched_on_by_booleans(W):
    w, z, k = cp.Variable(2), cp.Variable(2, boolean=True), cp.Variable(integer=True)
    objective = cp.sum_squares(w - W * z - 1) + cp.sum(1 - z) + k
    limits = [w >= W * z, w <= (W + 0.5) * z, k >= 0, k <= 2]
    assert_no_false_claim(cp.Problem(cp.Minimize(objective), limits), 0.5)


@pytest.mark.parametrize("W", [1e12, 1e13])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_a_small_true_residual_is_not_rounding_error(name, W):
    objective, optimum = OBJECTIVES[name]
    w, z = cp.Variable(2), cp.Variable(2)
    limits = [w >= W * z, w <= (W + 0.5) * z, z >= 0, z <= 1]
    assert_no_false_claim(cp.Problem(cp.Minimize(objective(w - W * z)), limits), optimum)


@pytest.mark.parametrize("form", ["two factors", "a divisor", "booleans"])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_the_same_holds_if_no_coefficient_is_large(name, form):
    objective, optimum = OBJECTIVES[name]
    w, helper, z = cp.Variable(2), cp.Variable(2), cp.Variable(2, boolean=form == "booleans")
    least, link = 1e6 * helper, helper == 1e6 * z
    if form == "a divisor":
        least, link = helper, helper / 1e12 == z
    limits = [link, w >= least, w <= least + 0.5 * z, z >= 0, z <= 1]
    assert_no_false_claim(cp.Problem(cp.Minimize(objective(w - least)), limits), optimum)


@pytest.mark.parametrize("W", [1e12, 1e13])
def test_a_thin_feasible_set_is_not_called_empty(W):
    w, z = cp.Variable(2), cp.Variable(2)
    limits = [w >= W * z, w <= (W + 0.5) * z, cp.sum(w - W * z) >= 0.25, z >= 0, z <= 1]
    with suppress(cx.SolverError):  # To give up is no false claim, as InfeasibleError would be.
        assert_no_false_claim(cp.Problem(cp.Minimize(cp.sum(w - W * z)), limits), 0.25)


@pytest.mark.parametrize("W", [1e5, 1e9])
@pytest.mark.parametrize("has_budget", [False, True])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_an_integer_solver_is_not_trusted_beyond_its_tolerances(name, has_budget, W):
    objective, optimum = OBJECTIVES[name]
    w, z = cp.Variable(2), cp.Variable(2, boolean=True)
    limits = [w >= W * z, w <= (W + 0.5) * z] + [cp.sum(w) >= 0.9 * W] * has_budget
    problem = cp.Problem(cp.Minimize(objective(w - W * z)), limits)
    assert_no_false_claim(problem, optimum, "monolithic")


def test_large_terms_excuse_only_their_rounding_error():
    w = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.abs(w - 1e12)))
    off_by_one = verify(problem, {w.id: np.array(1e12 + 1)})
    off_by_a_bit = verify(problem, {w.id: np.nextafter(np.array(1e12), np.inf)})
    assert Ledger.gap_between(off_by_one, 0.0) == 1
    assert Ledger.gap_between(off_by_a_bit, 0.0) < 1e-12
    assert Ledger.gap_between(off_by_a_bit, -1.0) > 0.99


def test_a_zero_that_comes_from_a_violation_is_not_optimal():
    w = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.square(w - 1e12 - 1)), [w <= 1e12 + 0.5])
    point = {w.id: np.array(1e12 + 1)}
    ledger = Ledger(1e-6)
    ledger.raise_bound(0.0)
    assert ledger.consider(point, verify(problem, point))
    assert ledger.gap == 0 and not ledger.proven


def test_a_bound_that_a_point_beats_is_dropped_beside_large_terms():
    w = cp.Variable()
    point = {w.id: np.array(1e12 + 1)}
    ledger = Ledger(1e-6)
    ledger.raise_bound(0.5)
    ledger.raise_bound(2.0)
    ledger.consider(point, verify(cp.Problem(cp.Minimize(cp.square(w - 1e12))), point))
    assert ledger.bound == 0.5


def zero_optima(wealth):
    """Objectives that are zero at the holdings, and positive elsewhere."""
    rng = np.random.default_rng(0)
    returns = rng.normal(5e-4, 0.01, (200, 12))
    held = wealth * rng.dirichlet(np.full(12, 3.0))
    alpha = rng.uniform(-1e-3, 1e-3, 12)
    w = cp.Variable(12)
    trade = w - held
    costs = 2e-3 * cp.norm1(trade) - alpha @ trade
    objectives = {
        "tracking": cp.sum_squares(returns @ trade),
        "downside": cp.sum_squares(cp.neg(returns @ trade)),
        "worst": cp.norm_inf(returns @ w - returns @ held),
        "cvar": cx.cvar(trade, returns, 0.9),
        "spread": costs,
        "impact": costs + 0.01 * wealth * cp.sum(cp.abs(trade / wealth) ** 1.5),
        "fees": costs + cx.fixed_cost(trade, 1e-3 * wealth, bounds=(-wealth, wealth)),
    }
    return w, held, objectives


@pytest.mark.parametrize("wealth", [1, 1e6, 1e10])
@pytest.mark.parametrize("name", zero_optima(1)[2])
def test_an_optimum_of_zero_is_proven_at_any_wealth(name, wealth):
    w, held, objectives = zero_optima(wealth)
    result = cx.solve(cp.Problem(cp.Minimize(objectives[name]), [cp.sum(w) == wealth, w >= 0]))
    assert result.status == "optimal"
    assert result[w] == pytest.approx(held, abs=1e-6 * wealth)


@pytest.mark.parametrize("start", [1.0 + 1e-7, 1.5])
def test_refinement_gives_a_true_bound_from_any_start(start):
    """The least y, for 1 ≤ y ≤ 2. From 1.5 the limit that binds is too far away to be kept."""
    rows = sp.csr_array([[-1.0], [1.0]])
    limits = np.array([-1.0, 2.0])
    cones = (Cones("nonnegative", 2),)
    program = Program(sp.csr_array((1, 1)), np.ones(1), 0.0, rows, limits, cones)
    solution = refined(program, np.array([start]), 1e-6, np.inf)
    assert solution.bound == (pytest.approx(1, abs=1e-13) if start < 1.5 else -np.inf)


def test_a_trusted_bound_has_the_same_margin_in_any_units():
    """The best net position is 1e-6 of its two parts, and HiGHS is accurate to only 1e-8 of those."""
    gaps = []
    for unit in (1e-3, 1.0, 1e6):
        w, z = cp.Variable(2), cp.Variable(boolean=True)
        limits = [w[0] >= 1, w[0] <= 2, w[1] >= 0, w[1] <= (1 - 1e-6) * z]
        result = cx.solve(cp.Problem(cp.Minimize(unit * (w[0] - w[1])), limits), "monolithic")
        assert result.value == pytest.approx(1e-6 * unit)
        gaps.append(result.gap)
    assert gaps[0] > 1e-3
    assert gaps == pytest.approx([gaps[0]] * 3, rel=1e-3)


@pytest.mark.parametrize("W", [1e11, 1e12])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_an_unpaid_penalty_does_not_widen_the_rounding_error(name, W):
    objective, optimum = OBJECTIVES[name]
    w = cp.Variable(2)
    penalty = 1e4 * cp.sum(cp.pos(w - W - 1))
    problem = cp.Problem(cp.Minimize(objective(w - W) + penalty), [w >= W, w <= W + 0.5])
    assert_no_false_claim(problem, optimum)


def is_proven_at_its_own_value(problem, point, higher_bound=-np.inf):
    ledger = Ledger(1e-6)
    verdict = verify(problem, point)
    assert ledger.consider(point, verdict)
    ledger.raise_bound(verdict.objective)
    ledger.raise_bound(higher_bound)
    return ledger.proven


@pytest.mark.parametrize("form", ["helper", "turnover", "budget"])
@pytest.mark.parametrize("error", [0.0, 0.5])
def test_a_breach_that_is_large_beside_a_small_term_is_not_optimal(form, error):
    """The limit is on a trade of 1 beside a holding of 1e9, so an error of 0.5 is within 1e-6."""
    w, trade = cp.Variable(), cp.Variable()
    limits = {
        "helper": [w == 1e9 + trade, trade <= 1],
        "turnover": [cp.abs(w - 1e9) <= 1],
        "budget": [w - 1e9 <= 1],
    }
    problem = cp.Problem(cp.Maximize(w - 1e9 + 1e3), limits[form])
    point = {w.id: np.array(1e9 + 1 + error), trade.id: np.array(1.0)}
    assert is_proven_at_its_own_value(problem, point) == (error == 0)


@pytest.mark.parametrize("error", [0.0, 1e-9])
def test_a_point_that_beats_a_bound_is_optimal_only_if_it_breaks_nothing(error):
    w = cp.Variable()
    problem = cp.Problem(cp.Minimize(w), [w >= 1])
    point = {w.id: np.array(1 - error)}
    assert is_proven_at_its_own_value(problem, point)
    assert is_proven_at_its_own_value(problem, point, higher_bound=1.1) == (error == 0)


@pytest.mark.parametrize("seed", range(4))
def test_the_closest_of_many_optima_of_zero_is_proven_in_money(seed):
    rng = np.random.default_rng(seed)
    exposures = rng.normal(0, 0.04, (4, 10))
    benchmark = 1e8 * rng.dirichlet(np.full(10, 3.0))
    w = cp.Variable(10)
    objective = cp.Minimize(cp.norm1(exposures @ (w - benchmark)))
    result = cx.solve_closest(cp.Problem(objective, [cp.sum(w) == 1e8, w >= 0]), w, 1e7)
    assert result.status == "optimal"
    assert exposures @ result[w] == pytest.approx(exposures @ benchmark, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_two_periods_in_money_with_a_little_cash(seed):
    """Most assets are neither held nor traded in the second period, so their rows are all zero."""
    rng = np.random.default_rng(seed)
    returns = rng.normal(5e-4, 0.01, (80, 10))
    shares_of_wealth = rng.dirichlet(np.full(10, 3.0))

    def plan(wealth):
        held, cash = wealth * shares_of_wealth, wealth * 5e-8
        loss, limits = 0, []
        for _ in range(2):
            w, trades, left = cp.Variable(10), cp.Variable(10), cp.Variable()
            limits += [w == held + trades, left == cash - cp.sum(trades), left >= 0, w >= 0]
            risk = cp.quad_form(w, np.cov(returns.T)) / wealth
            loss += 3 * risk - returns.mean(axis=0) @ w + 0.002 * cp.norm1(trades)
            held, cash = w, left
        return cp.Problem(cp.Minimize(loss), limits)

    result = cx.solve(plan(1e8))
    assert result.status == "optimal"
    assert result.value / 1e8 == pytest.approx(plan(1.0).solve("CLARABEL"), abs=1e-7)
