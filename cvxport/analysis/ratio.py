"""The best ratio of reward to risk: in one solve if the risk scales with the portfolio, or by
Dinkelbach's method.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress

import cvxpy as cp
import numpy as np

from cvxport.analysis.charnes_cooper import NO_RISK, RatioMaster, least_risk_at_level
from cvxport.atoms.expressions import has_integers, ids_in, is_dcp, measure_atoms
from cvxport.atoms.readable import describe
from cvxport.atoms.recognition import with_measures
from cvxport.compat.variables import reserve_ids
from cvxport.errors import (
    InfeasibleError,
    InputError,
    LimitError,
    SolverError,
    UnboundedError,
    UnsupportedProblemError,
)
from cvxport.methods.convex.variations import solve_planned, solve_whole
from cvxport.methods.search import Search
from cvxport.proof.ledger import ratio_bound
from cvxport.proof.points import verify
from cvxport.proof.result import Result, allowance_of, assign, point_of
from cvxport.proof.tolerances import INTEGER_TOLERANCE
from cvxport.solving.solve import check_data, check_limits, solve

MAX_ROUNDS = 80
#: A ratio that leverage keeps raising is pinned down to this share, by halving.
SUPREMUM_ERROR = 1e-7
#: The first price to try where the ratio so far gives no hint of its size.
LEAST_PRICE = 1e-6
#: How far below the best ratio the risk is priced, in turn, to find the largest portfolio that has
#: it.
DISCOUNTS = (1e-4, 1e-5, 1e-6)
#: A reward below this share of the highest is a solver's noise.
IDLE = 1e-7


def best_ratio(
    reward: cp.Expression,
    risk: cp.Expression,
    constraints: Iterable[cp.Constraint],
    *,
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> Result:
    r"""Maximise the ratio of a reward to a risk.

    With ``expected_return`` less a riskless rate as the reward, ``volatility`` gives the Sharpe
    ratio, ``semideviation`` the Sortino ratio and ``max_summed_drawdown`` the Calmar ratio. The
    return over a benchmark's, with ``tracking_error``, gives the information ratio.

    If the risk scales with the portfolio and there are no integers, the change of variables of
    Charnes and Cooper usually needs one solve. Otherwise Dinkelbach's method maximises

    .. math:: \text{reward} - \lambda \cdot \text{risk}

    again and again, with λ at the best ratio so far. Where several sizes of one bet have the best
    ratio, as beside cash or in a market-neutral book, you get the largest.

    Parameters
    ----------
    reward : cvxpy.Expression
        Concave, and positive for some portfolio.
    risk : cvxpy.Expression
        Convex.
    constraints : iterable of cvxpy.Constraint
        What the portfolio must meet. They may have integers.
    tolerance : float, optional
        The relative gap to reach in the ratio: 1e-6 by default, and 1e-4 with integers.
    time_limit : float, optional
        Seconds for all the solves together. By default there is no limit.

    Returns
    -------
    Result
        Its value, bound and gap are those of the ratio, among the portfolios whose reward is
        positive.

    Raises
    ------
    InputError
        If no portfolio has a positive reward, or the risk can fall so low that the ratio has no
        meaning.
    UnboundedError
        If the best ratio is approached as the positions grow without end, and no portfolio is found
        to reach it.

    References
    ----------
    Charnes, A. and Cooper, W. W. (1962). Programming with linear fractional functionals. *Naval
    Research Logistics Quarterly*, 9.

    Dinkelbach, W. (1967). On nonlinear fractional programming. *Management Science*, 13(7).

    Examples
    --------
    Uncorrelated assets with Sharpe ratios of 0.3 and 0.4 combine to one of 0.5.

    >>> moments = cx.Moments(pd.Series({"bonds": 0.04, "stocks": 0.09}), np.diag([0.01, 0.04]))
    >>> w = cx.Weights(moments.assets)
    >>> result = cx.best_ratio(cx.expected_return(w, moments) - 0.01, cx.volatility(w, moments), [cp.sum(w) == 1])
    >>> round(result.value, 4), result[w].round(2).to_dict()
    (0.5, {'bonds': 0.6, 'stocks': 0.4})
    """
    check_limits(tolerance, time_limit)
    constraints = list(constraints)
    reserve_ids(ids_in(reward, risk, *constraints))
    ratio = cp.Problem(cp.Maximize(reward / risk), constraints)
    check_data(ratio)
    search = Search(ratio, tolerance, time_limit)

    def solved(objective: cp.Minimize | cp.Maximize, gap: float | None = None) -> Result:
        problem, result = cp.Problem(objective, constraints), None
        # One tree search could use up all the rounds' time.
        if time_limit is not None and has_integers(problem):
            with suppress(LimitError):
                result = solve(problem, tolerance=gap, time_limit=search.seconds_left / 2)
        result = result or solve(
            problem, tolerance=gap, time_limit=None if time_limit is None else search.seconds_left
        )
        search.method = result.method
        return result

    if not _solved_at_once(search, reward, risk, constraints) and search.bound > -np.inf:
        _most_reward(search, reward, risk, solved)
    try:
        if not search.proven:
            least_risk = _least_risk(search, reward, risk, solved)
            if least_risk is None:
                _climb(search, reward, risk, solved)
            else:
                _dinkelbach(search, reward, risk, least_risk, solved)
    except LimitError:
        if search.point is None:
            raise LimitError(
                f"the time limit of {time_limit} s was reached before any feasible point was found"
            ) from None
    search.tidy()
    if not search.history:
        search.step()
    result = search.result()
    assign(result)
    return result


def _solved_at_once(
    search: Search, reward: cp.Expression, risk: cp.Expression, constraints: list[cp.Constraint]
) -> bool:
    """Tell whether the answer is proven, and no other portfolio can tie with it at a larger scale."""
    if not (risk.is_scalar() and reward.is_scalar()) or has_integers(search.problem):
        return False
    posed, level = least_risk_at_level(reward, risk, constraints)
    if not all(map(is_dcp, [posed.objective, *posed.constraints])):
        return False
    posed = with_measures(posed)
    hints = [atom.measure.cost_hints() for atom in measure_atoms(posed)]
    if all(each.homogeneous for each in hints):
        with suppress(SolverError, InfeasibleError, LimitError, UnsupportedProblemError):
            master = RatioMaster(posed, level, search)
            try:
                solve_planned(master, "ratio")
            except SolverError:
                if not all(
                    each.in_memory and (each.pieces or each.scenarios) and each.conic_cost == "fair"
                    for each in hints
                ):
                    raise
                solve_whole(master)
            if not search.proven and master.limit_size():
                solve_planned(master, "ratio")
                if not search.proven:
                    master.offer_far_peak()
            return search.proven and (risk.has_quadratic_term() or master.is_fully_at_risk())
    return False


def _most_reward(
    search: Search, reward: cp.Expression, risk: cp.Expression, solved: Callable[..., Result]
) -> None:
    """Beside cash or a benchmark, or with no net position, every multiple of the best bet has the
    same ratio.

    With the risk priced just below that ratio, the largest of them is best, and its ratio differs
    in the second order.
    """
    highest = -search.bound
    with suppress(SolverError, LimitError):
        for discount in DISCOUNTS:
            # The objective is only that share of the reward.
            gap = min(search.tolerance / discount / 1e3, 0.1)
            try:
                result = solved(cp.Maximize(reward - (1 - discount) * highest * risk), gap)
            except UnboundedError:
                if search.proven:  # Any size will do.
                    return
                raise _never_reached(highest) from None
            verdict = verify(search.problem, point := point_of(result))
            if search.gap_between(verdict, search.bound) <= search.tolerance and search.adopt(
                point, search.tolerance
            ):
                return search.step()
            search.offer(point)


def _least_risk(
    search: Search, reward: cp.Expression, risk: cp.Expression, solved: Callable[..., Result]
) -> float | None:
    """A positive bound on it; or None, for a least risk of zero that may leave the ratio its
    meaning.
    """
    # The reward is there only so that its variables get values too.
    safest = solved(
        cp.Minimize(risk + 0 * reward) if reward.is_affine() else cp.Minimize(risk - 0 * reward)
    )
    if safest.value > (noise := 10 * allowance_of(safest)):
        search.offer(point_of(safest))
        return max(safest.bound or 0.0, 0.0)
    if safest.value >= -noise and (
        has_integers(search.problem) or _is_idle(search, safest[reward], reward, solved)
    ):
        return None
    raise _no_meaning(risk, safest.value)


def _is_idle(
    search: Search, earned: float, reward: cp.Expression, solved: Callable[..., Result]
) -> bool:
    """Whether a riskless portfolio earns nothing beside the most that can be earned, as one with no
    positions does.
    """
    with suppress(UnboundedError):
        return search.point is not None and earned <= IDLE * solved(cp.Maximize(reward)).value
    return False


def _climb(
    search: Search, reward: cp.Expression, risk: cp.Expression, solved: Callable[..., Result]
) -> None:
    """Dinkelbach's steps beside a portfolio with no risk. They stay just below the best ratio, and
    prove no bound.
    """
    price, first_risk = 0.0, 0.0
    for _ in range(MAX_ROUNDS):
        result = solved(cp.Maximize(reward - price * risk))
        if result.value <= allowance_of(result) and search.point is None:
            raise _no_reward(reward, result.value)
        if result[risk] <= NO_RISK * (first_risk := first_risk or abs(result[risk])):
            raise _no_meaning(risk, result[risk])
        search.offer(point_of(result))
        search.step()
        before, price = price, -(1 - DISCOUNTS[0]) * search.best.objective
        if price <= before * (1 + SUPREMUM_ERROR):
            return


def _no_meaning(risk: cp.Expression, least: float) -> InputError:
    return InputError(
        f"the constraints let {describe(risk)} fall to {least:.3g}, where the ratio has no meaning;"
        " leave out any riskless asset, or subtract its rate from all the returns, or measure risk"
        " as a deviation"
    )


def _no_reward(reward: cp.Expression, most: float) -> InputError:
    return InputError(
        f"no portfolio has a positive reward: {describe(reward)} is at most {most:.6g}"
    )


def _never_reached(ratio: float) -> UnboundedError:
    return UnboundedError(
        f"the ratio approaches {ratio:.6g} as the positions grow without end, and no portfolio was"
        " found to reach it; limit the leverage"
    )


def _dinkelbach(
    search: Search,
    reward: cp.Expression,
    risk: cp.Expression,
    least_risk: float,
    solved: Callable[..., Result],
) -> None:
    """If the most that reward − λ · risk can be is u, no ratio exceeds λ + u / (the least risk).

    Setting the price λ to the best ratio so far makes u vanish quickly. The search minimises minus
    the ratio. Prices known to be ``too_low`` make leverage pay without end.
    """
    price, too_low, too_high = max(-search.best.objective, 0.0), 0.0, np.inf
    proven_too_low = 0.0
    for _ in range(MAX_ROUNDS):
        before = -search.best.objective
        try:
            # Adding back the price of the least risk keeps the objective, and so its gap, on the
            # reward's scale.
            result = solved(
                cp.Maximize(reward - price * (risk - least_risk)), search.tolerance / 10
            )
        except (UnboundedError, SolverError) as error:
            # The best ratio is higher, or is never reached. Right at the edge of paying, solvers
            # fail instead.
            is_unbounded = isinstance(error, UnboundedError)
            if not (is_unbounded or too_low):
                return
            too_low, proven_too_low = price, price if is_unbounded else proven_too_low
            if too_high < too_low * (1 + SUPREMUM_ERROR):
                if too_high < proven_too_low * (1 + INTEGER_TOLERANCE):
                    raise _never_reached(too_low) from None
                return
            price = (
                (too_low + too_high) / 2
                if too_high < np.inf
                else max(2 * price, abs(before), LEAST_PRICE)
            )
            continue
        if price == 0 and result.bound is not None and result.bound <= allowance_of(result):
            raise _no_reward(reward, result.value)
        search.offer(point_of(result))
        if result.bound is not None and least_risk > 0:
            search.raise_bound(-ratio_bound(price, result.bound, least_risk))
        search.step()
        ratio = -search.best.objective
        if (search.proven and ratio <= price * (1 + search.tolerance)) or price == ratio:
            return
        too_high = min(too_high, -search.bound)
        price = ratio if ratio > too_low or too_high == np.inf else (too_low + too_high) / 2
