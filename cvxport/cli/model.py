"""The problem that the flags describe."""

import math
from typing import NamedTuple

import cvxpy as cp
import pandas as pd

import cvxport as cx
from cvxport.cli.inputs import Market, portfolio_from, wealth_of
from cvxport.cli.mandate import Mandate, mandate_for, position_limits, weight_range
from cvxport.cli.messages import tell
from cvxport.cli.options import Limits, Risk
from cvxport.cli.risks import is_a_power, measure_for, refuse_idle_flags
from cvxport.data.checks import number, whole_number
from cvxport.files.holdings.checks import TOTAL_ROUNDING

#: No trade costs this share of all wealth, so beside holdings in fractions such a fee is meant as
#: money.
LARGE_FEE = 0.05


class Model(NamedTuple):
    """Weights are shares of the present wealth. Costs count as a sure loss: they cut return, and
    add to least risk.
    """

    w: cx.Weights
    risk: cp.Expression
    reward: cp.Expression
    constraints: list[cp.Constraint]
    holdings: pd.Series | None
    cost: cp.Expression
    mandate: Mandate

    @property
    def problem(self) -> cp.Problem:
        return cp.Problem(cp.Minimize(self.risk), self.constraints)


def model_for(
    market: Market,
    measure: Risk,
    limits: Limits,
    holdings: pd.Series | None = None,
    *,
    objective: str = "least-risk",
    mandate: Mandate | None = None,
) -> Model:
    refuse_idle_flags(measure)
    mandate = mandate or mandate_for(market, measure, limits)
    scenarios = market.scenarios
    w = cx.Weights(scenarios.assets)
    active = mandate.active(w)
    risk, reward = measure_for(measure, scenarios)(active), cx.expected_return(active, scenarios)
    if holdings is None and limits.holdings is not None:
        holdings = portfolio_from(limits.holdings, market)
    cost = _trading_cost(w, holdings, limits)
    if cost.variables():
        reward = reward - cost
    if cost.variables() and objective == "least-risk":
        if is_a_power(measure):
            raise cx.InputError(
                "a cost cannot be added to a squared return; use --risk volatility or semideviation"
            )
        risk = risk + cost

    bounds = weight_range(limits, w.size)
    constraints = {
        "fully invested" if limits.budget == 1 else "--budget": cp.sum(w) == limits.budget
    }
    if limits.min_return is not None:
        constraints["--min-return"] = reward >= number(limits.min_return, "--min-return")
    if limits.max_assets is not None or limits.min_holding is not None:
        least = (
            None
            if limits.min_holding is None
            else number(limits.min_holding, "--min-holding", 0, 1)
        )
        most = (
            w.size if limits.max_assets is None else whole_number(limits.max_assets, "--max-assets")
        )
        flags = ["--max-assets"] * (limits.max_assets is not None) + ["--min-holding"] * (
            least is not None
        )
        constraints[" and ".join(flags)] = cx.cardinality(w, bounds, min_holding=least) <= most
    budget, *others = (each.set_label(label) for label, each in constraints.items())
    return Model(
        w,
        risk,
        reward,
        [budget, *position_limits(w, limits, mandate), *others],
        holdings,
        cost,
        mandate,
    )


def _trading_cost(w: cx.Weights, holdings: pd.Series | None, limits: Limits) -> cp.Expression:
    rate, fee, cost = (
        number(limits.cost, "--cost", 0, 1),
        number(limits.fee, "--fee", 0),
        cp.Constant(0.0),
    )
    if holdings is None:
        if rate or fee:
            raise cx.InputError("--cost and --fee are paid on trades, so they need --holdings")
        return cost
    if not (wealth := wealth_of(holdings)) > 0:
        raise cx.InputError(f"the holdings add up to {wealth:g}, so there is nothing to invest")
    if fee >= LARGE_FEE and math.isclose(wealth, 1, abs_tol=TOTAL_ROUNDING):
        tell(
            "warning",
            f"the holdings are fractions, so --fee {fee:g} is {fee:.0%} of all wealth; give them in"
            " money",
        )
    trades = w - holdings / wealth
    if rate:
        cost = cost + cx.linear_cost(trades, rate)
    if fee:
        low, high = weight_range(limits, w.size)
        cost = cost + cx.fixed_cost(
            trades, fee / wealth, bounds=(low - holdings / wealth, high - holdings / wealth)
        )
    return cost
