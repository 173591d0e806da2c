"""Everyday integer problems on real stocks, each written once with our atoms and once by hand.

Returns are in percent, which suits the absolute tolerances of HiGHS and SCIP.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxport as cx
from benchmarks.harness import DATA


@cache
def _table(name: str) -> np.ndarray:
    return pd.read_csv(DATA / f"panels/{name}.csv.gz", index_col=0).to_numpy()


def twenty(days: int = 250) -> tuple[np.ndarray, np.ndarray]:
    """The latest returns of 20 stocks, and their last prices."""
    prices = _table("sp500_20_prices")[-days - 1 :]
    return 100 * (prices[1:] / prices[:-1] - 1), prices[-1]


def stocks(count: int, days: int) -> np.ndarray:
    return 100 * _table("sp500_431_returns")[-days:, :count]


class Ours:
    """Our atoms. They need no constraints beside them."""

    def __init__(self) -> None:
        self.constraints: list[cp.Constraint] = []

    def risk(self, name: str, w: Any, returns: np.ndarray) -> Any:
        return getattr(cx, name)(w, cx.Scenarios(returns / 100)) * (
            1e4 if name == "variance" else 100
        )

    def count(
        self, x: Any, low: float, high: float, least: float | None = None, groups: Any = None
    ) -> Any:
        return cx.cardinality(x, (low, high), min_holding=least, groups=groups)

    def fees(self, x: Any, fee: float, low: float, high: float) -> Any:
        return cx.fixed_cost(x, fee, (low, high))


class ByHand(Ours):
    """The textbook's formulations, with big-M rows as tight as the bounds."""

    def risk(self, name: str, w: Any, returns: np.ndarray) -> Any:
        days, centred = len(returns), returns - returns.mean(axis=0)
        if name == "cvar":
            threshold = cp.Variable()
            return threshold + cp.sum(cp.pos(-returns @ w - threshold)) / (0.05 * days)
        if name == "mad":
            return 2 * cp.sum(cp.pos(centred @ w)) / days
        if name == "max_summed_drawdown":
            below = cp.Variable(days + 1, nonneg=True)
            self.constraints += [below[0] == 0, below[1:] >= below[:-1] - returns @ w]
            return cp.max(below)
        root = np.linalg.cholesky(centred.T @ centred / days).T
        return cp.sum_squares(root @ w) if name == "variance" else cp.norm(root @ w)

    def count(
        self, x: Any, low: float, high: float, least: float | None = None, groups: Any = None
    ) -> Any:
        on = cp.Variable(x.size if groups is None else max(groups) + 1, boolean=True)
        each = on if groups is None else on[groups]
        self.constraints += [x >= (least or low) * each, x <= high * each]
        return cp.sum(on)

    def fees(self, x: Any, fee: float, low: float, high: float) -> Any:
        return fee * self.count(x, low, high)


Job = Callable[[Ours], tuple[Any, list[cp.Constraint]]]
JOBS: dict[str, Job] = {}


def job(title: str) -> Callable[[Job], Job]:
    return lambda function: JOBS.setdefault(title, function)


def problem_of(title: str, kit: Ours) -> cp.Problem:
    objective, constraints = JOBS[title](kit)
    return cp.Problem(cp.Minimize(objective), [*constraints, *kit.constraints])


def _in_shares(wealth: float, lot: int = 1) -> tuple[Any, list[cp.Constraint]]:
    """Weights that are whole lots of the 20 stocks, with at most 1% left in cash."""
    lots = cp.Variable(20, integer=True)
    w = cp.multiply(lot * twenty()[1] / wealth, lots)
    return w, [lots >= 0, cp.sum(w) <= 1, cp.sum(w) >= 0.99]


@job("CVaR in whole shares, 20 × 250")
def _(kit: Ours) -> Any:
    w, book = _in_shares(50_000)
    return kit.risk("cvar", w, twenty()[0]), book


@job("CVaR in lots of 100, 20 × 1,000")
def _(kit: Ours) -> Any:
    w, book = _in_shares(500_000, 100)
    return kit.risk("cvar", w, twenty(1000)[0]), book


@job("MAD from a target in whole shares, 20 × 250")
def _(kit: Ours) -> Any:
    w, book = _in_shares(50_000)
    return kit.risk("mad", w - 0.05, twenty()[0]), book


@job("tracking in whole shares, 20 × 250")
def _(kit: Ours) -> Any:
    w, book = _in_shares(100_000)
    return kit.risk("volatility", 100 * (w - 0.05), twenty()[0]), book


@job("CVaR with 5 trades, 20 × 250")
def _(kit: Ours) -> Any:
    w = cp.Variable(20)
    objective = kit.risk("cvar", w, twenty()[0]) + 0.1 * cp.norm1(w - 0.05)
    return objective, [cp.sum(w) == 1, w >= 0, kit.count(w - 0.05, -0.05, 0.95) <= 5]


@job("CVaR with fees, 50 × 500")
def _(kit: Ours) -> Any:
    w = cp.Variable(50)
    return kit.risk("cvar", w, stocks(50, 500)) + kit.fees(w - 0.02, 0.01, -0.02, 0.2), [
        cp.sum(w) == 1
    ]


@job("variance with fees, 30 × 750")
def _(kit: Ours) -> Any:
    w = cp.Variable(30)
    return kit.risk("variance", w, stocks(30, 750)) + kit.fees(w - 1 / 30, 0.005, -1 / 30, 0.2), [
        cp.sum(w) == 1
    ]


@job("most return after fees under a volatility limit, 50 × 750")
def _(kit: Ours) -> Any:
    w, returns = cp.Variable(50), stocks(50, 750)
    costs = kit.fees(w - 0.02, 0.02, -0.02, 0.2) + 0.1 * cp.norm1(w - 0.02)
    return costs - 21 * returns.mean(axis=0) @ w, [
        cp.sum(w) == 1,
        kit.risk("volatility", w, returns) <= 0.85,
    ]


@job("variance with holdings of at least 4%, 100 × 750")
def _(kit: Ours) -> Any:
    w = cp.Variable(100)
    return kit.risk("variance", w, stocks(100, 750)), [
        cp.sum(w) == 1,
        kit.count(w, 0, 0.15, 0.04) <= 100,
    ]


@job("variance with 15 holdings of at least 3%, 431 × 1,250")
def _(kit: Ours) -> Any:
    w = cp.Variable(431)
    return kit.risk("variance", w, stocks(431, 1250)), [
        cp.sum(w) == 1,
        kit.count(w, 0, 0.15, 0.03) <= 15,
    ]


@job("CVaR with 10 holdings, 100 × 750")
def _(kit: Ours) -> Any:
    w = cp.Variable(100)
    return kit.risk("cvar", w, stocks(100, 750)), [cp.sum(w) == 1, kit.count(w, 0, 0.2) <= 10]


@job("most return under a CVaR limit, holdings of at least 5%, 100 × 500")
def _(kit: Ours) -> Any:
    w, returns = cp.Variable(100), stocks(100, 500)
    book = [cp.sum(w) == 1, kit.count(w, 0, 0.2, 0.05) <= 12, kit.risk("cvar", w, returns) <= 1.9]
    return -returns.mean(axis=0) @ w, book


@job("MAD in 3 of 12 groups, 60 × 500")
def _(kit: Ours) -> Any:
    w = cp.Variable(60)
    return kit.risk("mad", w, stocks(60, 500)), [
        cp.sum(w) == 1,
        kit.count(w, 0, 0.2, groups=np.arange(60) // 5) <= 3,
    ]


@job("maximum drawdown with 6 holdings, 40 × 500")
def _(kit: Ours) -> Any:
    w = cp.Variable(40)
    return kit.risk("max_summed_drawdown", w, stocks(40, 500)), [
        cp.sum(w) == 1,
        kit.count(w, 0, 0.3) <= 6,
    ]


@job("tracking 50 stocks with 8, 750 days")
def _(kit: Ours) -> Any:
    w = cp.Variable(50)
    return kit.risk("volatility", w - 0.02, stocks(50, 750)), [
        cp.sum(w) == 1,
        kit.count(w, 0, 0.3) <= 8,
    ]


@job("long/short variance with 8 holdings, 30 × 750")
def _(kit: Ours) -> Any:
    w = cp.Variable(30)
    book = [cp.sum(w) == 1, cp.norm1(w) <= 1.6, kit.count(w, -0.3, 0.4) <= 8]
    return kit.risk("variance", w, stocks(30, 750)), book
