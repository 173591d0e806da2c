"""The best ratio of reward to risk, by Dinkelbach's method."""

import time
from collections.abc import Iterable
from dataclasses import replace

import cvxpy as cp
import numpy as np

from cvxport.atoms.readable import describe
from cvxport.errors import InputError, LimitError, SolverError, UnboundedError
from cvxport.methods.shared.search import CONVEX_TOLERANCE, INTEGER_TOLERANCE
from cvxport.proof.result import Result, Step
from cvxport.solving.solve import assign, check_limits, solve

MAX_ROUNDS = 80


def best_ratio(
    reward: cp.Expression,
    risk: cp.Expression,
    constraints: Iterable[cp.Constraint],
    *,
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> Result:
    """Maximise reward / risk, for a concave reward and a convex risk that stays positive.

    The result's value, bound and gap are those of the ratio. If the most that reward − λ · risk can be is u,
    no ratio exceeds λ + u / (the least risk). Setting λ to the best ratio so far makes u vanish quickly.
    """
    check_limits(tolerance, time_limit)
    constraints, started = list(constraints), time.perf_counter()

    def solved(objective: cp.Minimize | cp.Maximize, gap: float | None = None) -> Result:
        left = None if time_limit is None else max(time_limit - (time.perf_counter() - started), 0)
        return solve(cp.Problem(objective, constraints), tolerance=gap, time_limit=left)

    # The reward is there only so that its variables get values too.
    best = solved(cp.Minimize(risk + 0 * reward) if reward.is_affine() else cp.Minimize(risk - 0 * reward))
    least_risk = best.bound
    if least_risk is None or least_risk <= 1e-3 * best._allowance or best.value <= 10 * best._allowance:
        raise InputError(
            f"the constraints let {describe(risk)} fall to {best.value:.3g}, where the ratio has no meaning; "
            "leave out any riskless asset and subtract its rate from the reward, or measure risk as a deviation"
        )
    integer = cp.Problem(cp.Minimize(risk - reward), constraints).is_mixed_integer()
    tolerance = tolerance or (INTEGER_TOLERANCE if integer else CONVEX_TOLERANCE)
    history: list[Step] = []
    ratio, bound = float(best[reward]) / best.value, np.inf
    price, too_low, too_high = max(ratio, 0.0), 0.0, np.inf
    for _ in range(MAX_ROUNDS):
        try:
            # Adding back the price of the least risk keeps the objective, and so its gap, on the reward's scale.
            result = solved(cp.Maximize(reward - price * (risk - least_risk)), tolerance / 10)
        except (UnboundedError, SolverError) as error:
            # Leverage pays at this price, so the best ratio is higher or is never reached. Right at the edge of
            # paying, solvers fail instead.
            if isinstance(error, SolverError) and not too_low:
                raise
            too_low = price
            if too_high < too_low * (1 + 1e-7):
                raise UnboundedError(
                    f"the ratio approaches {too_low:.6g} only as the positions grow without end"
                ) from None
            price = (too_low + too_high) / 2 if too_high < np.inf else max(2 * price, abs(ratio), 1e-6)
            continue
        except LimitError:
            break
        if price == 0 and result.value <= 0:
            raise InputError(f"no portfolio has a positive reward: {describe(reward)} is at most {result.value:.6g}")
        improved = (found := float(result[reward]) / float(result[risk])) > ratio
        best, ratio, too_high = (result, found, too_high) if improved else (best, ratio, too_high)
        if result.bound is not None:
            bound = min(bound, max(price, result.bound / least_risk))
        gap = abs(bound - ratio) / bound if bound < np.inf else None
        history.append(
            Step(
                len(history) + 1,
                time.perf_counter() - started,
                ratio,
                bound if gap is not None else None,
                gap,
                result.method,
            )
        )
        if (gap is not None and gap <= tolerance and found <= price * (1 + tolerance)) or (
            not improved and price == ratio
        ):
            break
        too_high = min(too_high, bound)
        price = ratio if ratio > too_low else (too_low + too_high) / 2
    if not history:
        raise SolverError("the best ratio was not found before the limit on time or rounds")
    last = history[-1]
    result = replace(
        best,
        status="optimal" if last.gap is not None and last.gap <= tolerance else "feasible",
        value=ratio,
        bound=last.bound,
        gap=last.gap,
        iterations=len(history),
        seconds=time.perf_counter() - started,
        history=tuple(history),
        _allowance=tolerance * abs(ratio),
    )
    assign(result)
    return result
