"""New probabilities for the same scenarios, so that views hold (Meucci, 2008)."""

from typing import Any, NamedTuple

import numpy as np

from cvxport.data.checks import Array, warn
from cvxport.data.scenarios import Scenarios, as_scenarios, reweighted, table_of
from cvxport.errors import InfeasibleError, SolverError
from cvxport.estimation.conflict import conflict_message, minimal_conflict
from cvxport.estimation.least_entropy import least_entropy
from cvxport.estimation.views import View, as_views, weights_in

#: Views that leave less than this share of the effective scenarios are more often a slip of units than an opinion.
FEW = 0.02


class Conditions(NamedTuple):
    """A view as linear conditions on the probabilities p: row @ p ≤ 0, or = 0."""

    view: View
    rows: list[Array]
    is_equality: list[bool]
    remark: str = ""


def entropy_pooling(scenarios: Any, views: Any) -> Scenarios:
    """The same scenarios, with the probabilities p that meet the views and minimise Σ p log(p / prior).

    A volatility is linear in p only around a known mean. So the other views are applied first, and the mean of each
    portfolio with a view on its volatility is then held where they left it: at the prior's, if there are none.

    Parameters
    ----------
    scenarios : Scenarios, DataFrame or array
        The returns, with their prior probabilities. A scenario of probability zero keeps it.
    views : list of views, or a mapping from assets to their means
        ``mean_of``, ``volatility_of`` or ``probability_of``, compared by ``==``, ``<=`` or ``>=``. All are per period.

    Returns
    -------
    Scenarios
        They share the returns with the prior. Every view has been checked on them.

    Raises
    ------
    InfeasibleError
        If it is proven that no probabilities meet the views. Its ``constraints`` are the views that clash.

    References
    ----------
    Meucci (2008), "Fully flexible views: theory and practice".

    Examples
    --------
    >>> from cvxport import mean_of
    >>> prior = Scenarios([[-0.02], [0.0], [0.02]], assets=["A"])
    >>> entropy_pooling(prior, [mean_of("A") >= 0.005]).probabilities.round(3)
    array([0.216, 0.318, 0.466])
    """
    prior, listed = as_scenarios(scenarios), as_views(views)
    outcomes = [(view, _returns_of(weights_in(view, prior.assets), prior)) for view in listed]
    try:
        posterior = _solved(prior.probabilities, _conditions(prior.probabilities, outcomes))
    except InfeasibleError:
        raise _explained(prior.probabilities, outcomes) from None

    before, after = _effective_count(prior.probabilities), _effective_count(posterior)
    if after < FEW * before:
        warn(
            f"the views rest on about {after:,.0f} of {before:,.0f} scenarios, so risk measured on them is unreliable; "
            "views are per period, like the returns"
        )
    return reweighted(prior, posterior)


def _returns_of(weights: Array, scenarios: Scenarios) -> Array:
    held, table = np.flatnonzero(weights), table_of(scenarios)
    if len(held) == 1 and table.in_memory:  # One column is read faster than all are multiplied.
        return table.values[:, held[0]] * weights[held[0]]
    return table.times(weights)


def _conditions(prior: Array, outcomes: list[tuple[View, Array]]) -> list[Conditions]:
    linear = [_linear(view, returns) for view, returns in outcomes if view.statistic.kind != "volatility"]
    spreads = [(view, returns) for view, returns in outcomes if view.statistic.kind == "volatility"]
    if not spreads:
        return linear
    try:
        first = _solved(prior, linear)
    except InfeasibleError:  # These clash already, and give no mean to hold.
        return linear
    return linear + [_volatility(view, returns, mean=float(first @ returns)) for view, returns in spreads]


def _linear(view: View, returns: Array) -> Conditions:
    tail = view.statistic.tail
    if tail:
        values = (returns <= tail["below"] if "below" in tail else returns >= tail["above"]).astype(float)
    else:
        values = returns
    return Conditions(view, [_excess(values, view.sign, view.target)], [view.sign == "=="])


def _volatility(view: View, returns: Array, mean: float) -> Conditions:
    deviations = returns - mean if np.ptp(returns) else np.zeros(len(returns))  # A riskless asset has only rounding.
    rows = [_excess(deviations**2, view.sign, view.target**2), deviations]
    return Conditions(
        view, rows, [view.sign == "==", True], f", with its mean held at {mean:.6g} (a view on that mean would move it)"
    )


def _excess(values: Array, sign: str, target: float) -> Array:
    return target - values if sign == ">=" else values - target


def _solved(prior: Array, conditions: list[Conditions]) -> Array:
    if not conditions:
        return prior
    rows = np.array([row for each in conditions for row in each.rows])
    return least_entropy(prior, rows, np.concatenate([each.is_equality for each in conditions]))


def _explained(prior: Array, outcomes: list[tuple[View, Array]]) -> InfeasibleError:
    def posed(chosen: list[int]) -> list[Conditions]:
        return _conditions(prior, [outcomes[each] for each in chosen])

    def clash(chosen: list[int]) -> bool:
        try:
            _solved(prior, posed(chosen))
        except (InfeasibleError, SolverError) as error:  # Keeping a view in doubt keeps the set infeasible.
            return isinstance(error, InfeasibleError)
        return False

    conflict = posed(minimal_conflict(list(range(len(outcomes))), clash))
    lines, reachable = [f"{each.view}{each.remark}" for each in conflict], {}
    if len(conflict) == 1 and len(conflict[0].rows) == 1:
        view, excess = conflict[0].view, conflict[0].rows[0][prior > 0]
        values = view.target + (-excess if view.sign == ">=" else excess)
        reachable[view] = float(np.clip(view.target, values.min(), values.max()))
        lines[0] += f"\n      the nearest that any probabilities reach is {reachable[view]:.6g}"
    return InfeasibleError(conflict_message(lines, "on these scenarios"), [each.view for each in conflict], reachable)


def _effective_count(probabilities: Array) -> float:
    """How many equally likely scenarios would give a mean as precisely (Kish's effective sample size)."""
    return float(1 / (probabilities @ probabilities))
