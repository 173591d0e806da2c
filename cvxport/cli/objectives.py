"""What is sought: least risk, the best ratio, utility, growth or parity."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxport as cx
from cvxport.cli.inputs import Market
from cvxport.cli.mandate import Mandate, may_short, position_limits
from cvxport.cli.model import Model
from cvxport.cli.options import OBJECTIVES, Goal, Limits, Risk
from cvxport.cli.risks import measure_for
from cvxport.data.checks import number, one_of

#: These take several solves, so they have no one problem to give to a method.
_SEARCHES = ("best-ratio", "parity")
_UTILITIES = ("utility", "exponential-utility")


class Answer(NamedTuple):
    """Parity has no one objective, and so no ``result``. It raises unless each of its solves is
    proven.
    """

    weights: pd.Series
    result: cx.Result | None

    def value_of(self, expression: cp.Expression) -> float:
        return float(expression.value if self.result is None else self.result[expression])


def check_goal(
    goal: Goal, measure: Risk, limits: Limits, method: str = "auto", closest_to: Any = None
) -> None:
    """Refuse a flag that the objective needs and lacks, or would have to ignore."""
    objective = one_of(goal.objective, "--objective", OBJECTIVES)
    if objective in _UTILITIES and goal.risk_aversion is None:
        raise cx.InputError(f"--objective {objective} needs --risk-aversion")
    if goal.risk_aversion is not None and not number(goal.risk_aversion, "--risk-aversion") > 0:
        raise cx.InputError(f"--risk-aversion must be positive, not {goal.risk_aversion:g}")
    number(goal.riskless_rate or 0.0, "--riskless-rate")
    idle = {
        "--risk-aversion": goal.risk_aversion is not None and objective not in _UTILITIES,
        "--riskless-rate": goal.riskless_rate is not None and objective != "best-ratio",
        "--method": method != "auto" and objective in _SEARCHES,
        "--closest-to": closest_to is not None and objective != "least-risk",
        "--benchmark": measure.benchmark is not None and objective in ("growth", "parity"),
    }
    if objective == "parity":
        names = ("max_assets", "min_holding", "time_limit")
        idle |= {f"--{name.replace('_', '-')}": getattr(limits, name) is not None for name in names}
        idle |= {"short positions": may_short(limits), "--budget": limits.budget != 1}
    if given := [flag for flag, is_idle in idle.items() if is_idle]:
        raise cx.InputError(f"--objective {objective} does not go with {' or '.join(given)}")


def problem_for(model: Model, goal: Goal, market: Market) -> cp.Problem:
    """Costs are taken from the reward, once."""
    if goal.objective in _SEARCHES:
        raise cx.InputError(
            f"--objective {goal.objective} takes several solves, so there are no methods to compare"
        )
    if goal.objective == "least-risk":
        return model.problem
    aversion = goal.risk_aversion or 0.0
    if goal.objective == "growth":
        worth = cx.log_growth(model.w, market.scenarios) - model.cost
    elif goal.objective == "utility":
        worth = model.reward - aversion * model.risk
    else:
        worth = (
            -cx.entropic_risk(model.mandate.active(model.w), market.scenarios, aversion)
            - model.cost
        )
    return cp.Problem(cp.Maximize(worth), model.constraints)


def answer_for(
    model: Model, goal: Goal, market: Market, measure: Risk, limits: Limits, method: str
) -> Answer:
    if goal.objective == "parity":
        weights = _parity(market, measure, limits, model.mandate)
        model.w.value = weights.to_numpy()
        return Answer(weights, None)
    if goal.objective == "best-ratio":
        # The rate is paid on the money that is invested, beyond any benchmark's.
        rate = (goal.riskless_rate or 0.0) * (limits.budget - (measure.benchmark is not None))
        reward = model.reward - rate if rate else model.reward
        result = cx.best_ratio(reward, model.risk, model.constraints, time_limit=limits.time_limit)
    else:
        result = cx.solve(problem_for(model, goal, market), method, time_limit=limits.time_limit)
    return Answer(result[model.w], result)


def risk_shares(weights: pd.Series, market: Market, measure: Risk) -> pd.Series:
    contributions = cx.risk_contributions(measure_for(measure, market.scenarios), weights)
    return contributions / (contributions.sum() or np.nan)


def _parity(market: Market, measure: Risk, limits: Limits, mandate: Mandate) -> pd.Series:
    def constraints(w: cx.Weights) -> list[cp.Constraint]:
        rows = position_limits(w, limits, mandate)
        if limits.min_return is not None:
            rows.append(
                (cx.expected_return(w, market.scenarios) >= limits.min_return).set_label(
                    "--min-return"
                )
            )
        return rows

    is_limited = mandate.groups or {limits.min_weight, limits.max_weight, limits.min_return} != {
        None
    }
    risk = measure_for(measure, market.scenarios)
    return cx.risk_budget(
        risk, market.scenarios.assets, constraints=constraints if is_limited else None
    )
