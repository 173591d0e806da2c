"""The library's own atoms, each with its definition in NumPy."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.rewritings import formulas as f
from benchmarks.trees.atoms import MILD, TINY, Atom, composed, scaled_down
from benchmarks.trees.linear import vector
from benchmarks.trees.nodes import AFFINE, CONCAVE, CONVEX, Leaves, Node, apply

CONFIDENCE = 0.7
#: The most assets in a measure, which keeps the printed returns short.
MOST_ASSETS = 9


def _equal(outcomes: np.ndarray) -> np.ndarray:
    return np.full(len(outcomes), 1 / len(outcomes))


def _cvar(losses: np.ndarray) -> float:
    return f.cvar(losses, _equal(losses), CONFIDENCE)


def _evar(losses: np.ndarray) -> float:
    return f.evar(losses, _equal(losses), CONFIDENCE, [])


def _drawdowns(returns: np.ndarray) -> np.ndarray:
    return f.drawdowns(returns, [])


def _semivariance(returns: np.ndarray) -> float:
    return np.mean(f.positive(returns.mean() - returns) ** 2)


#: Each is written with R for the table of returns, and defined on the portfolio's return in each
#: scenario.
OF_RETURNS = [
    Atom(f"cx.cvar({{}}, R, {CONFIDENCE})", lambda r: _cvar(-r), CONVEX, "none"),
    Atom(
        f"cx.deviation_cvar({{}}, R, {CONFIDENCE})", lambda r: _cvar(r.mean() - r), CONVEX, "none"
    ),
    Atom(f"cx.evar({{}}, R, {CONFIDENCE})", lambda r: _evar(-r), CONVEX, "none"),
    Atom("cx.mad({}, R)", lambda r: np.abs(r - r.mean()).mean(), CONVEX, "none", nonneg=True),
    Atom("cx.worst_loss({}, R)", lambda r: -r.min(), CONVEX, "none"),
    Atom("cx.variance({}, cx.Scenarios(R))", np.var, CONVEX, "none", nonneg=True),
    Atom("cx.volatility({}, cx.Scenarios(R))", np.std, CONVEX, "none", nonneg=True),
    Atom("cx.semivariance({}, R)", _semivariance, CONVEX, "none", nonneg=True),
    Atom(
        "cx.semideviation({}, R)", lambda r: np.sqrt(_semivariance(r)), CONVEX, "none", nonneg=True
    ),
    Atom(
        "cx.lower_partial_moment({}, R, 1)",
        lambda r: f.positive(-r).mean(),
        CONVEX,
        "none",
        nonneg=True,
    ),
    Atom(
        "cx.lower_partial_moment({}, R, 3)",
        lambda r: np.mean(f.positive(-r) ** 3),
        CONVEX,
        "none",
        steep=True,
    ),
    Atom(
        "cx.entropic_risk({}, R)",
        lambda r: np.logaddexp.reduce(-r) - np.log(r.size),
        CONVEX,
        "none",
    ),
    Atom("cx.gini_mean_difference({}, R)", lambda r: np.abs(r - r[:, None]).mean(), CONVEX, "none"),
    Atom(
        "cx.max_summed_drawdown({}, R)", lambda r: _drawdowns(r).max(), CONVEX, "none", nonneg=True
    ),
    Atom(
        "cx.average_summed_drawdown({}, R)",
        lambda r: _drawdowns(r).mean(),
        CONVEX,
        "none",
        nonneg=True,
    ),
    Atom(
        f"cx.conditional_summed_drawdown({{}}, R, {CONFIDENCE})",
        lambda r: _cvar(_drawdowns(r)),
        CONVEX,
        "none",
    ),
    Atom("cx.expected_return({}, R)", np.mean, AFFINE, "none"),
]

OF_POSITIONS = [
    Atom("cx.gross_exposure({})", lambda w: np.abs(w).sum(), CONVEX, "none", nonneg=True),
    Atom("cx.short_exposure({})", lambda w: f.positive(-w).sum(), CONVEX, "none", nonneg=True),
    Atom(
        "cx.impact_cost({}, 0.5)",
        lambda w: 0.5 * np.sum(np.abs(w) ** 1.5),
        CONVEX,
        "none",
        nonneg=True,
    ),
    Atom(
        "cx.linear_cost({}, 0.5, sell_rate=2)",
        lambda w: np.maximum(0.5 * w, -2 * w).sum(),
        CONVEX,
        "none",
    ),
]

#: These take convex arguments, so that CVXPY's atoms can stand inside ours.
OF_LOSSES = [
    Atom(f"cx.cvar_of_losses({{}}, {CONFIDENCE})", _cvar, CONVEX, "increasing"),
    Atom(f"cx.evar_of_losses({{}}, {CONFIDENCE})", _evar, CONVEX, "increasing"),
]


def _returns(leaves: Leaves, assets: int) -> Node:
    return leaves.dense(leaves.uniform(-0.9, 1, (leaves.integer(4, 9), assets)))


def _through(
    function: Callable[[np.ndarray], Any], table: np.ndarray
) -> Callable[[np.ndarray], Any]:
    return lambda w: function(table @ w)


def of_returns(leaves: Leaves, x: Node) -> Node | None:
    if x.curvature != AFFINE or x.size > MOST_ASSETS:
        return None
    atom = leaves.pick(OF_RETURNS)
    table = _returns(leaves, x.size)
    atom = replace(
        atom,
        template=atom.template.replace("R", table.text),
        function=_through(atom.function, table.value),
    )
    return composed(leaves, atom, vector(leaves, x))


def log_growth(leaves: Leaves, x: Node) -> Node | None:
    if x.curvature != AFFINE or x.size > MOST_ASSETS:
        return None
    # So that no scenario is ruinous at the anchor.
    w = scaled_down(vector(leaves, x), 1 / (MILD * x.size))
    table = _returns(leaves, x.size)
    wealth = apply("(1 + {} @ {})", lambda returns, w: 1 + returns @ w, table, w)
    template = f"cx.log_growth({w.text}, {table.text})"
    growth = apply(
        template, lambda v: np.log(np.maximum(v, TINY)).mean(), wealth, curvature=CONCAVE
    )
    return replace(growth, domain=(*growth.domain, wealth))


def of_positions(leaves: Leaves, x: Node) -> Node | None:
    return composed(leaves, leaves.pick(OF_POSITIONS), vector(leaves, x))


def turnover(leaves: Leaves, x: Node) -> Node | None:
    held = leaves.given(leaves.uniform(-1, 1, (x.size,)))
    atom = Atom(
        f"cx.turnover({{}}, {held.text})",
        lambda w: np.abs(w - held.value).sum(),
        CONVEX,
        "none",
        nonneg=True,
    )
    return composed(leaves, atom, vector(leaves, x))


def of_losses(leaves: Leaves, x: Node) -> Node | None:
    return composed(leaves, leaves.pick(OF_LOSSES), vector(leaves, x)) if x.size > 1 else None


#: Those that are listed more than once are drawn more often.
MEASURES = [
    *[of_returns] * 12,
    log_growth,
    of_positions,
    of_positions,
    turnover,
    turnover,
    of_losses,
]
