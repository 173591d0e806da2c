"""What a problem says at present, as plain arrays in weights; and its answer by a fresh model
written by hand.

Some inputs are copied when an expression is made, and others are shared with it. So the data are
read from the problem's own expressions, and never from the objects that were edited.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from benchmarks.rewritings import formulas as f
from benchmarks.rewritings.reference import ATTEMPTS, SOLVER_ERROR
from benchmarks.sequences.book import Book, Goal, Mandate
from benchmarks.sequences.risks import RISKS
from benchmarks.trees.rivals import dense

#: The hand-written objective is multiplied by this, which brings it near one for the solver.
OBJECTIVE_SCALE = 100.0
#: A risk's own value must be this near to its definition, as a share, to show which returns it
#: holds.
SAME_RISK = 1e-7


class MixedDataError(Exception):
    """A risk's value fits no state that the returns have been in, as when it keeps an old mean of
    new returns.
    """


@dataclass(frozen=True)
class Facts:
    goal: Goal
    returns: np.ndarray | None
    fees: np.ndarray
    low: np.ndarray
    high: np.ndarray
    caps: np.ndarray
    exposures: np.ndarray
    held: np.ndarray
    alpha: np.ndarray
    limits: np.ndarray
    budget: float
    aversion: float
    rate: float
    most_turnover: float

    def risk(self, w: Any, rows: list[cp.Constraint]) -> Any:
        return RISKS[self.goal.risk].by_hand(w, self.returns, rows)

    def terms(self, w: Any, rows: list[cp.Constraint]) -> list[Any]:
        """The terms of the cost, of numbers or of a variable. The latter may add constraints to
        ``rows``.
        """
        if self.goal.risk is None:
            return [self.fees @ w]
        return [
            self.fees @ w,
            self.aversion * self.risk(w, rows),
            -self.alpha @ w,
            self.rate * self._turnover(w),
        ]

    def inequalities(self, w: Any) -> dict[str, Any]:
        """Expressions that must not be positive, by name."""
        excesses = {
            "the lower bounds": self.low - w,
            "the upper bounds": w - self.high,
            "the caps": w - self.caps,
            "the limits on exposure": self.exposures @ w - self.limits,
        }
        if self.goal.limits_turnover:
            excesses["the limit on turnover"] = self._turnover(w) - self.most_turnover
        return excesses

    def violations(self, w: np.ndarray) -> dict[str, float]:
        excesses = {name: float(np.max(excess)) for name, excess in self.inequalities(w).items()}
        return {"the budget": abs(w.sum() - self.budget), **excesses}

    def _turnover(self, w: Any) -> Any:
        return f.absolute(w - self.held).sum()


class Reference(NamedTuple):
    status: str  # "optimal", "infeasible", or "unknown" if the solver was not sure of either.
    weights: np.ndarray | None = None


def read_facts(book: Book, mandate: Mandate) -> Facts:
    wealth = book.design.wealth
    low = np.zeros(book.design.assets)
    high = np.full(book.design.assets, 100 * wealth)  # Far beyond any cap.
    if book.design.bounds == "bounds":
        low, high = book.w.attributes["bounds"]
    given = {
        name: np.array(parameter.value, dtype=float) for name, parameter in book.parameters.items()
    }
    return Facts(
        goal=mandate.goal,
        returns=_returns_held(book, mandate) if mandate.goal.risk else None,
        fees=_constant_in(mandate.fees),
        low=low / wealth,
        high=high / wealth,
        caps=_constant_in(mandate.caps) / wealth,
        exposures=_constant_in(mandate.exposures),
        held=given["held"] / wealth,
        alpha=given["alpha"],
        limits=given["limits"] / wealth,
        budget=float(given["budget"]) / wealth,
        aversion=float(given["aversion"]),
        rate=float(given["rate"]),
        most_turnover=float(given["most_turnover"]) / wealth,
    )


def _constant_in(expression: cp.Expression | cp.Constraint) -> np.ndarray:
    (constant,) = expression.constants()
    return dense(constant.value).copy()


def _returns_held(book: Book, mandate: Mandate) -> np.ndarray:
    """The state of the returns on which the risk's definition agrees with its expression, at one
    uneven point.
    """
    probe = np.sqrt(np.arange(1.0, book.design.assets + 1))
    kept = book.w.value
    book.w.save_value(probe)  # Unlike an assignment, this does not check the variable's bounds.
    try:
        said = float(mandate.risk.value)
    finally:
        book.w.save_value(kept)
    by_hand = RISKS[mandate.goal.risk].by_hand
    for returns in reversed(book.past_returns):
        if abs(by_hand(probe, returns, []) - said) <= SAME_RISK * abs(said):
            return returns
    raise MixedDataError(
        f"the value of the {mandate.goal.risk} fits neither the present returns nor any earlier"
        " ones"
    )


def solve_by_hand(facts: Facts, margin: float = 0.0) -> Reference:
    """A point counts only if the status is exactly "optimal" and NumPy agrees. ``margin`` tightens
    each inequality.
    """
    w = cp.Variable(len(facts.fees))
    rows = [
        cp.sum(w) == facts.budget,
        *(excess <= -margin for excess in facts.inequalities(w).values()),
    ]
    cost = sum(facts.terms(w, rows))
    problem = cp.Problem(cp.Minimize(OBJECTIVE_SCALE * cost), rows)
    for solver, settings in ATTEMPTS:
        try:
            problem.solve(solver, warm_start=False, **settings)
        except cp.SolverError:
            continue
        if problem.status == cp.INFEASIBLE:
            return Reference("infeasible")
        if problem.status == cp.OPTIMAL and max(facts.violations(w.value).values()) <= SOLVER_ERROR:
            return Reference("optimal", w.value)
    return Reference("unknown")
