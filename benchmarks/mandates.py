"""A seeded family of equity mandates on a factor model, each in several spellings."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

import cvxport as cx

SPELLINGS = ("atoms", "plain", "helpers", "trades", "buys and sells", "money")
RISKS = ("variance penalty", "volatility penalty", "volatility limit", "variance limit")
#: Each of these is in a mandate with this probability.
TERMS = {
    "benchmark": 0.8,
    "spread": 0.8,
    "tiers": 0.2,
    "impact": 0.5,
    "shorts": 0.4,
    "trade bounds": 0.3,
    "turnover": 0.5,
    "sectors": 0.6,
    "styles": 0.6,
    "cash": 0.3,
    "soft": 0.25,
    "slack risk": 0.15,
    "funds": 0.2,
}
#: The market and the styles come before the sectors among the factors.
STYLES = 12
#: A mandate that is written in money has this much.
WEALTH = 2e8


@dataclass
class Mandate:
    """Annual figures, in shares of wealth. "funds" are a few assets with no specific risk."""

    risk: str
    terms: set[str]
    loadings: np.ndarray
    factor_covariance: np.ndarray
    specific: np.ndarray
    benchmark: np.ndarray
    held: np.ndarray
    alpha: np.ndarray
    spread: np.ndarray
    impact: np.ndarray
    borrow: np.ndarray

    @classmethod
    def draw(cls, n: int, seed: int, factors: int = 60) -> "Mandate":
        random = np.random.default_rng(seed)
        risk = RISKS[random.choice(4, p=[0.45, 0.1, 0.3, 0.15])]
        terms = {name for name, chance in TERMS.items() if random.random() < chance}
        styles = min(STYLES, factors // 2)
        loadings = np.zeros((n, factors))
        loadings[:, 0] = random.normal(1, 0.3, n)
        loadings[:, 1:styles] = random.standard_normal((n, styles - 1))
        loadings[np.arange(n), random.integers(styles, factors, n)] = 1
        volatilities = np.append(0.16, random.uniform(0.02, 0.1, factors - 1))
        correlations = np.corrcoef(random.standard_normal((factors, 3 * factors)))
        specific = random.uniform(0.15, 0.5, n) ** 2
        sizes = random.lognormal(0, 1.3, n)
        sizes /= sizes.sum()
        held = sizes * random.lognormal(0, 0.3, n) * (random.random(n) < 0.95)
        held = 0.9 * sizes + 0.1 * held / held.sum() if seed % 2 else held / held.sum()
        return cls(
            risk=risk,
            terms=terms,
            loadings=loadings,
            factor_covariance=correlations * np.outer(volatilities, volatilities),
            specific=specific * ((np.arange(n) >= 5) | ("funds" not in terms)),
            benchmark=sizes,
            held=held,
            alpha=0.05 * np.sqrt(specific) * random.standard_normal(n),
            spread=random.uniform(0.001, 0.008, n),
            impact=4 * np.sqrt(specific / 252) * np.sqrt(0.005 / sizes),
            borrow=random.uniform(0.003, 0.02, n),
        )

    @property
    def root(self) -> np.ndarray:
        """R, with RᵀR the covariance that the factors explain."""
        return (self.loadings @ np.linalg.cholesky(self.factor_covariance)).T


class Book:
    """A mandate as a CVXPY ``problem``, whose value is in shares of wealth times ``wealth``.

    With ``parameters``, the forecasts ``alpha`` and the holdings ``held`` can be changed.
    """

    def __init__(
        self, mandate: Mandate, spelling: str, parameters: bool = False, wealth: float = 1.0
    ) -> None:
        self.mandate, self.spelling, n = mandate, spelling, len(mandate.held)
        self.wealth = WEALTH if spelling == "money" else wealth
        self.alpha: Any = mandate.alpha
        self.held: Any = mandate.held * self.wealth
        if parameters:
            self.alpha = cp.Parameter(n, value=self.alpha)
            self.held = cp.Parameter(n, value=self.held)
        self.constraints: list[Any] = []
        self.costs: list[Any] = []
        self._positions()
        self._costs()
        self._exposures()
        self._risk()
        gain = self.alpha @ self.w - sum(self.costs)
        self.problem = cp.Problem(cp.Maximize(gain), self.constraints)

    def _limit(self, amount: Any, limit: float, penalty: float) -> None:
        """amount ≤ limit, which a soft mandate may break at this price."""
        if "soft" not in self.mandate.terms:
            self.constraints.append(amount <= limit)
        elif self.spelling == "helpers":
            excess = cp.Variable(amount.shape, nonneg=True)
            self.constraints.append(amount <= limit + excess)
            self.costs.append(penalty * cp.sum(excess))
        else:
            self.costs.append(penalty * cp.sum(cp.pos(amount - limit)))

    def _positions(self) -> None:
        m, n, wealth = self.mandate, len(self.mandate.held), self.wealth
        self.w = cp.Variable(n)
        self.trades = self.w - self.held
        if self.spelling in ("trades", "money"):
            self.trades = cp.Variable(n)
            self.constraints.append(self.w == self.held + self.trades)
        self.sizes = cp.abs(self.trades)
        if self.spelling == "helpers":
            self.sizes = cp.Variable(n)
            self.constraints += [self.trades <= self.sizes, -self.sizes <= self.trades]
        if self.spelling == "buys and sells":
            buys, sells = cp.Variable(n, nonneg=True), cp.Variable(n, nonneg=True)
            self.constraints.append(self.w == self.held + buys - sells)
            self.sizes = buys + sells
        cash = cp.Variable(bounds=[0, 0.05 * wealth]) if "cash" in m.terms else 0.0
        room = max(0.01, 3 / n)
        self.constraints += [
            cp.sum(self.w) + cash == wealth,
            self.w >= (-room * wealth if "shorts" in m.terms else 0),
            self.w <= (m.benchmark + room) * wealth,
        ]
        if "trade bounds" in m.terms:
            self.constraints.append(self.sizes <= (2 * m.benchmark + 2 / n) * wealth)
        if "turnover" in m.terms:
            self._limit(cp.sum(self.sizes), 0.4 * wealth, 0.01)

    def _costs(self) -> None:
        m, wealth, by_atoms = self.mandate, self.wealth, self.spelling == "atoms"
        corner = wealth / len(m.held)
        if "spread" in m.terms:
            cost = cx.linear_cost(self.trades, m.spread) if by_atoms else m.spread @ self.sizes
            self.costs.append(cost)
        if "tiers" in m.terms and by_atoms:
            self.costs.append(cx.piecewise_cost(self.trades, [corner], [0, m.spread]))
        elif "tiers" in m.terms:
            self.costs.append(m.spread @ cp.pos(self.sizes - corner))
        if "impact" in m.terms and by_atoms:
            self.costs.append(cx.impact_cost(self.trades, m.impact))
        elif "impact" in m.terms:
            self.costs.append(m.impact / np.sqrt(wealth) @ cp.power(self.sizes, 1.5))
        if "shorts" in m.terms:
            self.costs.append(m.borrow @ cp.neg(self.w))
            gross = cx.gross_exposure(self.w) if by_atoms else cp.norm1(self.w)
            self._limit(gross, 1.6 * wealth, 0.01)
            self._limit(cp.sum(cp.neg(self.w)), 0.35 * wealth, 0.01)

    def _exposures(self) -> None:
        m, wealth = self.mandate, self.wealth
        styles = min(STYLES, m.loadings.shape[1] // 2)
        active = self.w - m.benchmark * wealth
        if "styles" in m.terms:
            self._limit(cp.abs(m.loadings[:, 1:styles].T @ active), 0.05 * wealth, 0.003)
        if "sectors" in m.terms:
            weights = m.loadings[:, styles:].T @ active
            self._limit(weights, 0.005 * wealth, 0.003)
            self._limit(-weights, 0.005 * wealth, 0.003)

    def _risk(self) -> None:
        m, wealth = self.mandate, self.wealth
        active = self.w - m.benchmark * wealth if "benchmark" in m.terms else self.w
        if self.spelling == "atoms":
            model = cx.FactorModel(m.loadings, m.factor_covariance, m.specific)
            variance, volatility = cx.variance(active, model), cx.volatility(active, model)
        else:
            factors, specific = m.root @ active, cp.multiply(np.sqrt(m.specific), active)
            if self.spelling == "helpers":
                factors = cp.Variable(len(m.root))
                self.constraints.append(factors == m.root @ active)
            variance = cp.sum_squares(factors) + cp.sum_squares(specific)
            volatility = cp.norm(cp.hstack([factors, specific]))

        # Holding the benchmark meets the limit.
        own = np.hypot(np.linalg.norm(m.root @ m.benchmark), np.sqrt(m.specific @ m.benchmark**2))
        limit = (0.012 if "benchmark" in m.terms else own) * wealth
        limit *= 30 if "slack risk" in m.terms else 1
        if m.risk == "variance penalty":
            self.costs.append((10 if "benchmark" in m.terms else 1) / wealth * variance)
        elif m.risk == "volatility penalty":
            self.costs.append(0.3 * volatility)
        elif m.risk == "volatility limit":
            self._limit(volatility, limit, 0.3)
        else:
            self._limit(variance, limit**2, 10 / wealth)
