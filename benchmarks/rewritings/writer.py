"""Write a model in a style, with the library's atoms."""

import itertools
from typing import Any

import cvxpy as cp
import numpy as np

import cvxport as cx
from benchmarks.rewritings.model import Model
from benchmarks.rewritings.styles import Style
from benchmarks.rewritings.terms import GROSS, TURNOVER, Term

#: No optimal weight comes near this, so a bound that far out never binds, whatever the units of the
#: variable.
NEVER_HELD = 1e3
#: No trade in a book with bounds is larger than this share of wealth.
LARGEST_TRADE = 2.0


def objective_unit(model: Model, style: Style) -> float:
    """What a value of one in the model becomes in the written problem. It is negative for a
    maximisation.
    """
    leading = model.objective[0][1]
    return (-1 if style.negated else 1) * style.scale * leading.unit(style.wealth, style.percent)


class Written:
    """A fresh ``problem`` that shares nothing with any other, and the way back to its ``weights``."""

    def __init__(self, model: Model, style: Style) -> None:
        self.model, self.style = model, style
        self.market = model.market.in_units(style.wealth, style.percent)
        self.unit = abs(objective_unit(model, style))
        self.rows: list[cp.Constraint] = []
        self.factors = None if style.row_factors is None else itertools.cycle(style.row_factors)
        self.prices = np.ones(self.market.size) if style.prices is None else style.prices
        self.start = self.market.holdings if style.trades else np.zeros(self.market.size)

        self.variables = self._variables()
        self.amounts = (
            self.variables if style.prices is None else cp.multiply(self.prices, self.variables)
        )
        self.positions = self.start + self.amounts if style.trades else self.amounts
        self.measured = self.positions
        if style.helper:
            self.measured = cp.Variable(self.market.size)
            self._equal(self.measured, self.positions)
        self._book()
        self._needless_rows()
        objective = self._objective(self._limits() + self._switches())
        self.problem = cp.Problem(objective, self.rows)

    @property
    def weights(self) -> np.ndarray:
        return self.positions.value / self.style.wealth

    def _variables(self) -> cp.Expression:
        style, assets = self.style, self.market.size
        if style.parts:
            self.bought, self.sold = self._vector(nonneg=True), self._vector(nonneg=True)
            return self.bought - self.sold
        if not style.attributes:
            return self._vector()
        low, high = self._in_variables(self.model.low), self._in_variables(self.model.high)
        if not low.any() and np.isinf(high).all():
            return self._vector(nonneg=True)
        if style.scalars:
            return cp.hstack([cp.Variable(bounds=[low[i], high[i]]) for i in range(assets)])
        return cp.Variable(assets, bounds=[low, high])

    def _vector(self, **attributes: bool) -> cp.Expression:
        if self.style.scalars:
            return cp.hstack([cp.Variable(**attributes) for _ in range(self.market.size)])
        return cp.Variable(self.market.size, **attributes)

    def _in_variables(self, weight: float) -> np.ndarray:
        return (weight * self.style.wealth - self.start) / self.prices

    def _book(self) -> None:
        model, style = self.model, self.style
        self._equal(cp.sum(self.positions), self._number(model.budget * style.wealth))
        if style.attributes and not style.parts:
            return
        in_shares = style.prices is not None and not style.trades
        bounded = self.variables if in_shares else self.positions
        if np.isfinite(model.low):
            self._at_most(
                self._in_variables(model.low) if in_shares else model.low * style.wealth, bounded
            )
        if np.isfinite(model.high):
            self._at_most(self.positions, self._number(model.high * style.wealth))

    def _needless_rows(self) -> None:
        model, style = self.model, self.style
        if style.loose:
            loose = np.maximum(style.loose, NEVER_HELD * style.wealth / self.prices)
            self._at_most(self.variables, loose)
            self._at_most(-loose, self.variables)
        if style.loose_limit:
            term = model.objective[-1][1]
            self._at_most(self._term(term), style.loose_limit * self._unit_of(term))
        if style.redundant:
            self._equal(
                cp.sum(self.positions) / self.market.size,
                model.budget * style.wealth / self.market.size,
            )
            self._at_most(cp.sum(self.positions), (model.budget + 0.5) * style.wealth)
            if np.isfinite(model.low):
                self._at_most(2 * model.low * style.wealth, self.positions[0] + self.positions[1])
        if style.spare:
            self._at_most(cp.sum(self.positions), cp.Variable())

    def _limits(self) -> list[cp.Expression]:
        """Add the limits, and return the penalty for a soft one."""
        penalties = []
        for number, (term, limit) in enumerate(self.model.limits):
            left, right = self._term(term), self._number(limit * self._unit_of(term))
            if number > 0 or not self.style.penalty:
                self._at_most(left, right)
                continue
            if self.style.slack_penalty:
                excess = cp.Variable(nonneg=True)
                self._at_most(left, right + excess)
            else:
                excess = cp.pos(left - right)
            penalties.append(
                self._number(self.style.penalty * self.unit / self._unit_of(term)) * excess
            )
        return penalties

    def _switches(self) -> list[cp.Expression]:
        """Add the cardinality limit, or return the fees."""
        model, style = self.model, self.style
        if not model.is_integer:
            return []
        reach = style.wealth * (style.big_m or (LARGEST_TRADE if model.fee else 1))
        trades = self.amounts if style.trades else self.positions - self.market.holdings
        switched, least = trades if model.fee else self.positions, model.min_holding * style.wealth
        low = 0 if model.low == 0 and not model.fee else -reach
        if style.booleans:
            on = cp.Variable(self.market.size, boolean=True)
            self._at_most(switched, reach * on)
            self._at_most((least or low) * on, switched)
            count = cp.sum(on)
        elif model.fee:
            return [cx.fixed_cost(switched, model.fee * self.unit, (low, reach))]
        else:
            count = cx.cardinality(switched, (low, reach), min_holding=least or None)
        if model.fee:
            return [model.fee * self.unit * count]
        self._at_most(count, model.most_held)
        return []

    def _objective(self, extras: list[cp.Expression]) -> cp.Minimize | cp.Maximize:
        terms = []
        for weight, term in self.model.objective:
            coefficient = weight * self.unit / self._unit_of(term)
            terms.append(
                self._term(term)
                if coefficient == 1
                else self._number(coefficient) * self._term(term)
            )
        total = sum(terms[1:], terms[0])
        if self.style.epigraph:
            above = cp.Variable()
            self._at_most(total, above)
            total = above
        total = sum(extras, total)
        if self.style.constant:
            total = total + self.style.constant * self.unit
        return cp.Maximize(-total) if self.style.negated else cp.Minimize(total)

    def _term(self, term: Term) -> cp.Expression:
        if self.style.parts and term is (TURNOVER if self.style.trades else GROSS):
            return self.prices @ (self.bought + self.sold)
        return term.atom(self.measured if term.of_returns else self.positions, self.market)

    def _unit_of(self, term: Term) -> float:
        return term.unit(self.style.wealth, self.style.percent)

    def _number(self, value: float) -> Any:
        return (
            cp.Parameter(value=value, nonneg=bool(value >= 0)) if self.style.parameters else value
        )

    def _at_most(self, left: Any, right: Any) -> None:
        self.rows += [small <= large for small, large in self._copies(left, right)]

    def _equal(self, left: Any, right: Any) -> None:
        if self.style.inequalities:
            self._at_most(left, right)
            self._at_most(right, left)
        else:
            self.rows += [one == other for one, other in self._copies(left, right)]

    def _copies(self, left: Any, right: Any) -> list[tuple[Any, Any]]:
        """The two sides of a row, for each time that it is written."""
        if self.style.moved:
            left, right = left - right, 0
        count = 2 if self.style.duplicated else 1
        if self.factors is None:
            return [(left, right)] * count
        return [
            (factor * left, factor * right)
            for factor in map(float, itertools.islice(self.factors, count))
        ]
