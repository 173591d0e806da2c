"""The long-lived problems, with the data and parameters that their user holds.

Each problem is, in money or in weights,

    minimise    fees · w + aversion · risk(w) − alpha · w + rate · |w − held|₁
    subject to  sum(w) = budget,  low ≤ w ≤ high,  w ≤ caps,  exposures · w ≤ limits,  |w − held|₁ ≤ most_turnover.

A problem with no risk has only the fees in its objective, so that the rules of signs apply to it.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

import cvxport as cx
from benchmarks.sequences.risks import RISKS

FACTOR_EXPOSURES = 2


@dataclass(frozen=True)
class Goal:
    """What tells one problem of a book from another."""

    risk: str | None  # A key of RISKS.
    maximises: bool  # Whether it is written as the maximum of minus the cost.
    limits_turnover: bool


@dataclass(frozen=True)
class Design:
    """How the problems are written."""

    assets: int
    scenarios: int
    wealth: float  # 1 for weights.
    variable: str  # "Variable" or "Weights".
    bounds: str  # "constraint" for w >= 0, or the variable's attribute "nonneg" or "bounds".
    trades: str  # "variable" for w == held + trades, or else "norm1" or "turnover" of w and held.
    returns: str  # "array" or "DataFrame".
    exposures: str  # "DataFrame", "csr_array" or "csc_array".
    # Whether two problems have the same constraint objects, as well as the same variables.
    shares_constraints: bool
    goals: tuple[Goal, ...]


@dataclass
class Mandate:
    """One problem, and those of its expressions from which its present data are read."""

    goal: Goal
    problem: cp.Problem
    risk: cp.Expression | None
    fees: cp.Expression
    caps: cp.Constraint
    exposures: cp.Expression


class Book:
    """It can be copied and pickled as a whole, which keeps the links between the problems and their
    parts.
    """

    def __init__(self, design: Design, random: np.random.Generator) -> None:
        self.design = design
        self.is_copy = False
        self._draw_data(random)
        self._make_variables()
        self.parameters = {
            "held": cp.Parameter(design.assets),
            "alpha": cp.Parameter(design.assets),
            "limits": cp.Parameter(FACTOR_EXPOSURES),
            "budget": cp.Parameter(),
            "aversion": cp.Parameter(nonneg=True),
            "rate": cp.Parameter(nonneg=True),
            "most_turnover": cp.Parameter(nonneg=True),
        }
        for name, parameter in self.parameters.items():
            parameter.value = self.typical(name, random)
        self.mandates = []
        parts = None
        for goal in design.goals:
            if parts is None or not design.shares_constraints:
                parts = self._constraints()
            self.mandates.append(self._mandate(goal, *parts))

    def typical(self, name: str, random: np.random.Generator) -> np.ndarray | float:
        """A new value for a parameter, with which the problems are most often feasible."""
        assets = self.design.assets
        wealth = self.design.wealth
        return {
            "held": wealth * random.dirichlet(np.full(assets, 8.0)),
            "alpha": random.normal(0.002, 0.003, assets),
            "limits": wealth * (self.even_exposures + random.uniform(0.01, 0.1, FACTOR_EXPOSURES)),
            "budget": wealth * random.choice([1.0, 1.0, 0.95]),
            "aversion": 10 ** random.uniform(-1, 1),
            "rate": random.uniform(0.0002, 0.003),
            "most_turnover": wealth * random.uniform(0.4, 1),
        }[name]

    def _draw_data(self, random: np.random.Generator) -> None:
        design = self.design
        names = [f"A{each}" for each in range(design.assets)]
        returns = random.normal(0.001, 0.015, (design.scenarios, design.assets))
        returns += random.normal(0, 0.01, (design.scenarios, 1))
        self.returns = (
            pd.DataFrame(returns, columns=names) if design.returns == "DataFrame" else returns
        )
        self.past_returns = [returns.copy()]  # Every state that the returns have been in.
        self.fees = pd.Series(random.uniform(0.0005, 0.003, design.assets), names)
        self.caps = pd.Series(
            design.wealth * random.uniform(1.5, 3, design.assets) / design.assets, names
        )
        self.low = design.wealth * random.uniform(0.01, 0.3, design.assets) / design.assets
        self.high = design.wealth * random.uniform(1.5, 3, design.assets) / design.assets
        shape = (FACTOR_EXPOSURES, design.assets)
        exposures = random.uniform(0, 1, shape) * (random.random(shape) < 0.5)
        self.even_exposures = exposures.mean(axis=1)  # Those of equal weights, before any edit.
        if design.exposures == "DataFrame":
            self.exposures = pd.DataFrame(exposures, columns=names)
        else:
            self.exposures = getattr(sp, design.exposures)(exposures)

    def _make_variables(self) -> None:
        design = self.design
        attributes = {
            "constraint": {},
            "nonneg": {"nonneg": True},
            "bounds": {"bounds": [self.low, self.high]},
        }
        if design.variable == "Weights":
            self.w = cx.Weights(self.fees.index, **attributes[design.bounds])
        else:
            self.w = cp.Variable(design.assets, **attributes[design.bounds])
        self.trades = cp.Variable(design.assets)

    def _constraints(self) -> tuple[list[cp.Constraint], cp.Constraint, cp.Expression]:
        w = self.w
        caps = w <= self.caps
        exposures = cp.matmul(self.exposures, w)
        constraints = [
            cp.sum(w) == self.parameters["budget"],
            caps,
            exposures <= self.parameters["limits"],
        ]
        if self.design.bounds == "constraint":
            constraints.append(w >= 0)
        if self.design.trades == "variable":
            constraints.append(w == self.parameters["held"] + self.trades)
        return constraints, caps, exposures

    def _turnover(self) -> cp.Expression:
        if self.design.trades == "turnover":
            return cx.turnover(self.w, self.parameters["held"])
        return cp.norm1(
            self.trades if self.design.trades == "variable" else self.w - self.parameters["held"]
        )

    def _mandate(
        self,
        goal: Goal,
        constraints: list[cp.Constraint],
        caps: cp.Constraint,
        exposures: cp.Expression,
    ) -> Mandate:
        fees = self.w @ self.fees
        cost = fees
        risk = None
        if goal.risk:
            risk = RISKS[goal.risk].written(self.w, self.returns)
            in_money = risk / self.design.wealth if RISKS[goal.risk].degree == 2 else risk
            cost = cost + self.parameters["aversion"] * in_money - self.parameters["alpha"] @ self.w
            cost = cost + self.parameters["rate"] * self._turnover()
        if goal.limits_turnover:
            constraints = [*constraints, self._turnover() <= self.parameters["most_turnover"]]
        problem = cp.Problem(
            cp.Maximize(-cost) if goal.maximises else cp.Minimize(cost), constraints
        )
        return Mandate(goal, problem, risk, fees, caps, exposures)
