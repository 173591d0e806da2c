"""A well-scaled model, and what a portfolio is worth in it, in plain NumPy."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from benchmarks.rewritings.market import Market
from benchmarks.rewritings.terms import Term

#: A weight or trade below this is not counted as one: the library may break a row such as w ≤ 0 by
#: that much.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise Σ coefficient · term + fee · (number of trades), with Σ w = budget and each term
    within its limit.
    """

    book: str
    market: Market
    objective: list[tuple[float, Term]]
    limits: list[tuple[Term, float]]
    budget: float
    low: float
    high: float
    anchor: np.ndarray  # Strictly within every convex inequality, unless the model is infeasible.
    expected: Literal["optimum", "infeasible", "unbounded"] = "optimum"
    solution: np.ndarray | None = None  # Given where the optimum is zero by construction.
    most_held: int | None = None
    min_holding: float = 0.0
    fee: float = 0.0

    @property
    def is_integer(self) -> bool:
        return self.most_held is not None or self.fee > 0

    def value(self, w: np.ndarray) -> float:
        trades = np.count_nonzero(np.abs(w - self.market.holdings) > NEGLIGIBLE)
        return (
            sum(weight * term.value(w, self.market) for weight, term in self.objective)
            + self.fee * trades
        )

    def size(self, w: np.ndarray) -> float:
        """What the objective would be if nothing in it cancelled."""
        return sum(weight * self._size_of(term, w) for weight, term in self.objective)

    def violations(self, w: np.ndarray) -> dict[str, float]:
        """By how much each constraint is broken, relative to the size of its terms."""
        gross = max(np.abs(w).sum(), 1)
        found = {
            "the budget": abs(w.sum() - self.budget) / gross,
            "the bounds": max(self.low - w.min(), w.max() - self.high),
        }
        for number, (term, limit) in enumerate(self.limits):
            found[self.limit_name(number)] = (term.value(w, self.market) - limit) / self._size_of(
                term, w
            )
        if self.most_held is not None:
            held = np.abs(w[np.abs(w) > NEGLIGIBLE])
            found["the cardinality"] = len(held) - self.most_held
            found["the minimum holding"] = np.max(self.min_holding - held, initial=0)
        return found

    def limit_name(self, number: int) -> str:
        return f"limit {number} ({self.limits[number][0].name})"

    def _size_of(self, term: Term, w: np.ndarray) -> float:
        """Returns are about one, so a term that cancels is measured against the positions that go
        into it.
        """
        return max(abs(term.value(w, self.market)), max(np.abs(w).sum(), 1) ** term.degree)

    def __str__(self) -> str:
        scenarios, assets = self.market.returns.shape
        facts = {
            f"{assets} assets x {scenarios}": True,
            "unequal odds": not self.market.equally_likely,
            "riskless": np.ptp(self.market.returns[:, 0]) == 0,
            self.book: True,
            "min " + " + ".join(term.name for _, term in self.objective): True,
            "limits on " + " & ".join(term.name for term, _ in self.limits): self.limits,
            f"at most {self.most_held} held": self.most_held,
            "minimum holding": self.min_holding,
            "fees": self.fee,
            "zero optimum": self.solution is not None,
            self.expected: self.expected != "optimum",
        }
        return ", ".join(fact for fact, holds in facts.items() if holds)
