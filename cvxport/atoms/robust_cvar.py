"""The worst CVaR when the distribution of the returns is itself in doubt."""

import math
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import pandas as pd

from cvxport.atoms.cvar import cvar
from cvxport.atoms.readable import called
from cvxport.atoms.weights import as_vector, portfolio
from cvxport.data.checks import confidence_level, number
from cvxport.data.labels import is_labelled, positions
from cvxport.data.scenarios import Scenarios, as_scenarios, table_of
from cvxport.data.table import Table
from cvxport.errors import InputError
from cvxport.measures.losses import Losses
from cvxport.measures.mixture import MixtureTailMean

_DUAL_NORMS = {1: math.inf, 2: 2, math.inf: 1}


def wasserstein_cvar(
    w: Any, returns: Any, radius: float, confidence: float = 0.95, norm: float = 1
) -> cp.Expression:
    r"""The worst CVaR over the distributions that the scenarios reach by moving a given distance on
    average.

    .. math:: \operatorname{CVaR}_c(L) + \frac{\text{radius}}{1 - c} \lVert w \rVert_*

    Here L is the portfolio's loss, c the confidence, and the norm is the dual of ``norm``. The
    moved returns have no limits, so if they would pass −100% it is above the worst case for returns
    that cannot.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    returns : Scenarios, DataFrame or array
        Net returns as fractions, with a row per scenario.
    radius : float
        The Wasserstein distance of order 1, in the units of the returns. With 0 this is ``cvar``.
    confidence : float
        At least 0 and below 1. 0.95 means the worst 5%.
    norm : 1, 2 or numpy.inf
        How the move of one scenario is measured. With 1 the largest position is charged for, and
        with ``numpy.inf`` the gross exposure.

    Returns
    -------
    cvxpy.Expression
        Convex.

    References
    ----------
    Mohajerin Esfahani and Kuhn (2018). Data-driven distributionally robust optimization using the
    Wasserstein metric: performance guarantees and tractable reformulations. Mathematical
    Programming.

    Examples
    --------
    Half in each asset has a CVaR of 3%, to which the doubt adds 0.001 · 0.5 / 0.25:

    >>> returns = pd.DataFrame({"stocks": [0.05, -0.08, 0.10, -0.03], "bonds": [0.01, 0.02, 0.00, 0.01]})
    >>> round(float(cx.wasserstein_cvar([0.5, 0.5], returns, radius=0.001, confidence=0.75).value), 4)
    0.032
    """
    if not isinstance(norm, int | float) or norm not in _DUAL_NORMS:
        raise InputError(f"norm must be 1, 2 or numpy.inf, not {norm!r}")
    x, price = as_vector(w), number(radius, "radius", 0)
    nominal = cvar(w, as_scenarios(returns), confidence)
    if not price:
        return nominal
    # CVXPY's norm_inf has no gradient.
    size = cp.max(cp.abs(x)) if norm == 1 else cp.norm(x, _DUAL_NORMS[norm])
    return called("wasserstein_cvar", x, nominal + price / (1 - confidence) * size)


def worst_case_cvar(w: Any, scenario_sets: Any, confidence: float = 0.95) -> cp.Expression:
    r"""The worst CVaR over all mixtures of several sets of scenarios.

    .. math:: \min_\tau \max_k \; \tau + \frac{\mathbb{E}_k (L - \tau)_+}{1 - c}

    Here k runs over the sets, L is the portfolio's loss and c the confidence. A mixture can be
    worse than every one of the sets.

    Parameters
    ----------
    w : Weights, CVXPY vector or numbers
        The portfolio.
    scenario_sets : list or mapping of Scenarios, DataFrames or arrays
        Net returns of the same assets, such as those of calm years and of a crisis. Their lengths
        may differ.
    confidence : float
        At least 0 and below 1. 0.95 means the worst 5%.

    Returns
    -------
    cvxpy.Expression
        Convex.

    References
    ----------
    Zhu and Fukushima (2009). Worst-case conditional value-at-risk with application to robust
    portfolio management. Operations Research.

    Examples
    --------
    Each set alone has a CVaR of 2%:

    >>> steady, jumpy = [[-0.02], [-0.02], [-0.02], [-0.02]], [[0.01], [0.01], [0.01], [-0.05]]
    >>> round(float(cx.worst_case_cvar([1], [steady, jumpy], confidence=0.5).value), 4)
    0.03
    """
    given = list(scenario_sets.values()) if isinstance(scenario_sets, Mapping) else scenario_sets
    if not isinstance(given, list | tuple) or not given:
        raise InputError(
            "scenario_sets must be a list of tables of returns; for a single table, use cvar"
        )
    sets = [as_scenarios(each) for each in given]
    assets = next((each.assets for each in sets if is_labelled(each.assets)), sets[0].assets)
    losses = [
        _in_order(each, assets, f"scenario set {place + 1}") for place, each in enumerate(sets)
    ]
    return MixtureTailMean(losses, penalty=1 / (1 - confidence_level(confidence)))(
        portfolio(w, assets)
    )


def _in_order(scenarios: Scenarios, assets: pd.Index, name: str) -> Losses:
    if (order := positions(scenarios.assets, assets, name, "the first")) is None:
        return Losses.of(scenarios)
    (table := table_of(scenarios)).require_memory()
    return Losses(Table(table.values[:, order]), scenarios.probabilities)
