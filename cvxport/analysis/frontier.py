"""The least risk at each level of reward."""

from collections.abc import Iterable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxport.analysis.sweep import Sweep
from cvxport.atoms.expressions import ids_in
from cvxport.atoms.weights import assets_of
from cvxport.compat.variables import reserve_ids
from cvxport.data.checks import finite_array, whole_number
from cvxport.errors import InputError
from cvxport.proof.result import Result, assign
from cvxport.solving.solve import check_limits


@dataclass(frozen=True, repr=False, eq=False)
class Frontier:
    """The points of an efficient frontier, each with its own proof.

    ``frontier[w]`` is a DataFrame with a row for each point, and ``len(frontier)`` counts them.
    They run from the least risk to the most reward, or in the order of the levels if those were
    given.

    Attributes
    ----------
    results : tuple of Result
        One for each point. Its value, bound and gap are those of the risk.
    rewards : tuple of float
        The reward that each point earns, which may be above the level that was asked for.

    Examples
    --------
    >>> moments = cx.Moments(pd.Series({"bonds": 0.03, "stocks": 0.08}), np.diag([0.01, 0.04]))
    >>> w = cx.Weights(moments.assets)
    >>> curve = cx.frontier(cx.expected_return(w, moments), cx.variance(w, moments), [cp.sum(w) == 1, w >= 0], 3)
    >>> curve.to_frame()[["reward", "risk"]].round(4).to_dict("list")
    {'reward': [0.04, 0.06, 0.08], 'risk': [0.008, 0.016, 0.04]}
    """

    results: tuple[Result, ...]
    rewards: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, expression: cp.Expression) -> pd.DataFrame:
        return pd.DataFrame(
            [np.ravel(result[expression]) for result in self.results], columns=assets_of(expression)
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each point, with its ``reward``, ``risk``, ``bound``, ``gap`` and ``status``."""
        rows = [
            (reward, each.value, each.bound, each.gap, each.status)
            for reward, each in zip(self.rewards, self.results)
        ]
        return pd.DataFrame(rows, columns=["reward", "risk", "bound", "gap", "status"])

    def __repr__(self) -> str:
        return self.to_frame().to_string()

    def _repr_html_(self) -> str:
        return self.to_frame().to_html()


def frontier(
    reward: cp.Expression,
    risk: cp.Expression,
    constraints: Iterable[cp.Constraint],
    points: int | Iterable[float] = 20,
    *,
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> Frontier:
    r"""Minimise a risk at several levels of a reward.

    For each level it solves

    .. math:: \min \; \text{risk} \quad \text{subject to} \quad \text{reward} \ge \text{level}

    and the constraints. The variables are left at the first point.

    Parameters
    ----------
    reward : cvxpy.Expression
        Concave, such as ``expected_return``.
    risk : cvxpy.Expression
        Convex, such as ``cvar`` or ``volatility``.
    constraints : iterable of cvxpy.Constraint
        What every portfolio must meet. They may have integers.
    points : int or iterable of float
        How many levels to space evenly, at least 2, from the reward of the least risky portfolio to
        the most reward. One that rounding puts out of reach is lowered by up to 1e-6 of the reward.
        Or the levels themselves, which are never changed.
    tolerance : float, optional
        The relative gap to reach at each point: 1e-6 by default, and 1e-4 with integers.
    time_limit : float, optional
        Seconds for each point, besides two passes over the scenarios that serve all. By default
        there is no limit.

    Returns
    -------
    Frontier
        A ``Result`` for each point. ``frontier[w]`` has a row of weights for each.

    Raises
    ------
    InfeasibleError
        If the constraints clash, or a given level is out of reach.
    UnboundedError
        If ``points`` is a count and the reward has no upper limit.

    References
    ----------
    Markowitz, H. (1952). Portfolio selection. *The Journal of Finance*, 7(1).

    Examples
    --------
    >>> moments = cx.Moments(pd.Series({"bonds": 0.03, "stocks": 0.08}), np.diag([0.01, 0.04]))
    >>> w = cx.Weights(moments.assets)
    >>> reward, risk = cx.expected_return(w, moments), cx.volatility(w, moments)
    >>> curve = cx.frontier(reward, risk, [cp.sum(w) == 1, w >= 0], points=[0.05, 0.06, 0.07])
    >>> curve[w]["stocks"].round(3).tolist()
    [0.4, 0.6, 0.8]
    """
    check_limits(tolerance, time_limit)
    constraints = list(constraints)
    reserve_ids(ids_in(reward, risk, *constraints))
    sweep = Sweep(reward, risk, constraints, (tolerance, time_limit))
    if isinstance(points, Iterable):
        levels = finite_array(list(points), "points", ndim=1)
        if not levels.size:
            raise InputError("points is empty")
        results = sweep.solve_at(levels)
    else:
        count = whole_number(points, "points", 2)
        most = sweep.most_reward()
        results = [sweep.solve(None)]
        least = float(results[0][reward])
        results += sweep.solve_near(
            np.linspace(least, most, count)[1:], scale=max(abs(most), most - least)
        )
    assign(results[0])
    return Frontier(tuple(results), tuple(float(result[reward]) for result in results))
