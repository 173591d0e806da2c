"""The bookkeeping of one portfolio, a row at a time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvxport.data.checks import Array

#: A solver leaves this share of wealth where it means zero. So small a trade pays no fee, and is no
#: holding.
ROUNDING = 1e-7


class Entry(NamedTuple):
    """One row. The first four are shares of the wealth at its start; ``wealth`` is the money at its
    end.
    """

    weights: Array
    turnover: float
    cost: float
    net_return: float
    wealth: float


@dataclass
class Account:
    """``weights`` are shares of ``wealth``. The rest is cash, from which costs are paid."""

    weights: Array
    wealth: float
    rates: Array
    fees: Array
    turnover: float = 0.0
    cost: float = 0.0

    def trade_to(self, target: Array) -> None:
        sizes = np.abs(target - self.weights)
        self.turnover += sizes.sum()
        self.cost += self.rates @ sizes + self.fees @ (sizes > ROUNDING) / self.wealth
        self.weights = target

    def earn(self, returns: Array, cash_return: float) -> Entry:
        """Close the row, and let the weights drift."""
        cash = 1 - self.weights.sum() - self.cost
        net_return = self.weights @ returns + cash * cash_return - self.cost
        entry = Entry(
            self.weights, self.turnover, self.cost, net_return, self.wealth * (1 + net_return)
        )
        if entry.wealth > 0:
            self.weights = self.weights * (1 + returns) / (1 + net_return)
        self.wealth, self.turnover, self.cost = entry.wealth, 0.0, 0.0
        return entry
