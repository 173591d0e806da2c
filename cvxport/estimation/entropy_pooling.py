"""New probabilities for the same scenarios, so that views hold (Meucci, 2008)."""

from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from cvxport.data.checks import Array, warn
from cvxport.data.scenarios import Scenarios, as_scenarios, reweighted, table_of
from cvxport.data.table import Table
from cvxport.errors import InfeasibleError, SolverError
from cvxport.estimation.conflict import conflict_message, minimal_conflict
from cvxport.estimation.least_entropy import TOLERANCE, least_entropy
from cvxport.estimation.views import View, as_views, weights_in

#: Views that leave less than this share of the effective scenarios are more often a slip of units
#: than an opinion.
FEW = 0.02


class Outcome(NamedTuple):
    """The returns of a view's portfolio, and the size of the terms that they were added up from."""

    view: View
    returns: Array
    size: float


class Conditions(NamedTuple):
    """A view as linear conditions on the probabilities p: row @ p ≤ 0, or = 0."""

    view: View
    rows: list[Array]
    is_equality: list[bool]
    remark: str = ""


def entropy_pooling(scenarios: Any, views: Any) -> Scenarios:
    r"""Give the same scenarios new probabilities, which meet the views and stay nearest the
    prior's.

    Among the probabilities p that meet the views, it minimises the relative entropy

    .. math:: \sum_j p_j \log \frac{p_j}{\text{prior}_j}.

    A volatility is linear in p only around a known mean. So the other views are applied first, and
    the mean of each portfolio with a view on its volatility is then held where they left it: at the
    prior's, if there are none. An inequality on a volatility that is met without its help holds no
    mean, and changes nothing.

    A scenario that is within 1e-10 of a view's target, as a share of the portfolio's terms, counts
    as on the target. So a view that holds in every scenario but for rounding changes nothing
    either.

    Parameters
    ----------
    scenarios : Scenarios, DataFrame or array
        The returns, with their prior probabilities. A scenario of probability zero keeps it.
    views : list of views, or a mapping from assets to their means
        ``mean_of``, ``volatility_of`` or ``probability_of``, compared by ``==``, ``<=`` or ``>=``.
        All are per period.

    Returns
    -------
    Scenarios
        They share the returns with the prior. Every view has been checked on them.

    Raises
    ------
    InfeasibleError
        If it is proven that no probabilities meet the views. Its ``constraints`` are the views that
        clash.

    References
    ----------
    Meucci, A. (2008). Fully flexible views: theory and practice. *Risk*, 21(10).

    Examples
    --------
    >>> prior = cx.Scenarios([[-0.02], [0.0], [0.02]], assets=["A"])
    >>> cx.entropy_pooling(prior, [cx.mean_of("A") >= 0.005]).probabilities.round(3).tolist()
    [0.216, 0.318, 0.466]
    """
    prior, listed = as_scenarios(scenarios), as_views(views)
    outcomes = [_outcome(view, prior) for view in listed]
    try:
        posterior = _posterior(prior.probabilities, outcomes)
    except InfeasibleError:
        raise _explained(prior.probabilities, outcomes) from None

    before, after = _effective_count(prior.probabilities), _effective_count(posterior)
    if after < FEW * before:
        warn(
            f"the views rest on about {after:,.0f} of {before:,.0f} scenarios, so risk measured on"
            " them is unreliable; views are per period, like the returns"
        )
    return reweighted(prior, posterior)


def _outcome(view: View, scenarios: Scenarios) -> Outcome:
    weights, table = weights_in(view, scenarios.assets), table_of(scenarios)
    held = np.flatnonzero(weights)
    if len(held) == 1 and table.in_memory:  # One column is read faster than all are multiplied.
        returns = table.values[:, held[0]] * weights[held[0]]
        return Outcome(view, returns, float(np.abs(returns).mean()))
    total = table.blocks().sum(_sum_of_terms, weights)
    return Outcome(view, table.times(weights), total / len(scenarios))


def _sum_of_terms(table: Table, weights: Array) -> float:
    return float(
        sum((np.abs(rows) @ np.abs(weights)).sum() for _, rows in table.pieces(cached=True))
    )


def _posterior(prior: Array, outcomes: list[Outcome]) -> Array:
    """A view on a volatility also holds a mean, so an inequality is imposed only where the views
    fail without it.
    """
    linear = [_linear(each) for each in outcomes if each.view.statistic.kind != "volatility"]
    spreads = [each for each in outcomes if each.view.statistic.kind == "volatility"]
    first = _solved(prior, linear)

    @cache
    def solved(imposed: frozenset[int]) -> Array:
        held = [_volatility(spreads[each], first) for each in sorted(imposed)]
        return _solved(prior, linear + held) if held else first

    def broken(imposed: frozenset[int]) -> set[int]:
        return {
            each for each in inequalities - imposed if not _holds(spreads[each], solved(imposed))
        }

    inequalities = {number for number, each in enumerate(spreads) if each.view.sign != "=="}
    imposed = frozenset(range(len(spreads))) - inequalities
    # The clash may be with the mean of a view that turns out not to be needed.
    with suppress(InfeasibleError):
        while more := broken(imposed):
            imposed |= more
    # One view may have come to hold through the others.
    for each in sorted(imposed & inequalities):
        with suppress(InfeasibleError, SolverError):
            if not broken(imposed - {each}):
                imposed -= {each}
    return solved(imposed)


def _holds(outcome: Outcome, probabilities: Array) -> bool:
    """Whether an inequality on a volatility is met, around the mean that these probabilities give."""
    view, returns, size = outcome
    volatility = np.sqrt(probabilities @ (returns - probabilities @ returns) ** 2)
    return bool(_signed(_beyond(volatility, view.target, size), view) <= 0)


def _conditions(prior: Array, outcomes: list[Outcome]) -> list[Conditions]:
    """Every view as it is when imposed."""
    linear = [_linear(each) for each in outcomes if each.view.statistic.kind != "volatility"]
    try:
        first = _solved(prior, linear)
    except InfeasibleError:  # These clash already, and give no mean to hold.
        return linear
    return linear + [
        _volatility(each, first) for each in outcomes if each.view.statistic.kind == "volatility"
    ]


def _linear(outcome: Outcome) -> Conditions:
    view, values, size = outcome
    if tail := view.statistic.tail:
        ((side, edge),) = tail.items()
        past = _beyond(values, edge, size)
        values, size = (past <= 0 if side == "below" else past >= 0).astype(float), 0.0
    return Conditions(
        view, [_signed(_beyond(values, view.target, size), view)], [view.sign == "=="]
    )


def _volatility(outcome: Outcome, probabilities: Array) -> Conditions:
    """Around the mean that these probabilities give."""
    view, returns, size = outcome
    mean = float(probabilities @ returns)
    deviations = _beyond(returns, mean, size)
    distances = np.abs(deviations)
    rows = [
        _signed(_beyond(distances, view.target, size) * (distances + view.target), view),
        deviations,
    ]
    return Conditions(
        view,
        rows,
        [view.sign == "==", True],
        f", with its mean held at {mean:.6g} (a view on that mean would move it)",
    )


def _beyond(values: Array, target: float, size: float) -> Array:
    """values − target, with zero for what may be rounding: the solver reads signs, and scales each
    row up to 1.
    """
    excess = values - target
    return np.where(np.abs(excess) > TOLERANCE * (size + abs(target)), excess, 0.0)


def _signed(excess: Array, view: View) -> Array:
    return -excess if view.sign == ">=" else excess


def _solved(prior: Array, conditions: list[Conditions]) -> Array:
    if not conditions:
        return prior
    rows = np.array([row for each in conditions for row in each.rows])
    return least_entropy(prior, rows, np.concatenate([each.is_equality for each in conditions]))


def _explained(prior: Array, outcomes: list[Outcome]) -> InfeasibleError:
    def clash(chosen: list[int]) -> bool:
        try:
            _posterior(prior, [outcomes[each] for each in chosen])
        # Keeping a view in doubt keeps the set infeasible.
        except (InfeasibleError, SolverError) as error:
            return isinstance(error, InfeasibleError)
        return False

    conflict = _conditions(
        prior, [outcomes[each] for each in minimal_conflict(list(range(len(outcomes))), clash)]
    )
    lines, reachable = [f"{each.view}{each.remark}" for each in conflict], {}
    if len(conflict) == 1 and len(conflict[0].rows) == 1:
        view, excess = conflict[0].view, conflict[0].rows[0][prior > 0]
        values = view.target + _signed(excess, view)
        reachable[view] = float(np.clip(view.target, values.min(), values.max()))
        lines[0] += f"\n      the nearest that any probabilities reach is {reachable[view]:.6g}"
    return InfeasibleError(
        conflict_message(lines, "on these scenarios"), [each.view for each in conflict], reachable
    )


def _effective_count(probabilities: Array) -> float:
    """How many equally likely scenarios would give a mean as precisely (Kish's effective sample
    size).
    """
    return float(1 / (probabilities @ probabilities))
