"""What each command does."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import cvxport as cx
from cvxport.cli.inputs import Market, market_from, portfolio_from, wealth_of
from cvxport.cli.model import measure_for, model_for
from cvxport.cli.options import RISKS, Data, Limits, Output, Risk
from cvxport.cli.orders import order_for, with_cash
from cvxport.cli.report import check_destinations, deliver, formatted
from cvxport.data.examples import five_indices

_STYLES = {"weight": ".2%", "share": ".1%", "held": ",.2f", "trade": "+,.2f", "gap": ".1e"}


def demo() -> None:
    """Table 2 of Palczewski (2018), and the methods side by side."""
    print("Minimum CVaR at 95% with a mean return of at least 0.005: five indices, 1,000,000 scenarios\n")
    limits = Limits(min_return=0.005)
    model = model_for(Market(five_indices().sample(1_000_000, seed=0)), Risk(), limits)
    result = cx.solve(model.problem)
    print(f"{formatted(result[model.w].to_frame('weight'), _STYLES)}\n\n{result}")
    print("\nEvery method on 10,000 scenarios\n")
    print(cx.compare(model_for(Market(five_indices().sample(10_000, seed=0)), Risk(), limits).problem))


def optimize(
    data: Data,
    measure: Risk,
    limits: Limits,
    out: Output,
    method: str,
    closest_to: str | None,
    slack: float,
    cash: float | None,
) -> None:
    check_destinations(out, [*data.files, limits.holdings, Path(closest_to) if closest_to else None])
    if slack and closest_to is None:
        raise cx.InputError("--slack needs --closest-to")
    market = market_from(data)
    model = model_for(market, measure, limits, None if cash is None else with_cash(limits, cash, market))
    if closest_to is None:
        result = cx.solve(model.problem, method, time_limit=limits.time_limit)
    else:
        benchmark = _as_shares(portfolio_from(closest_to, market), "--closest-to")
        result = cx.solve_closest(model.problem, model.w, benchmark, method, slack=slack, time_limit=limits.time_limit)

    weights = result[model.w]
    table, facts = weights.to_frame("weight").rename_axis("asset"), {"weights": weights.to_dict(), **_facts(result)}
    summary = [f"{measure.risk} {result.value:.8f}", f"mean return {float(result[model.reward]):.8f}"]
    if model.holdings is not None:
        wealth = wealth_of(model.holdings)
        table["held"], table["trade"] = model.holdings, (weights - model.holdings / wealth) * wealth
        facts |= {"trades": table["trade"].to_dict(), "cost": float(result[model.cost]) * wealth}
        summary.append(f"costs {facts['cost']:,.2f}, included in both")
    if isinstance(result, cx.ClosestResult):
        facts["distance"] = result.distance
    shown = table[(table.abs() > 1e-7).any(axis=1)]
    left_out = f"\n({len(table) - len(shown)} more at zero)" if len(shown) < len(table) else ""
    text = f"{formatted(shown, _STYLES)}{left_out}\n\n{', '.join(summary)}\n{result}"
    if cash is not None and model.holdings is not None:
        placed = order_for(weights, model.holdings, market, limits)
        text, facts["order"], table = f"{text}\n\n{placed.text}", placed.facts, table.join(placed.table)
    deliver(out, text, facts, table, lambda: cx.plot_weights(weights))


def compare(data: Data, measure: Risk, limits: Limits, out: Output, methods: list[str] | None) -> None:
    check_destinations(out, [*data.files, limits.holdings])
    problem = model_for(market_from(data), measure, limits).problem
    comparison = cx.compare(problem, methods or None, time_limit=limits.time_limit)
    if not comparison.results:
        raise next(iter(comparison.errors.values()))
    rows = {name: _facts(result) | {"seconds": result.seconds} for name, result in comparison.results.items()}
    facts = {
        "agree": comparison.agree,
        "results": rows,
        "errors": {name: str(each) for name, each in comparison.errors.items()},
    }
    deliver(out, str(comparison), facts, comparison.to_frame(), lambda: cx.plot_comparison(comparison))


def frontier(data: Data, measure: Risk, limits: Limits, out: Output, points: int) -> None:
    check_destinations(out, [*data.files, limits.holdings])
    model = model_for(market_from(data), measure, limits)
    curve = cx.frontier(model.reward, model.risk, model.constraints, points, time_limit=limits.time_limit)
    weights, summary = curve[model.w], curve.to_frame().rename(columns={"reward": "mean return", "risk": measure.risk})
    rows = [
        {"weights": dict(weights.loc[number]), "return": reward, **_facts(result)}
        for number, (reward, result) in enumerate(zip(curve.rewards, curve.results))
    ]

    def picture() -> Any:
        ax = cx.plot_frontier(curve)
        ax.set(xlabel=measure.risk, ylabel="mean return")
        return ax

    text = formatted(summary.assign(assets=(weights > 1e-6).sum(axis=1)), _STYLES)
    deliver(out, text, {"points": rows}, pd.concat([summary, weights], axis=1).rename_axis("point"), picture)


def risk(data: Data, measure: Risk, out: Output, source: str) -> None:
    check_destinations(out, [*data.files, Path(source)])
    market = market_from(data)
    scenarios, weights = market.scenarios, portfolio_from(source, market)
    if not weights.any():
        raise cx.InputError(f"{source} holds only cash, which has no risk")
    contributions = cx.risk_contributions(measure_for(measure, scenarios), weights)
    values = {name: float(measure_for(replace(measure, risk=name), scenarios)(weights).value) for name in RISKS}
    values = {"mean-return": float(cx.expected_return(weights, scenarios).value), **values}
    table = pd.DataFrame({"weight": weights, measure.risk: contributions, "share": contributions / contributions.sum()})
    styles = _STYLES | ({"weight": ",.2f"} if weights.abs().sum() > 20 else {})
    text = f"{formatted(pd.Series(values).to_frame('value'), {})}\n\n{formatted(table[weights != 0], styles)}"
    facts = {"weights": weights.to_dict(), "measures": values, "contributions": contributions.to_dict()}
    deliver(
        out, text, facts, table.rename_axis("asset"), lambda: cx.plot_losses(weights, scenarios, measure.confidence)
    )


def _facts(result: cx.Result) -> dict[str, Any]:
    return {name: getattr(result, name) for name in ("value", "bound", "gap", "status", "method")}


def _as_shares(weights: pd.Series, flag: str) -> pd.Series:
    if abs(weights.sum() - 1) > 0.01:
        raise cx.InputError(f"the weights for {flag} add up to {weights.sum():g}; give them as fractions that sum to 1")
    return weights
