"""Plans, accounts, tax lots and market impact: our interior-point solver against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvxport as cx
from cvxport.conic.solvers.dense import SmoothForm, solve_dense
from cvxport.methods.master import Master
from cvxport.methods.method import CONDENSE
from cvxport.methods.search import Search
from cvxport.methods.subproblem import judged
from tests.reference import assert_certifies, solve_reference


class Market:
    def __init__(self, n, k=6):
        random = np.random.default_rng(n)
        self.n = n
        self.loadings = random.normal(0, 0.05, (n, k)) + 0.15 * (np.arange(k) == 0)
        self.specific = random.uniform(0.15, 0.4, n)
        self.mean = random.normal(0.03, 0.03, n)
        self.rates = random.uniform(0.005, 0.03, n)
        self.held = random.dirichlet(np.full(n, 2.0))
        self.returns = random.normal(0, 0.02, (200, n))

    def exposures(self, w):
        return cp.hstack([self.loadings.T @ w, cp.multiply(self.specific, w)])

    def variance(self, w):
        return cp.sum_squares(self.loadings.T @ w) + cp.sum_squares(cp.multiply(self.specific, w))

    def cost(self, trades):
        return 0.002 * cp.norm1(trades) + self.rates @ cp.power(cp.abs(trades), 1.5)


def plan(market, cost=None, risk_limit=None, periods=4):
    utility, limits, before = 0, [], market.held
    for period in range(periods):
        w = cp.Variable(market.n)
        utility += 0.8**period * market.mean @ w - (cost or market.cost)(w - before)
        limits += [cp.sum(w) == 1, cp.norm1(w) <= 1.5]
        if risk_limit:
            limits.append(cp.norm(market.exposures(w - market.held)) <= risk_limit)
        else:
            utility -= 5 * market.variance(w)
        before = w
    return cp.Problem(cp.Maximize(utility), limits)


def accounts(market):
    w = cp.Variable((market.n, 10), nonneg=True)
    risk = sum((2 + account) * market.variance(w[:, account]) for account in range(10))
    cost = market.cost(cp.sum(w, axis=1) - 10 * market.held)
    utility = cp.sum(market.mean @ w) - risk - cost
    return cp.Problem(cp.Maximize(utility), [cp.sum(w, axis=0) == 1])


def lots(market):
    random = np.random.default_rng(0)
    owners = np.repeat(np.arange(market.n), random.integers(1, 14, market.n))
    by_asset = sp.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
    sizes = random.dirichlet(np.ones(len(owners)))
    sold, bought = cp.Variable(len(owners), nonneg=True), cp.Variable(market.n, nonneg=True)
    w = by_asset @ (sizes - sold) + bought
    cost = random.uniform(0.001, 0.05, len(owners)) @ sold + 100 * market.variance(w - market.held)
    return cp.Problem(cp.Minimize(cost), [sold <= sizes, cp.sum(w) == 1])


def nested_norms(market):
    w, cash = cp.Variable(market.n), cp.Variable()
    risk = cp.norm(cp.hstack([cp.norm(market.exposures(w)), 0.04 * cp.norm1(w)]))
    utility = market.mean @ w - 0.3 * risk - market.cost(w - market.held)
    limits = [cp.sum(w) + cash == 1, cp.abs(cash) <= 0.05, cp.abs(w) <= 0.05]
    return cp.Problem(cp.Maximize(utility), limits)


def one_period(market, penalty):
    w = cp.Variable(market.n)
    utility = market.mean @ w - market.cost(w - market.held) - penalty(w)
    return cp.Problem(cp.Maximize(utility), [cp.sum(w) == 1, w >= 0])


BOOKS = {
    "a plan with impact": plan,
    "a plan with spreads": lambda m: plan(m, lambda trades: 0.002 * cp.norm1(trades)),
    "a plan with quadratic costs": lambda m: plan(m, cp.sum_squares),
    "a plan with impact alone": lambda m: plan(m, lambda trades: cx.impact_cost(trades, m.rates)),
    "some assets with no impact": lambda m: plan(
        m, lambda trades: cx.impact_cost(trades, m.rates * (np.arange(m.n) % 3))
    ),
    "trades that cost too much to make": lambda m: plan(m, lambda trades: 30 * m.cost(trades)),
    "a limit on risk in each of 14 periods": lambda m: plan(m, risk_limit=0.04, periods=14),
    "accounts": accounts,
    "lots": lots,
    "nested norms": nested_norms,
    "impact and a dense covariance": lambda m: one_period(
        m, lambda w: cp.quad_form(w, np.cov(m.returns.T) * 250)
    ),
    "impact and logarithms": lambda m: one_period(m, lambda w: -1e-4 * cp.sum(cp.log(w))),
    "impact and entropy": lambda m: one_period(m, lambda w: -0.01 * cp.sum(cp.entr(w))),
    "a divergence so weak that weights underflow": lambda m: one_period(
        m, lambda w: 5 * m.variance(w) + 1e-5 * cp.sum(cp.rel_entr(w, m.held))
    ),
    "impact and CVaR": lambda m: one_period(m, lambda w: cx.cvar(w, m.returns)),
}


def clarabels_value(problem):
    return cx.solve(problem, cx.Monolithic("CLARABEL")).value


def program_of(problem):
    master = Master(problem, Search(problem), condense=CONDENSE)
    return master.complete().program


@pytest.mark.parametrize("method", ["auto", "interior-point"])
@pytest.mark.parametrize("name", BOOKS)
def test_a_book_is_proven_at_clarabels_value(name, method):
    problem = BOOKS[name](Market(80))
    result = cx.solve(problem, method)
    assert result.status == "optimal"
    assert result.value == pytest.approx(clarabels_value(problem), rel=2e-6)


@pytest.mark.parametrize("name", BOOKS)
def test_our_solver_needs_no_other_to_finish_a_book(name):
    program = program_of(BOOKS[name](Market(80)))
    solution = judged(program, solve_dense(program, np.inf))
    assert solution.status == "optimal"
    assert solution.bound == pytest.approx(program.objective(solution.y), rel=1e-6)


def test_the_duals_of_a_plan_with_impact_are_clarabels():
    ours, theirs = plan(Market(80)), plan(Market(80))
    cx.solve(ours, "interior-point")
    theirs.solve(solver="CLARABEL")
    for one, other in zip(ours.constraints, theirs.constraints):
        assert one.dual_value == pytest.approx(other.dual_value, abs=1e-5)


@pytest.mark.parametrize("exponent", [1.25, 1.5, 3])
def test_a_power_has_its_closed_form_in_the_objective_and_in_a_limit(exponent):
    x, gains = cp.Variable(30), np.linspace(-1, 1, 30)
    cost = cp.sum(cp.power(cp.abs(x), exponent))
    best = np.sign(gains) * (np.abs(gains) / exponent) ** (1 / (exponent - 1))
    paid = np.sum(np.abs(best) ** exponent)
    penalised = cx.solve(cp.Problem(cp.Maximize(gains @ x - cost)))
    limited = cx.solve(cp.Problem(cp.Maximize(gains @ x), [cost <= paid]))
    assert penalised.value == pytest.approx(gains @ best - paid, rel=2e-6)
    assert limited.value == pytest.approx(gains @ best, rel=2e-6)


def test_a_plan_with_impact_and_no_feasible_point_is_reported():
    problem = plan(Market(80))
    first = problem.variables()[0]
    with pytest.raises(cx.InfeasibleError):
        cx.solve(cp.Problem(problem.objective, [*problem.constraints, first <= 0.01]))


def test_rows_that_chain_the_assets_together_are_left_to_the_sparse_solver():
    """Their dense matrix would have a row for every asset."""
    market, random = Market(1500), np.random.default_rng(0)
    w = cp.Variable(market.n)
    neighbours = sum(sp.eye_array(market.n, k=lag) * random.normal() for lag in range(10))
    utility = market.mean @ w - 5 * market.variance(w)
    problem = cp.Problem(cp.Maximize(utility), [cp.sum(w) == 1, neighbours @ w <= 0.01])
    program = program_of(problem)
    assert not SmoothForm(program).is_quicker()
    assert "too large" in solve_dense(program, np.inf).detail
    assert cx.solve(problem).status == "optimal"


def test_a_best_ratio_on_many_assets_keeps_the_dense_matrix_of_its_factors():
    """The variable that scales the portfolio is in every asset's bound, which joins all blocks."""
    market = Market(2000, k=30)
    w = cp.Variable(market.n)
    limits = [cp.sum(w) == 1, w >= 0, w <= 0.05]
    result = cx.best_ratio(market.mean @ w, cp.norm(market.exposures(w)), limits)
    assert (result.status, result.method) == ("optimal", "interior-point")


def test_a_factor_model_in_each_of_many_periods_is_not_multiplied_out():
    program = program_of(plan(Market(100), lambda trades: 0.002 * cp.norm1(trades), periods=12))
    assert program.P.nnz < 2 * 12 * 100


def small_factor_book(n):
    random = np.random.default_rng(0)
    loadings = 0.08 * (random.normal(0, 0.5, (n, 3)) + np.array([1, 0, 0]))
    specific, mean = random.uniform(0.1, 0.4, n) ** 2, random.normal(0.03, 0.03, n)
    return cx.FactorModel(loadings, np.eye(3), specific, mean), random.dirichlet(np.ones(n)), random


@pytest.mark.parametrize("power", [1.5, 5 / 3])
def test_a_power_cost_with_some_rates_of_zero_is_proven(power):
    (model, held, random), w = small_factor_book(200), cp.Variable(200)
    rates = random.uniform(0.01, 0.2, 200) * (np.arange(200) % 3 > 0)
    utility = model.mean @ w - cx.variance(w, model) - cx.linear_cost(w - held, 0.002)
    limits, charged = [cp.sum(w) == 1, w >= 0], rates > 0
    costs = rates[charged] @ cp.power(cp.abs(w - held)[charged], power)
    optimum = solve_reference(cp.Problem(cp.Maximize(utility - costs), limits), loosest=1e-8)
    problem = cp.Problem(cp.Maximize(utility - rates @ cp.power(cp.abs(w - held), power)), limits)
    assert_certifies(cx.solve(problem, "monolithic"), optimum)


def test_tiny_holdings_that_may_not_be_traded_are_kept_exactly():
    (model, held, random), w, trades = small_factor_book(100), cp.Variable(100), cp.Variable(100)
    held[::4] = 10 ** random.uniform(-16, -8, 25)
    utility = model.mean @ w - 3 * cx.variance(w, model) - cx.linear_cost(trades, 0.002)
    limits = [cp.sum(w) == 1, w >= 0, w == held + trades, trades[:40] == 0]
    problem = cp.Problem(cp.Maximize(utility), limits)
    optimum = solve_reference(problem, loosest=1e-8)
    assert_certifies(cx.solve(problem), optimum)
    assert w.value[:40] == pytest.approx(held[:40], rel=1e-6, abs=0)
