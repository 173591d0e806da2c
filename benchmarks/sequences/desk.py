"""The state of one sequence: its books, the results so far, and the calls to the library with a
ruling on each.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import cvxport as cx
from benchmarks.rewritings.examiner import VIOLATION
from benchmarks.sequences import claims
from benchmarks.sequences.book import Book, Mandate
from benchmarks.sequences.risks import RISKS
from benchmarks.sequences.truth import read_facts
from benchmarks.trees.rulings import TIME_LIMIT, Ruling, rule_on_faults

FRONTIER_POINTS = 3


class Kept(NamedTuple):
    """A result, and what it said when it was new."""

    result: cx.Result
    value: float
    readings: list[tuple[str, cp.Expression, np.ndarray]]


class Desk:
    def __init__(self, book: Book, with_plain: bool = True) -> None:
        self.books = [book]
        self.book = book  # The one that is being worked on.
        self.mandate = book.mandates[0]  # Likewise.
        # Whether plain CVXPY may solve a deep copy, on which it can abort.
        self.with_plain = with_plain
        self.kept: list[Kept] = []
        self.positions: np.ndarray | None = None  # Those of the last solve, if it gave any.

    def turn_to(self, book: Book, mandate: Mandate) -> None:
        self.book = book
        self.mandate = mandate

    def solve(self) -> Ruling:
        return self._rule_on_solve(
            lambda problem: cx.solve(problem, time_limit=TIME_LIMIT, progress=False)
        )

    def sensitivities(self) -> Ruling:
        return self._rule_on_solve(
            lambda problem: cx.sensitivities(problem, time_limit=TIME_LIMIT).result
        )

    def frontier(self) -> Ruling:
        """Each point must be feasible, and have the risk that it reports."""
        try:
            curve = cx.frontier(*self._trade_off(), FRONTIER_POINTS, time_limit=TIME_LIMIT)
        except Exception as error:
            return self._rule_on_error(error)
        facts = read_facts(self.book, self.mandate)
        faults = []
        for result in curve.results:
            w = self._weights(result)
            faults += claims.broken_constraints(facts, w)
            if facts.goal.risk:
                reported = result.value / self.book.design.wealth ** RISKS[facts.goal.risk].degree
                risk = facts.risk(w, [])
                if abs(reported - risk) > VIOLATION * max(abs(risk), claims.LEAST_SIZE):
                    faults.append(f"its risk is {reported:.9g} where the point has {risk:.9g}")
        worst = min(curve.results, key=lambda result: result.status == "optimal")
        return rule_on_faults(worst, faults)

    def best_ratio(self) -> Ruling:
        """The point must be feasible. A refusal is not judged, since no portfolio may have a
        positive reward.
        """
        try:
            result = cx.best_ratio(*self._trade_off(), time_limit=TIME_LIMIT)
        except (cx.InputError, cx.InfeasibleError, cx.UnboundedError) as error:
            return Ruling("proven", type(error).__name__)
        except Exception as error:
            return self._rule_on_error(error)
        facts = read_facts(self.book, self.mandate)
        return rule_on_faults(result, list(claims.broken_constraints(facts, self._weights(result))))

    def changed_results(self) -> Iterator[str]:
        """What the earlier results no longer say."""
        for kept in self.kept:
            if kept.result.value != kept.value:
                yield "the value"
            for name, expression, values in kept.readings:
                if not np.array_equal(kept.result[expression], values):
                    yield name

    def _rule_on_solve(self, solve: Callable[[cp.Problem], cx.Result]) -> Ruling:
        self.positions = None
        try:
            result = solve(self.mandate.problem)
        except Exception as error:
            return self._rule_on_error(error)
        w = self.book.w
        expressions, held = {"result[w]": w}, self.book.parameters["held"]
        # A result knows only its own problem.
        if any(each is held for each in self.mandate.problem.parameters()):
            expressions["result[w - held]"] = w - held
        readings = [(name, each, np.array(result[each])) for name, each in expressions.items()]
        self.kept.append(Kept(result, result.value, readings))
        self.positions = np.array(result[w])
        # The facts are read after the solve, so that reading them cannot refresh anything that it
        # relies on.
        facts = read_facts(self.book, self.mandate)
        return claims.rule_on_result(facts, result, self.positions, self.book.design.wealth)

    def _rule_on_error(self, error: Exception) -> Ruling:
        return claims.rule_on_error(read_facts(self.book, self.mandate), error)

    def _trade_off(self) -> tuple[Any, Any, Sequence[cp.Constraint]]:
        """A reward, a risk and constraints that are made of the problem's own objects."""
        w = self.book.w
        risk = cp.sum_squares(w) if self.mandate.risk is None else self.mandate.risk
        return self.book.parameters["alpha"] @ w, risk, self.mandate.problem.constraints

    def _weights(self, result: cx.Result) -> np.ndarray:
        return np.array(result[self.book.w]) / self.book.design.wealth
