"""What each command does."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import cvxport as cx
from cvxport.cli.inputs import Market, as_shares, market_from, portfolio_from, wealth_of
from cvxport.cli.mandate import benchmark_for, files_named
from cvxport.cli.model import model_for
from cvxport.cli.objectives import Answer, answer_for, check_goal, problem_for, risk_shares
from cvxport.cli.options import Data, Goal, Limits, Output, Risk
from cvxport.cli.orders import order_for, with_cash
from cvxport.cli.report import check_destinations, deliver, formatted
from cvxport.cli.risks import available, measure_for
from cvxport.data.examples import five_indices

#: Eight decimals would show too little of a risk below this, such as a fourth moment.
SMALL_RISK = 1e-6
#: Positions that add up to less than this share of their gross are market-neutral.
NO_WEALTH = 1e-6
_STYLES = {"weight": ".2%", "share": ".1%", "held": ",.2f", "trade": "+,.2f", "gap": ".1e"}


def demo() -> None:
    """Table 2 of Palczewski (2018), and the methods side by side."""
    print(
        "Minimum CVaR at 95% with a mean return of at least 0.005: five indices, 1,000,000"
        " scenarios\n"
    )
    limits = Limits(min_return=0.005)
    model = model_for(Market(five_indices().sample(1_000_000, seed=0)), Risk(), limits)
    result = cx.solve(model.problem)
    print(f"{formatted(result[model.w].to_frame('weight'), _STYLES)}\n\n{result}")
    print("\nEvery method on 10,000 scenarios\n")
    print(
        cx.compare(model_for(Market(five_indices().sample(10_000, seed=0)), Risk(), limits).problem)
    )


def optimize(
    data: Data,
    measure: Risk,
    goal: Goal,
    limits: Limits,
    out: Output,
    method: str,
    closest_to: str | None,
    slack: float,
    cash: float | None,
) -> None:
    check_destinations(
        out, [*data.files, *files_named(measure, limits), Path(closest_to) if closest_to else None]
    )
    check_goal(goal, measure, limits, method, closest_to)
    if slack and closest_to is None:
        raise cx.InputError("--slack needs --closest-to")
    market = market_from(data)
    holdings = None if cash is None else with_cash(limits, cash, market)
    model = model_for(market, measure, limits, holdings, objective=goal.objective)
    if closest_to is None:
        answer = answer_for(model, goal, market, measure, limits, method)
    else:
        benchmark = as_shares(portfolio_from(closest_to, market), "--closest-to")
        closest = cx.solve_closest(
            model.problem, model.w, benchmark, method, slack=slack, time_limit=limits.time_limit
        )
        answer = Answer(closest[model.w], closest)

    (weights, result), at_risk, reward = (
        answer,
        answer.value_of(model.risk),
        answer.value_of(model.reward),
    )
    table = weights.to_frame("weight").rename_axis("asset")
    facts: dict[str, Any] = {
        "weights": weights.to_dict(),
        **({} if result is None else _facts(result)),
    }
    summary = [
        f"{measure.risk} {at_risk:.8{'f' if abs(at_risk) > SMALL_RISK else 'g'}}",
        f"mean return {reward:.8f}",
    ]
    if measure.benchmark is not None:
        summary[-1] += " against the benchmark"
    if goal.objective != "least-risk":
        facts |= {"objective": goal.objective, "risk": at_risk, "return": reward}
    if result is None:
        table["share"] = risk_shares(weights, market, measure)
        facts["shares"] = table["share"].to_dict()
    if model.holdings is not None:
        wealth = wealth_of(model.holdings)
        table["held"], table["trade"] = model.holdings, (weights - model.holdings / wealth) * wealth
        facts |= {"trades": table["trade"].to_dict(), "cost": answer.value_of(model.cost) * wealth}
        within = "both" if goal.objective == "least-risk" else "the return"
        summary.append(f"costs {facts['cost']:,.2f}, included in {within}")
    if isinstance(result, cx.ClosestResult):
        facts["distance"] = result.distance
    shown = table[(table.abs() > 1e-7).any(axis=1)]
    left_out = f"\n({len(table) - len(shown)} more at zero)" if len(shown) < len(table) else ""
    text = f"{formatted(shown, _STYLES)}{left_out}\n\n{', '.join(summary)}\n{result or ''}".rstrip()
    if cash is not None and model.holdings is not None:
        placed = order_for(weights, model.holdings, market, limits)
        text, facts["order"], table = (
            f"{text}\n\n{placed.text}",
            placed.facts,
            table.join(placed.table),
        )
    deliver(out, text, facts, table, lambda: cx.plot_weights(weights))


def compare(
    data: Data, measure: Risk, goal: Goal, limits: Limits, out: Output, methods: list[str] | None
) -> None:
    check_destinations(out, [*data.files, *files_named(measure, limits)])
    check_goal(goal, measure, limits)
    market = market_from(data)
    problem = problem_for(
        model_for(market, measure, limits, objective=goal.objective), goal, market
    )
    comparison = cx.compare(problem, methods or None, time_limit=limits.time_limit)
    if not comparison.results:
        raise next(iter(comparison.errors.values()))
    rows = {
        name: _facts(result) | {"seconds": result.seconds}
        for name, result in comparison.results.items()
    }
    facts = {
        "agree": comparison.agree,
        "results": rows,
        "errors": {name: str(each) for name, each in comparison.errors.items()},
    }
    deliver(
        out, str(comparison), facts, comparison.to_frame(), lambda: cx.plot_comparison(comparison)
    )


def frontier(data: Data, measure: Risk, limits: Limits, out: Output, points: int) -> None:
    check_destinations(out, [*data.files, *files_named(measure, limits)])
    model = model_for(market_from(data), measure, limits)
    curve = cx.frontier(
        model.reward, model.risk, model.constraints, points, time_limit=limits.time_limit
    )
    weights, summary = (
        curve[model.w],
        curve.to_frame().rename(columns={"reward": "mean return", "risk": measure.risk}),
    )
    rows = [
        {"weights": dict(weights.loc[number]), "return": reward, **_facts(result)}
        for number, (reward, result) in enumerate(zip(curve.rewards, curve.results))
    ]

    def picture() -> Any:
        ax = cx.plot_frontier(curve)
        ax.set(xlabel=measure.risk, ylabel="mean return")
        return ax

    text = formatted(summary.assign(assets=(weights.abs() > 1e-6).sum(axis=1)), _STYLES)
    deliver(
        out,
        text,
        {"points": rows},
        pd.concat([summary, weights], axis=1).rename_axis("point"),
        picture,
    )


def risk(data: Data, measure: Risk, out: Output, source: str) -> None:
    check_destinations(out, [*data.files, *files_named(measure, Limits()), Path(source)])
    market = market_from(data)
    scenarios, weights = market.scenarios, portfolio_from(source, market)
    if not weights.any():
        raise cx.InputError(f"{source} holds only cash, which has no risk")
    active = weights
    if (benchmark := benchmark_for(market, measure.benchmark)) is not None:
        if source == "equal" and benchmark.column is not None:
            weights = (1 - benchmark.weights) / (len(weights) - 1)
        if (wealth := wealth_of(weights)) <= NO_WEALTH * weights.abs().sum():
            raise cx.InputError(
                f"{source} adds up to nothing, so it gives --benchmark no size; add a line for its"
                " cash"
            )
        active = weights - wealth * benchmark.weights
    contributions = cx.risk_contributions(measure_for(measure, scenarios), active)
    values = {
        name: float(measure_for(replace(measure, risk=name), scenarios)(active).value)
        for name in available(measure)
    }
    values = {"mean-return": float(cx.expected_return(active, scenarios).value), **values}
    table = pd.DataFrame(
        {
            "weight": weights,
            measure.risk: contributions,
            "share": contributions / contributions.sum(),
        }
    )
    styles = _STYLES | ({"weight": ",.2f"} if weights.abs().sum() > 20 else {})
    shown = table[(weights != 0) | (active != 0)]
    text = f"{formatted(pd.Series(values).to_frame('value'), {})}\n\n{formatted(shown, styles)}"
    facts = {
        "weights": weights.to_dict(),
        "measures": values,
        "contributions": contributions.to_dict(),
    }
    deliver(
        out,
        text,
        facts,
        table.rename_axis("asset"),
        lambda: cx.plot_losses(active, scenarios, measure.confidence),
    )


def _facts(result: cx.Result) -> dict[str, Any]:
    return {name: getattr(result, name) for name in ("value", "bound", "gap", "status", "method")}
