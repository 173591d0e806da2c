"""The terms that models are made of, each written twice: from its definition, and with the
library's atom.

In the formulas, ``w`` is the portfolio, ``m`` the market, and ``rows`` a list that takes auxiliary
constraints.
"""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import cvxpy as cp
import numpy as np

import cvxport as cx
from benchmarks.rewritings import formulas as f
from benchmarks.rewritings.market import Market

#: The sizes of the uncertainty sets: for means in volatilities, and for covariances as a share.
MEAN_DOUBT, COVARIANCE_DOUBT = 0.03, 0.2


@dataclass(frozen=True)
class Term:
    """A convex function of the portfolio."""

    name: str
    by_hand: Callable[[Any, Market, list[cp.Constraint]], Any]
    atom: Callable[[cp.Expression, Market], cp.Expression]
    degree: float = 1  # Multiplying wealth by k multiplies the term by k to this power.
    of_returns: bool = True  # Whether multiplying the returns does the same.
    most_assets: int = 30
    most_scenarios: int = 1500
    coercive: bool = True  # Whether a limit on it is enough to keep the positions finite.
    homogeneous: bool = True  # Whether, with the units held fixed, it scales with the positions.
    equal_odds: bool = False  # Whether it takes only equally likely scenarios.

    def value(self, w: np.ndarray, market: Market) -> float:
        return float(self.by_hand(w, market, []))

    def unit(self, wealth: float, percent: float) -> float:
        """What a value of one becomes in other units."""
        return (wealth * percent if self.of_returns else wealth) ** self.degree


def plain(name: str, by_hand: Callable[..., Any], **traits: Any) -> Term:
    """A measure that the library computes from the scenarios alone."""
    return Term(name, by_hand, lambda w, m: getattr(cx, name)(w, m.scenarios), **traits)


def tail(name: str, by_hand: Callable[..., Any], **traits: Any) -> Term:
    """A measure that also takes a confidence."""
    return Term(
        name, by_hand, lambda w, m: getattr(cx, name)(w, m.scenarios, m.confidence), **traits
    )


def partial_moment(order: float, share_of_target: float) -> Term:
    return Term(
        f"lower_partial_moment({order})",
        lambda w, m, rows: f.partial_moment(
            share_of_target * m.target - m.returns @ w, m.probabilities, order
        ),
        lambda w, m: cx.lower_partial_moment(w, m.scenarios, order, share_of_target * m.target),
        degree=order,
        most_scenarios=600,
    )


def group(members: np.ndarray) -> Term:
    return Term("group", lambda w, m, rows: members @ w, lambda w, m: members @ w, of_returns=False)


def quantile(m: Market) -> float:
    return NormalDist().inv_cdf(m.confidence)


def mean_box(m: Market) -> cx.MeanBox:
    return cx.MeanBox(m.mean - MEAN_DOUBT * m.volatilities, m.mean + MEAN_DOUBT * m.volatilities)


def mean_box_reach(w: Any, m: Market) -> Any:
    return MEAN_DOUBT * m.volatilities @ f.absolute(w)


def covariance_box(m: Market) -> cx.CovarianceBox:
    reach = COVARIANCE_DOUBT * np.outer(m.volatilities, m.volatilities)
    return cx.CovarianceBox(m.covariance - reach, m.covariance + reach)


def covariance_box_volatility(w: Any, m: Market) -> Any:
    """The worst corner of this box adds a positive matrix of rank one, so no semidefinite program
    is needed.
    """
    return f.length(m.root @ w, np.sqrt(COVARIANCE_DOUBT) * m.volatilities @ f.absolute(w))


def worst_tracking_error(w: Any, m: Market, rows: list[cp.Constraint]) -> Any:
    active = w - m.benchmark
    return f.length(
        covariance_box_volatility(active, m),
        f.absolute(m.mean @ active) + mean_box_reach(active, m),
    )


def worst_value_at_risk(w: Any, m: Market, rows: list[cp.Constraint]) -> Any:
    return (quantile(m) * np.sqrt(1 + COVARIANCE_DOUBT) + MEAN_DOUBT) * f.length(
        m.root @ w
    ) - m.mean @ w


MEASURES = [
    tail("cvar", lambda w, m, rows: f.cvar(-m.returns @ w, m.probabilities, m.confidence)),
    tail(
        "deviation_cvar", lambda w, m, rows: f.cvar(-m.centred @ w, m.probabilities, m.confidence)
    ),
    plain("mad", lambda w, m, rows: m.probabilities @ f.absolute(m.centred @ w)),
    plain("lsad", lambda w, m, rows: m.probabilities @ f.positive(-m.centred @ w)),
    plain("worst_loss", lambda w, m, rows: f.largest(-m.returns @ w)),
    tail(
        "evar",
        lambda w, m, rows: f.evar(-m.returns @ w, m.probabilities, m.confidence, rows),
        most_scenarios=600,
    ),
    plain("variance", lambda w, m, rows: f.sum_of_squares(m.root @ w), degree=2),
    plain("volatility", lambda w, m, rows: f.length(m.root @ w)),
    Term(
        "tracking_error",
        lambda w, m, rows: f.root_mean_square(m.returns @ (w - m.benchmark), m.probabilities),
        lambda w, m: cx.tracking_error(w, m.benchmark, m.scenarios),
    ),
    plain(
        "semideviation",
        lambda w, m, rows: f.root_mean_square(f.positive(-m.centred @ w), m.probabilities),
    ),
    plain(
        "semivariance",
        lambda w, m, rows: f.partial_moment(-m.centred @ w, m.probabilities, 2),
        degree=2,
    ),
    partial_moment(1, 1),
    partial_moment(1.333, 0),
    partial_moment(1.5, 1),
    partial_moment(2, 0),
    partial_moment(3, 0),
    plain(
        "gini_mean_difference",
        lambda w, m, rows: f.gini(m.returns @ w, m.probabilities, rows),
        most_scenarios=70,
    ),
    plain(
        "max_summed_drawdown",
        lambda w, m, rows: f.largest(f.drawdowns(m.returns @ w, rows)),
        most_scenarios=600,
    ),
    plain(
        "average_summed_drawdown",
        lambda w, m, rows: m.probabilities @ f.drawdowns(m.returns @ w, rows),
        most_scenarios=600,
    ),
    tail(
        "conditional_summed_drawdown",
        lambda w, m, rows: f.cvar(f.drawdowns(m.returns @ w, rows), m.probabilities, m.confidence),
        most_scenarios=600,
    ),
    tail(
        "entropic_summed_drawdown",
        lambda w, m, rows: f.evar(
            f.drawdowns(m.returns @ w, rows), m.probabilities, m.confidence, rows
        ),
        most_scenarios=200,
    ),
    plain(
        "summed_ulcer_index",
        lambda w, m, rows: f.root_mean_square(f.drawdowns(m.returns @ w, rows), m.probabilities),
        most_scenarios=600,
    ),
    Term(
        "value_at_risk",
        lambda w, m, rows: quantile(m) * f.length(m.root @ w) - m.mean @ w,
        lambda w, m: cx.value_at_risk(w, cx.Moments(m.mean, m.covariance), m.confidence),
    ),
    Term(
        "worst_case_return",
        lambda w, m, rows: mean_box_reach(w, m) - m.mean @ w,
        lambda w, m: -cx.worst_case_return(w, mean_box(m)),
        coercive=False,
    ),
    Term(
        "worst_case_volatility",
        lambda w, m, rows: covariance_box_volatility(w, m),
        lambda w, m: cx.worst_case_volatility(w, covariance_box(m)),
        most_assets=6,
    ),
    Term(
        "worst_case_variance",
        lambda w, m, rows: (1 + COVARIANCE_DOUBT) * f.sum_of_squares(m.root @ w),
        lambda w, m: cx.worst_case_variance(
            w, cx.CovarianceEllipsoid(m.covariance, COVARIANCE_DOUBT)
        ),
        degree=2,
    ),
    Term(
        "worst_case_value_at_risk",
        worst_value_at_risk,
        lambda w, m: cx.worst_case_value_at_risk(
            w,
            cx.MeanEllipsoid(m.mean, m.covariance, MEAN_DOUBT),
            cx.CovarianceEllipsoid(m.covariance, COVARIANCE_DOUBT),
            m.confidence,
        ),
    ),
    Term(
        "worst_case_tracking_error",
        worst_tracking_error,
        lambda w, m: cx.worst_case_tracking_error(w, m.benchmark, mean_box(m), covariance_box(m)),
        most_assets=6,
    ),
]
NAMED = {measure.name: measure for measure in MEASURES}

MEAN_LOSS = Term(
    "mean loss", lambda w, m, rows: -m.mean @ w, lambda w, m: -cx.expected_return(w, m.scenarios)
)
RIDGE = Term(
    "ridge",
    lambda w, m, rows: f.sum_of_squares(w),
    lambda w, m: cp.sum_squares(w),
    2,
    of_returns=False,
)
GROSS = Term(
    "gross",
    lambda w, m, rows: f.absolute(w).sum(),
    lambda w, m: cx.gross_exposure(w),
    of_returns=False,
)
TURNOVER = Term(
    "turnover",
    lambda w, m, rows: f.absolute(w - m.holdings).sum(),
    lambda w, m: cx.turnover(w, m.holdings),
    of_returns=False,
)
COST = Term(
    "linear cost",
    lambda w, m, rows: np.linspace(0.5, 1.5, m.size) @ f.absolute(w - m.holdings),
    lambda w, m: cx.linear_cost(w - m.holdings, np.linspace(0.5, 1.5, m.size)),
    of_returns=False,
)
