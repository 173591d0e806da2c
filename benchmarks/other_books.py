"""Books that are not one period of a factor model, against ``problem.solve()`` with Clarabel.

Both sides get the same model, in plain CVXPY and newly built. Times are processor seconds, with
compiling and our proof included. Each book's size and terms are drawn from its seed.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import cvxport as cx
from benchmarks.harness import table

#: How many books of each kind are drawn.
SEEDS = 20
#: We count as worse if Clarabel's value is better by this fraction.
WORSE = 1e-5
#: Clarabel's options for a second, untimed solve of a book on which it seems to be better.
TIGHT = {"tol_feas": 1e-11, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11}
#: The two sides take turns on a book until they have used this many seconds. The best time counts.
SECONDS = 0.5
#: The most turns that each side takes on one book.
MAX_TURNS = 3


class Market:
    """A factor model of annual returns, with forecasts, holdings and trading costs."""

    def __init__(self, random: np.random.Generator, fewest: int, most: int) -> None:
        self.n = n = log_uniform(random, fewest, most)
        self.k = k = int(np.clip(n // random.integers(8, 25), 3, 50))
        self.loadings = random.normal(size=(n, k)) * 0.1 / np.sqrt(k)
        self.loadings[:, 0] = random.normal(0.16, 0.04, n)
        self.specific = random.uniform(0.15, 0.4, n)
        self.mean = random.normal(0.03, 0.03, n)
        self.spread = random.uniform(5e-4, 3e-3, n)
        sizes = random.lognormal(0, 1, n)
        self.held = sizes / sizes.sum()
        self.cap = max(0.05, 2 * self.held.max())

    def variance(self, w: cp.Expression) -> cp.Expression:
        return cp.sum_squares(self.loadings.T @ w) + cp.sum_squares(cp.multiply(self.specific, w))

    def volatility(self, w: cp.Expression) -> cp.Expression:
        return cp.norm(cp.hstack([self.loadings.T @ w, cp.multiply(self.specific, w)]))

    def cost(self, trades: cp.Expression, has_impact: bool) -> cp.Expression:
        spreads = self.spread @ cp.abs(trades)
        if not has_impact:
            return spreads
        return spreads + 10 * self.spread @ cp.power(cp.abs(trades), 1.5)

    def limits(self, w: cp.Expression, is_long_only: bool) -> list[cp.Constraint]:
        if is_long_only:
            return [cp.sum(w) == 1, w >= 0, w <= self.cap]
        return [cp.sum(w) == 1, cp.abs(w) <= self.cap, cp.norm1(w) <= 1.6]


def log_uniform(random: np.random.Generator, least: int, most: int) -> int:
    return round(np.exp(random.uniform(np.log(least), np.log(most))))


def flips(random: np.random.Generator, count: int) -> list[bool]:
    return (random.random(count) < 0.5).tolist()


def plan(random: np.random.Generator) -> cp.Problem:
    """Trading over 2 to 20 periods, on forecasts that decay (Boyd and others, 2017)."""
    periods = log_uniform(random, 2, 20)
    market = Market(random, 30, 3000 // periods)
    has_impact, is_long_only, has_risk_limit = flips(random, 3)
    decay = random.uniform(0.5, 1, market.n)
    utility, limits, before = 0, [], market.held
    for period in range(periods):
        w = cp.Variable(market.n)
        utility += market.mean * decay**period @ w - market.cost(w - before, has_impact)
        limits += market.limits(w, is_long_only)
        if has_risk_limit:
            limits.append(market.volatility(w - market.held) <= 0.04)
        else:
            utility -= 5 * market.variance(w)
        before = w
    return cp.Problem(cp.Maximize(utility), limits)


def accounts(random: np.random.Generator) -> cp.Problem:
    """Several accounts, whose trades are pooled and share their cost and a limit on volume."""
    count = log_uniform(random, 2, 12)
    market = Market(random, 30, 3000 // count)
    has_impact, is_long_only = flips(random, 2)
    utility, limits, pooled = 0, [], 0
    for fraction in random.dirichlet(np.full(count, 3.0)):
        w = cp.Variable(market.n)
        risk = random.uniform(2, 20) * market.variance(w - market.held)
        utility += fraction * (market.mean @ w - risk)
        limits += market.limits(w, is_long_only)
        pooled += fraction * (w - random.permutation(market.held))
    limits.append(cp.abs(pooled) <= market.cap)
    return cp.Problem(cp.Maximize(utility - market.cost(pooled, has_impact)), limits)


def robust(random: np.random.Generator) -> cp.Problem:
    """Worst-case return and risk, as in Markowitz Portfolio Construction at Seventy (2024)."""
    market = Market(random, 50, 2000)
    has_impact, has_risk_limit, has_ellipsoid = flips(random, 3)
    w, cash = cp.Variable(market.n), cp.Variable()
    volatilities = np.hypot(np.linalg.norm(market.loadings, axis=1), market.specific)
    factor_risk = cp.norm(market.loadings.T @ w)
    specific_risk = cp.norm(cp.multiply(market.specific, w))
    risk = cp.norm(cp.hstack([factor_risk, specific_risk, 0.14 * volatilities @ cp.abs(w)]))
    doubt = 0.1 * cp.norm(cp.multiply(volatilities, w)) if has_ellipsoid else 0.005 * cp.norm1(w)
    utility = market.mean @ w - doubt - market.cost(w - market.held, has_impact)
    limits = [cp.sum(w) + cash == 1, cash >= -0.05, cash <= 1, w >= -0.05, w <= market.cap]
    limits += [cp.norm1(w) <= 1.6, cp.norm1(w - market.held) <= random.uniform(0.7, 1.5)]
    if has_risk_limit:
        return cp.Problem(cp.Maximize(utility), [*limits, risk <= 0.12])
    return cp.Problem(cp.Maximize(utility - 0.3 * risk), limits)


def lots(random: np.random.Generator) -> cp.Problem:
    """Tracking a benchmark while paying tax on the gains of the lots that are sold."""
    market = Market(random, 50, 1500)
    has_risk_limit, has_turnover_limit = flips(random, 2)
    owners = np.repeat(
        np.arange(market.n), random.integers(1, log_uniform(random, 3, 20), market.n)
    )
    count = len(owners)
    by_asset = sp.csr_array((np.ones(count), (owners, np.arange(count))))
    sizes = (market.held / np.bincount(owners))[owners] * random.lognormal(0, 0.6, count)
    sizes /= sizes.sum()
    sold, bought = cp.Variable(count, nonneg=True), cp.Variable(market.n, nonneg=True)
    w = by_asset @ (sizes - sold) + bought
    tax = np.maximum(random.normal(0.02, 0.06, count), 0)
    cost = (tax + market.spread[owners]) @ sold + market.spread @ bought
    limits = [sold <= sizes, cp.sum(w) == 1]
    if has_turnover_limit:
        limits.append(cp.sum(bought) <= 0.2)
    if has_risk_limit:
        drift = market.volatility(by_asset @ sizes - market.held).value
        return cp.Problem(
            cp.Minimize(cost), [*limits, market.volatility(w - market.held) <= drift / 2]
        )
    return cp.Problem(cp.Minimize(cost + 100 * market.variance(w - market.held)), limits)


def exponential(random: np.random.Generator) -> cp.Problem:
    """Logarithmic or exponential utility on scenarios, or a penalty on the weights' entropy."""
    kind = random.choice(["growth", "utility", "entropy"])
    market = Market(random, 50, 2000) if kind == "entropy" else Market(random, 10, 150)
    w = cp.Variable(market.n)
    limits = market.limits(w, is_long_only=True)
    if kind == "entropy":
        divergence = cp.sum(cp.rel_entr(w, market.held))
        utility = market.mean @ w - 5 * market.variance(w) - 0.02 * divergence
        return cp.Problem(cp.Maximize(utility), limits)
    count = log_uniform(random, 100, 1500)
    shocks = random.normal(size=(count, market.k)) @ market.loadings.T
    shocks += random.normal(size=(count, market.n)) * market.specific
    returns = np.expm1(market.mean / 12 + shocks / np.sqrt(12))
    if kind == "growth":
        return cp.Problem(cp.Maximize(cp.sum(cp.log(1 + returns @ w)) / count), limits)
    return cp.Problem(cp.Minimize(cp.log_sum_exp(-10 * returns @ w - np.log(count))), limits)


def covariance(random: np.random.Generator) -> cp.Problem:
    """A dense covariance, as a penalty or a limit, with trading costs."""
    market = Market(random, 30, 600)
    has_impact, is_long_only, has_risk_limit = flips(random, 3)
    shocks = random.normal(size=(2 * market.n, market.n)) * market.specific
    matrix = market.loadings @ market.loadings.T + shocks.T @ shocks / len(shocks)
    w = cp.Variable(market.n)
    utility = market.mean @ w - market.cost(w - market.held, has_impact)
    limits = market.limits(w, is_long_only)
    if has_risk_limit:
        limits.append(cp.norm(np.linalg.cholesky(matrix).T @ (w - market.held)) <= 0.04)
        return cp.Problem(cp.Maximize(utility), limits)
    return cp.Problem(cp.Maximize(utility - 5 * cp.quad_form(w, cp.psd_wrap(matrix))), limits)


KINDS = [plan, accounts, robust, lots, exponential, covariance]
Kind = Callable[[np.random.Generator], cp.Problem]


def book(kind: Kind, seed: int) -> cp.Problem:
    return kind(np.random.default_rng([KINDS.index(kind), seed]))


class Race(NamedTuple):
    ours: float
    plain: float
    is_proven: bool
    is_worse: bool


def plain_solve(problem: cp.Problem, **options: float) -> float:
    """Clarabel's value, even if it is flagged as inaccurate. It is NaN if Clarabel fails."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver="CLARABEL", **options)
        except cp.SolverError:
            return np.nan
    return problem.solution.opt_val


def is_better(value: float, ours: float, problem: cp.Problem) -> bool:
    """Whether Clarabel's value beats ours, and still does at tighter tolerances.

    At its default ones, its value can gain from small violations of thousands of bounds.
    """
    sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
    if sign * (ours - value) <= WORSE * abs(value):
        return False
    value = plain_solve(problem, **TIGHT)
    return not sign * (ours - value) <= WORSE * abs(value)


def timed(solve: Callable[[cp.Problem], Any], problem: cp.Problem) -> tuple[float, Any]:
    started = time.process_time()
    answer = solve(problem)
    return time.process_time() - started, answer


def race(kind: Kind, seed: int) -> Race:
    turns: list[tuple[float, float]] = []
    while len(turns) < MAX_TURNS and np.sum(turns) < SECONDS:
        problem = book(kind, seed)
        ours, result = timed(cx.solve, problem)
        plain, value = timed(plain_solve, book(kind, seed))
        turns.append((ours, plain))
    is_worse = is_better(value, result.value, problem)
    return Race(*np.min(turns, axis=0), result.status == "optimal", is_worse)


def summary(name: str, races: list[Race]) -> list[Any]:
    ratios = np.array([each.ours / each.plain for each in races])
    proven = sum(each.is_proven for each in races)
    worse = sum(each.is_worse for each in races)
    mean = np.exp(np.log(ratios).mean())
    return [name, len(races), mean, ratios.max(), np.count_nonzero(ratios <= 1.5), proven, worse]


def against_cvxpy() -> None:
    def rows() -> Iterator[list[Any]]:
        every = []
        for kind in KINDS:
            races = [race(kind, seed) for seed in range(SEEDS)]
            every += races
            yield summary(kind.__name__, races)
        yield summary("all", every)

    race(covariance, 0)  # Both sides load their modules.
    header = ["kind", "books", "geometric mean", "worst", "within 1.5", "proven", "worse"]
    table("Our time over plain CVXPY's", header, rows())


PARTS = [against_cvxpy]
