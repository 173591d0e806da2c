"""Random scenarios, and the inputs that the terms of a model are computed from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import cvxport as cx


@dataclass(frozen=True, eq=False)
class Market:
    """As drawn, returns are in percent and wealth is one, so that every risk is of order one."""

    returns: np.ndarray
    probabilities: np.ndarray
    confidence: float
    holdings: np.ndarray
    benchmark: np.ndarray
    # The gain below which an outcome is a shortfall, for the measures that take one.
    target: float = 0.2
    wealth: float = 1.0
    percent: float = 1.0  # How a return of 1% is written.

    @property
    def size(self) -> int:
        return self.returns.shape[1]

    @property
    def equally_likely(self) -> bool:
        return np.ptp(self.probabilities) == 0

    @cached_property
    def mean(self) -> np.ndarray:
        return self.probabilities @ self.returns

    @cached_property
    def centred(self) -> np.ndarray:
        return self.returns - self.mean

    @cached_property
    def root(self) -> np.ndarray:
        """A square matrix with rootᵀ root equal to the covariance."""
        return np.linalg.qr(np.sqrt(self.probabilities)[:, None] * self.centred, mode="r")

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.root.T @ self.root

    @cached_property
    def volatilities(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())

    @cached_property
    def scenarios(self) -> cx.Scenarios:
        return cx.Scenarios(self.returns, None if self.equally_likely else self.probabilities)

    def in_units(self, wealth: float, percent: float) -> "Market":
        """A fresh copy, in which the whole portfolio is ``wealth`` and a return of 1% is
        ``percent``.
        """
        return replace(
            self,
            returns=percent * self.returns,
            holdings=wealth * self.holdings,
            benchmark=wealth * self.benchmark,
            target=wealth * percent * self.target,
            wealth=wealth,
            percent=percent,
        )


def draw_market(
    random: np.random.Generator,
    assets: int,
    scenarios: int,
    budget: float,
    *,
    unequal: bool,
    riskless: bool,
) -> Market:
    """Fat tails and one common factor. The holdings meet the budget only within rounding."""
    shocks = random.standard_t(4, (scenarios, assets)) + 0.5 * random.standard_t(4, (scenarios, 1))
    returns = (shocks + 0.08) * random.uniform(0.4, 1.5, assets)
    if riskless:
        returns[:, 0] = random.choice([0, 0.01])
    odds = random.uniform(0.2, 1.8, scenarios) if unequal else np.ones(scenarios)
    holdings, benchmark = random.dirichlet(np.full(assets, 5), 2)
    if budget == 0:
        holdings = holdings - holdings.mean()
    elif random.random() < 0.5:
        holdings = np.full(assets, 1 / assets)
    return Market(
        returns,
        odds / odds.sum(),
        float(random.choice([0.8, 0.9, 0.95, 0.99])),
        holdings,
        benchmark,
    )
