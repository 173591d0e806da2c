"""The problem that the flags describe."""

import inspect
import math
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import pandas as pd

import cvxport as cx
from cvxport.cli.inputs import Market, portfolio_from, wealth_of
from cvxport.cli.messages import tell
from cvxport.cli.options import RISKS, Limits, Risk
from cvxport.data.checks import confidence_level, number, one_of, whole_number
from cvxport.files.holdings.checks import TOTAL_ROUNDING

#: No trade costs this share of all wealth, so beside holdings in fractions such a fee is meant as money.
LARGE_FEE = 0.05


class Model(NamedTuple):
    """Weights are shares of the present wealth. Costs count as a sure loss: they add to risk and reduce return."""

    w: cx.Weights
    risk: cp.Expression
    reward: cp.Expression
    constraints: list[cp.Constraint]
    holdings: pd.Series | None
    cost: cp.Expression

    @property
    def problem(self) -> cp.Problem:
        return cp.Problem(cp.Minimize(self.risk), self.constraints)


def measure_for(flags: Risk, scenarios: cx.Scenarios) -> Callable[[cp.Expression], cp.Expression]:
    names = {full.replace("_", "-"): full for full in RISKS.values()} | RISKS
    spelled = flags.risk.lower().replace("_", "-")
    function = getattr(cx, names[spelled if spelled in names else one_of(spelled, "--risk", RISKS)])
    confidence = confidence_level(flags.confidence)
    settings = {"confidence": confidence} if "confidence" in inspect.signature(function).parameters else {}
    return lambda w: function(w, scenarios, **settings)


def model_for(market: Market, measure: Risk, limits: Limits, holdings: pd.Series | None = None) -> Model:
    scenarios = market.scenarios
    w = cx.Weights(scenarios.assets)
    risk, reward = measure_for(measure, scenarios)(w), cx.expected_return(w, scenarios)
    if holdings is None and limits.holdings is not None:
        holdings = portfolio_from(limits.holdings, market)
    cost = _trading_cost(w, holdings, limits)
    if cost.variables():
        if measure.risk.lower().endswith("variance"):
            raise cx.InputError("a cost cannot be added to a squared return; use --risk volatility or semideviation")
        risk, reward = risk + cost, reward - cost

    constraints = {"fully invested": cp.sum(w) == 1, "long only": w >= 0}
    if limits.min_return is not None:
        constraints["--min-return"] = reward >= number(limits.min_return, "--min-return")
    if limits.max_weight is not None:
        constraints["--max-weight"] = w <= number(limits.max_weight, "--max-weight", 0, 1)
    if limits.max_assets is not None or limits.min_holding is not None:
        least = None if limits.min_holding is None else number(limits.min_holding, "--min-holding", 0, 1)
        most = w.size if limits.max_assets is None else whole_number(limits.max_assets, "--max-assets")
        flags = ["--max-assets"] * (limits.max_assets is not None) + ["--min-holding"] * (least is not None)
        constraints[" and ".join(flags)] = cx.cardinality(w, (0, 1), min_holding=least) <= most
    return Model(w, risk, reward, [each.set_label(label) for label, each in constraints.items()], holdings, cost)


def _trading_cost(w: cx.Weights, holdings: pd.Series | None, limits: Limits) -> cp.Expression:
    rate, fee, cost = number(limits.cost, "--cost", 0, 1), number(limits.fee, "--fee", 0), cp.Constant(0.0)
    if holdings is None:
        if rate or fee:
            raise cx.InputError("--cost and --fee are paid on trades, so they need --holdings")
        return cost
    if not (wealth := wealth_of(holdings)) > 0:
        raise cx.InputError(f"the holdings add up to {wealth:g}, so there is nothing to invest")
    if fee >= LARGE_FEE and math.isclose(wealth, 1, abs_tol=TOTAL_ROUNDING):
        tell("warning", f"the holdings are fractions, so --fee {fee:g} is {fee:.0%} of all wealth; give them in money")
    trades = w - holdings / wealth
    if rate:
        cost = cost + cx.linear_cost(trades, rate)
    if fee:
        cost = cost + cx.fixed_cost(trades, fee / wealth, bounds=(-holdings / wealth, 1 - holdings / wealth))
    return cost
