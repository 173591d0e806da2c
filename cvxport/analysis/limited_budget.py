"""Risk budgets within constraints, after Richard and Roncalli (2019)."""

from collections.abc import Callable, Iterable
from functools import cache

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.optimize import brentq

from cvxport.atoms.readable import sides
from cvxport.atoms.weights import Weights
from cvxport.data.checks import Array
from cvxport.errors import InputError, SolverError
from cvxport.proof.result import allowance_of
from cvxport.proof.tolerances import CONVEX_TOLERANCE
from cvxport.solving.solve import solve

Limits = Callable[[Weights], Iterable[cp.Constraint]]

#: The logarithm of λ is looked for this far from its value without constraints, a step at a time,
#: and to this error.
STEPS, STEP_ERROR = (0.25, 0.5, 1.0, 2.0, 4.0, 7.0), 1e-8
#: Each solve is asked for this gap. Weights that are this near to a sum of 1 need no other λ.
GAP, SUM_ERROR = 1e-9, 1e-7
#: A sum of weights is exact to this.
ROUNDING = 1e-12


def within_limits(
    measure: cp.Expression, w: Weights, shares: Array, free: Array, limits: Limits
) -> pd.Series:
    """``free`` are the weights without limits. The sum is held at 1 in the end, whether or not some
    λ gave that.
    """
    if not callable(limits):
        raise InputError(
            "constraints must be a function of the weights, such as lambda w: [w <= 0.3]"
        )
    given = limits(w)
    rows, budget = [given] if isinstance(given, cp.Constraint) else list(given), cp.sum(w) == 1
    if rows and not any(w.id == each.id for row in rows for each in row.variables()):
        raise InputError(
            "constraints must be on the weights that the function is given, and these are on others"
        )
    rows = [row for row in rows if not _is_budget(row, w, free)]
    smallest = solve(
        cp.Problem(cp.Maximize(cp.min(w)), [*rows, budget.set_label("fully invested")])
    )
    if smallest.value <= max(10 * allowance_of(smallest), CONVEX_TOLERANCE**2):
        raise InputError(
            "the constraints leave some asset no positive weight, and so no share of the risk;"
            " leave it out"
        )

    w.value = 2 * free
    doubled, w.value = float(measure.value), free
    # With this unit, λ = 1 gives ``free``.
    size = float(measure.value) * np.log2(doubled / float(measure.value))

    def weights_at(log_price: float, rows: list[cp.Constraint]) -> pd.Series:
        objective = cp.Minimize(measure / (size * np.exp(log_price)) - shares @ cp.log(w))
        result = solve(
            cp.Problem(objective, [*rows, cp.sum(w) >= 0.1, cp.sum(w) <= 10]), tolerance=GAP
        )
        if result.gap is None or result.gap > CONVEX_TOLERANCE:
            raise SolverError(f"the risk budget was not found accurately ({result})")
        return result[w]

    found = cache(lambda log_price: weights_at(log_price, rows))

    def excess(log_price: float) -> float:
        return total if abs(total := found(log_price).sum() - 1) > SUM_ERROR else 0.0

    way, log_price, near = -np.sign(excess(0.0)), 0.0, 0.0
    for step in STEPS if way else ():
        if way * excess(way * step) >= 0:
            log_price = brentq(excess, near, way * step, xtol=STEP_ERROR)
            break
        near = way * step
    return weights_at(log_price, [*rows, budget])


def _is_budget(row: cp.Constraint, w: Weights, free: Array) -> bool:
    """Whether it only compares Σw with 1. That holds in the end anyway, and would leave λ open
    meanwhile.
    """
    if not (
        sides(row)
        and row.size == 1
        and row.expr.is_affine()
        and [each.id for each in row.variables()] == [w.id]
    ):
        return False
    values = []
    for point in (2 * free, free, np.random.default_rng(0).dirichlet(np.ones(w.size))):
        w.value = point
        values.append(np.abs(row.expr.value).max())
    return bool(max(values[1:]) < ROUNDING * values[0])
