"""A random model for each seed. The seed picks the measure in rotation, so that any run of seeds
covers them all.
"""

from dataclasses import replace

import numpy as np

from benchmarks.rewritings import reference
from benchmarks.rewritings.further_terms import FURTHER_MEASURES
from benchmarks.rewritings.market import Market, draw_market
from benchmarks.rewritings.model import Model
from benchmarks.rewritings.terms import (
    COST,
    GROSS,
    MEAN_LOSS,
    MEASURES,
    NAMED,
    RIDGE,
    TURNOVER,
    Term,
    group,
)

Random = np.random.Generator

#: The budget and the bounds on each weight. Books with short positions and finite bounds also limit
#: their gross.
BOOKS = {
    "long only": (1.0, 0.0, np.inf),
    "capped": (1.0, 0.0, 0.7),
    "long/short": (1.0, -0.3, 1.0),
    "neutral": (0.0, -1.0, 1.0),
    "free": (1.0, -np.inf, np.inf),
    "free neutral": (0.0, -np.inf, np.inf),
}
#: CVaR and EVaR come round more often, since some methods fit nothing else.
ROTATION = [*MEASURES, *[NAMED["evar"]] * 4, NAMED["cvar"]]
#: Those that are cheap enough to solve once for every subset of the assets.
INTEGER_ROTATION = [
    NAMED[name]
    for name in (
        *(
            "cvar",
            "variance",
            "mad",
            "volatility",
            "cvar",
            "tracking_error",
            "semideviation",
            "worst_loss",
            "evar",
        ),
        *(
            "max_summed_drawdown",
            "variance",
            "deviation_cvar",
            "lower_partial_moment(2)",
            "value_at_risk",
            "cvar",
        ),
    )
]
#: From this seed on, the convex models are of the further measures, with any other as a second.
FURTHER_SEED = 100_000
#: Those whose least value need not be zero, even with all in cash.
CAN_BE_NEGATIVE = {"cvar", "evar", "worst_loss", "value_at_risk", "worst_case_value_at_risk"}
CAN_BE_NEGATIVE |= {
    each.name
    for each in FURTHER_MEASURES
    if "moment" not in each.name and "summed" not in each.name
}
#: With this many scenarios for each asset, no combination of them is an arbitrage.
SCENARIOS_PER_FREE_ASSET = 15


def convex_model(seed: int) -> Model:
    rotation, seconds = (
        (ROTATION, MEASURES)
        if seed < FURTHER_SEED
        else (FURTHER_MEASURES, MEASURES + FURTHER_MEASURES)
    )
    random, measure = np.random.default_rng([seed, 0]), rotation[seed % len(rotation)]
    kind = random.choice(
        ["ordinary", "zero", "infeasible", "unbounded"], p=[0.88, 0.05, 0.035, 0.035]
    )
    if kind == "zero" and measure.name != "worst_case_return":
        return _zero_optimum(random, measure)
    if kind == "infeasible":
        return _infeasible(random, measure)
    if kind == "unbounded" and measure.degree == 1 and measure.homogeneous:
        return _unbounded(random, measure)
    measures = (
        [measure, seconds[random.integers(len(seconds))]] if random.random() < 0.2 else [measure]
    )
    book = random.choice(list(BOOKS), p=[0.3, 0.1, 0.22, 0.2, 0.12, 0.06])
    if book.startswith("free") and not all(each.coercive for each in measures):
        book = "long/short"
    return _composite(
        random, _bare(random, book, measures, riskless=random.random() < 0.12), measures
    )


def integer_model(seed: int) -> Model:
    random, measure = (
        np.random.default_rng([seed, 1]),
        INTEGER_ROTATION[seed % len(INTEGER_ROTATION)],
    )
    kind = random.choice(["cardinality", "minimum holding", "fees"], p=[0.45, 0.25, 0.3])
    book = random.choice(
        ["long only", "capped"] + ["long/short", "neutral"] * int(kind != "minimum holding")
    )
    assets = random.integers(4, {"cardinality": 9, "minimum holding": 7, "fees": 6}[kind])
    small = replace(measure, most_scenarios=60)
    model = _bare(random, book, [small], riskless=random.random() < 0.1, assets=assets)
    if kind == "fees":
        return replace(_composite(random, model, [measure]), fee=10 ** random.uniform(-2.5, -1))
    most_held, anchor = int(random.integers(2, 4)), np.zeros(assets)
    best_first = np.argsort(-model.market.mean)
    if model.budget:
        anchor[best_first[:most_held]] = 1 / most_held
    else:
        anchor[best_first[[0, -1]]] = 0.5, -0.5
    min_holding = random.uniform(0.1, 0.3) if kind == "minimum holding" else 0.0
    return _composite(
        random,
        replace(model, anchor=anchor, most_held=most_held, min_holding=min_holding),
        [measure],
    )


def _bare(
    random: Random, book: str, measures: list[Term], riskless: bool = False, assets: int = 0
) -> Model:
    """A market and a book, with the first measure as the objective. Most are small, to keep the
    sweep affordable.
    """
    budget, low, high = BOOKS[book]
    scenarios = min(
        int(60 * 25 ** (random.random() ** 3)), *(each.most_scenarios for each in measures)
    )
    assets = assets or min(
        int(4 * 7.7 ** (random.random() ** 2)), *(each.most_assets for each in measures)
    )
    if book.startswith("free"):
        assets = min(assets, scenarios // SCENARIOS_PER_FREE_ASSET)
    equal_odds = any("summed" in each.name or each.equal_odds for each in measures)
    unequal = random.random() < 0.2 and not equal_odds
    market = draw_market(random, assets, scenarios, budget, unequal=unequal, riskless=riskless)
    return Model(
        str(book), market, [(1.0, measures[0])], [], budget, low, high, _anchor(market, budget)
    )


def _anchor(market: Market, budget: float) -> np.ndarray:
    """A portfolio that leans towards the higher means, so that a return floor near its own tends to
    bind.
    """
    ranks = 1.0 + np.argsort(np.argsort(market.mean))
    return (
        ranks**2 / np.sum(ranks**2)
        if budget
        else (ranks - ranks.mean()) / np.abs(ranks - ranks.mean()).sum()
    )


def _composite(random: Random, model: Model, measures: list[Term]) -> Model:
    """Give the measures their roles, and add side constraints and costs."""

    def limit(term: Term, least_room: float) -> tuple[Term, float]:
        at_anchor = term.value(model.anchor, model.market)
        return term, at_anchor + max(random.uniform(0.02, 0.2) * abs(at_anchor), least_room)

    role, free = (
        random.choice(["objective", "limit", "utility"], p=[0.4, 0.3, 0.3]),
        model.book.startswith("free"),
    )
    objective, limits = [(1.0, measures[0])], []
    if role == "limit":
        objective, limits = [(1.0, MEAN_LOSS)], [limit(measures[0], 0.02)]
    elif role == "utility":
        objective = [(1.0, MEAN_LOSS), (10 ** random.uniform(-1.7, 0), measures[0])]
    for second in measures[1:]:
        if random.random() < 0.5:
            objective.append((10 ** random.uniform(-1.5, 0), second))
        else:
            limits.append(limit(second, 0.02))
    if role == "objective" and (model.budget == 0 or random.random() < 0.4):
        limits.append(limit(MEAN_LOSS, 0.01))
    if random.random() < 0.25:
        members = random.permutation(model.market.size) % 2
        limits += [limit(group(1.0 * members), 0.05), limit(group(-1.0 * members), 0.05)]
    if random.random() < 0.2:
        limits.append(limit(TURNOVER, 0.05))
    if model.low < 0 and not free:
        limits.append((GROSS, random.uniform(1.3, 2)))
    if random.random() < 0.2:
        objective.append((10 ** random.uniform(-2.5, -1), COST))
    if random.random() < (0.5 if model.is_integer else 0.2) or (free and role == "utility"):
        # It also keeps a free book's utility finite.
        objective.append((10 ** random.uniform(-1.5, 0), RIDGE))
    return replace(model, objective=objective, limits=limits)


def _zero_optimum(random: Random, measure: Term) -> Model:
    """The benchmark itself, all in cash, or no position at all. Otherwise an ordinary least risk."""
    tracking = "tracking" in measure.name
    book = random.choice(["long only", "long/short", "free" if tracking else "neutral"])
    model = _bare(random, book, [measure], riskless=not tracking and book != "neutral")
    if tracking:
        return replace(model, solution=model.market.benchmark)
    returns = model.market.returns.copy()
    returns[:, 0] *= book == "neutral"
    model = replace(model, market=replace(model.market, returns=returns, target=0.0))
    nothing = model.budget * np.eye(model.market.size)[0]
    return model if measure.name in CAN_BE_NEGATIVE else replace(model, solution=nothing)


def _infeasible(random: Random, measure: Term) -> Model:
    """A return floor above every asset's mean, or a risk limit well below the least risk."""
    model = _bare(random, "long only", [measure])
    if random.random() < 0.5 and (least := reference.solve(model)).settled:
        limit = least.value - max(0.2 * abs(least.value), 0.02)
        return replace(
            model, objective=[(1.0, MEAN_LOSS)], limits=[(measure, limit)], expected="infeasible"
        )
    return replace(
        model, limits=[(MEAN_LOSS, -model.market.mean.max() - 0.05)], expected="infeasible"
    )


def _unbounded(random: Random, measure: Term) -> Model:
    """A free book, with so little aversion to risk that one long/short trade gains at least twice
    what it costs.
    """
    model = _bare(random, random.choice(["free", "free neutral"]), [measure])
    trade = _anchor(model.market, 0)
    # Without a target or a benchmark, a measure of degree one is its own slope at infinity.
    risk = measure.value(trade, replace(model.market, target=0.0, benchmark=0 * trade))
    aversion = 0.5 * (model.market.mean @ trade) / max(risk, 0.1)
    return replace(model, objective=[(1.0, MEAN_LOSS), (aversion, measure)], expected="unbounded")
