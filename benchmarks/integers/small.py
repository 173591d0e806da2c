"""Seeded problems of 5 to 9 assets that mix everything that is on or off, each with its optimum by
enumeration.
"""

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import cvxport as cx
from benchmarks.rewritings.market import Market, draw_market
from benchmarks.rewritings.reference import ATTEMPTS
from benchmarks.rewritings.terms import MEASURES, Term

FEATURES = ("cardinality", "groups", "minimum", "fees", "discounts", "lots", "booleans")
#: A draw with more cases than this to enumerate is drawn again: convex programs, and then
#: portfolios of whole lots.
MOST_PROGRAMS, MOST_PORTFOLIOS = 160, 2000
HIGH, LEAST, FEE, LEAST_INVESTED = 0.7, 0.15, 0.03, 0.9
#: Trades pay the first rate up to the corner, and the second beyond.
CORNER, RATES = 0.2, (0.3, 0.05)
#: The user's booleans: assets 0 and 1 exclude each other, and asset 2 costs this and needs this
#: much of asset 3.
ENTRY_COST, COMPANION = 0.02, 0.1


@dataclass(frozen=True, eq=False)
class Small:
    """With a ``limit`` on the risk, the objective is the mean loss. ``lots`` are the weights of one
    lot of each.
    """

    features: frozenset[str]
    term: Term
    market: Market
    holdings: np.ndarray
    low: float
    most: int
    limit: float | None
    lots: np.ndarray

    def __str__(self) -> str:
        place = "objective" if self.limit is None else "limit"
        features = ", ".join(sorted(self.features))
        return f"{self.term.name} as {place}, {self.market.size} assets from {self.low}, {features}"

    def __contains__(self, feature: str) -> bool:
        return feature in self.features

    @property
    def groups(self) -> np.ndarray:
        return np.arange(self.market.size) % 4

    def build(self) -> tuple[cp.Problem, cp.Expression]:
        """As a user of the library would write it."""
        size, bounds, least = (
            self.market.size,
            (self.low, HIGH),
            LEAST if "minimum" in self else None,
        )
        w = (
            cp.multiply(self.lots, cp.Variable(size, integer=True))
            if "lots" in self
            else cp.Variable(size)
        )
        rows = [cp.sum(w) <= 1, cp.sum(w) >= LEAST_INVESTED] if "lots" in self else [cp.sum(w) == 1]
        rows += [w >= self.low, w <= HIGH]
        objective = self.term.atom(w, self.market)
        if self.limit is not None:
            objective, rows = -self.market.mean @ w, [*rows, objective <= self.limit]
        if "cardinality" in self or least:
            rows.append(
                cx.cardinality(w, bounds, min_holding=least)
                <= (self.most if "cardinality" in self else size)
            )
        if "groups" in self:
            rows.append(cx.cardinality(w, bounds, groups=self.groups) <= 2)
        if "fees" in self:
            objective += cx.fixed_cost(w - self.holdings, FEE, (-2, 2))
        if "discounts" in self:
            objective += cx.piecewise_cost(w - self.holdings, [CORNER], RATES, bounds=(-2, 2))
        if "booleans" in self:
            on = cp.Variable(3, boolean=True)
            rows += [w[:3] <= HIGH * on, w[:3] >= self.low * on, on[0] + on[1] <= 1]
            rows.append(w[3] >= self.low + (COMPANION - self.low) * on[2])
            objective += ENTRY_COST * on[2]
        return cp.Problem(cp.Minimize(objective), rows), w

    def value(self, w: np.ndarray, error: float) -> float:
        """The objective from the definitions, in NumPy; infinite if w breaks a constraint by more
        than the error.
        """
        held, trades = np.abs(w) > 1e-11, np.abs(w - self.holdings)
        excesses = [
            w.sum() - 1,
            (LEAST_INVESTED if "lots" in self else 1) - w.sum(),
            w.max() - HIGH,
            self.low - w.min(),
        ]
        excesses += [LEAST - np.abs(w[held]).min(initial=1)] * ("minimum" in self)
        excesses += [COMPANION - w[3]] * bool("booleans" in self and held[2])
        if max(excesses) > error or not self._allows(held):
            return np.inf
        value = self.term.value(w, self.market)
        if self.limit is not None:
            value = (
                -self.market.mean @ w if value <= self.limit + error * abs(self.limit) else np.inf
            )
        value += ("fees" in self) * FEE * np.count_nonzero(trades > 1e-11)
        value += ("discounts" in self) * (
            RATES[0] * trades - (RATES[0] - RATES[1]) * (trades - CORNER).clip(0)
        ).sum()
        return float(value + ("booleans" in self) * ENTRY_COST * held[2])

    def _allows(self, held: np.ndarray) -> bool:
        return not (
            ("cardinality" in self and held.sum() > self.most)
            or ("groups" in self and len(set(self.groups[held])) > 2)
            or ("booleans" in self and held[0] and held[1])
        )

    def cases(self) -> Iterator[np.ndarray]:
        """Every choice of a (low, high, rate of cost) for each asset, within which the problem is
        convex.
        """
        for case in map(np.array, itertools.product(*map(self._choices, range(self.market.size)))):
            held = case[:, :2].any(axis=1)
            if case[:, 0].sum() <= 1 and case[:, 1].sum() >= LEAST_INVESTED and self._allows(held):
                if "booleans" in self and held[2] and "lots" not in self:
                    case[3, 0] = max(case[3, 0], COMPANION)
                if (case[:, 0] <= case[:, 1]).all():
                    yield case

    def _choices(self, asset: int) -> list[tuple[float, float, float]]:
        lot, holding = self.lots[asset], self.holdings[asset]
        if "lots" in self:
            return [
                (k * lot, k * lot, 0.0) for k in range(int(self.low / lot), int(HIGH / lot) + 1)
            ]
        sides = (
            [(LEAST, HIGH), (self.low, -LEAST)][: 1 + (self.low < 0)]
            if "minimum" in self
            else [(self.low, HIGH)]
        )
        is_counted = self.features & {"cardinality", "groups", "minimum"} or (
            "booleans" in self and asset < 3
        )
        points = {0.0} if is_counted else set()
        points |= {holding} if "fees" in self else set()
        rates = RATES if "discounts" in self else (0.0,)
        return [(point, point, 0.0) for point in points] + [
            (*side, rate) for side in sides for rate in rates
        ]

    def is_enumerable(self) -> bool:
        most = MOST_PORTFOLIOS if "lots" in self else MOST_PROGRAMS
        if (
            np.prod([len(self._choices(asset)) for asset in range(self.market.size)])
            > 12 * MOST_PORTFOLIOS
        ):
            return False
        return len(list(itertools.islice(self.cases(), most + 1))) <= most

    def optimum(self) -> float:
        """The least value of a point that NumPy accepts. No true bound is above it."""
        if "lots" in self:
            return min((self.value(case[:, 0], 1e-12) for case in self.cases()), default=np.inf)
        size, best = self.market.size, np.inf
        w, low, high, rates = (
            cp.Variable(size),
            cp.Parameter(size),
            cp.Parameter(size),
            cp.Parameter(size, nonneg=True),
        )
        rows = [cp.sum(w) == 1, w >= low, w <= high]
        objective = self.term.by_hand(w, self.market, rows)
        if self.limit is not None:
            objective, rows = -self.market.mean @ w, [*rows, objective <= self.limit]
        problem = cp.Problem(cp.Minimize(objective + rates @ cp.abs(w - self.holdings)), rows)
        for low.value, high.value, rates.value in (case.T for case in self.cases()):
            for solver, settings in ATTEMPTS[:3]:
                try:
                    with warnings.catch_warnings(action="ignore"):
                        problem.solve(solver, **settings)
                except cp.SolverError:
                    continue
                found = (
                    np.inf
                    if w.value is None
                    else self.value(np.clip(w.value, low.value, high.value), 1e-8)
                )
                best = min(best, found)
                if found < np.inf or problem.status == cp.INFEASIBLE:
                    break
        return best


def small(seed: int) -> Small:
    """The measures come in rotation, and so does one of the features. Up to two more are drawn."""
    random, term = np.random.default_rng(seed), MEASURES[seed % len(MEASURES)]
    while True:
        size = int(random.integers(5, min(term.most_assets, 9) + 1))
        # A drawdown's rows have no probabilities.
        unequal = random.random() < 0.3 and "summed" not in term.name
        market = draw_market(
            random, size, int(random.integers(20, 60)), 1, unequal=unequal, riskless=False
        )
        features = frozenset(
            {
                FEATURES[seed // len(MEASURES) % len(FEATURES)],
                *map(str, random.choice(FEATURES, random.integers(3))),
            }
        )
        lots, holdings = random.uniform(0.15, 0.3, size), np.zeros(size)
        holdings[-2:] = 2 * lots[-2:]
        limit = (
            term.value(np.full(size, 1 / size), market) * random.uniform(1, 2)
            if random.random() < 0.25
            else None
        )
        low, most = -0.3 * (random.random() < 0.25) + 0.0, int(random.integers(2, 5))
        if (
            drawn := Small(features, term, market, holdings, low, most, limit, lots)
        ).is_enumerable():
            return drawn
