"""The risks of the problems, each written twice: as a user gives it to the library, and from its
definition.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

import cvxport as cx
from benchmarks.rewritings import formulas as f

CONFIDENCE = 0.9
#: The factor model's loadings are a view of this many rows of the returns, so that an edit of those
#: reaches both.
FACTORS = 2
SPECIFIC_VARIANCE = 1e-4


@dataclass(frozen=True)
class Risk:
    # Of the positions, and an array or DataFrame of returns.
    written: Callable[[cp.Expression, Any], cp.Expression]
    # Of numbers or a variable, as in formulas.py.
    by_hand: Callable[[Any, np.ndarray, list[cp.Constraint]], Any]
    degree: int = 1  # Multiplying the positions by k multiplies the risk by k to this power.


def _equal(returns: np.ndarray) -> np.ndarray:
    return np.full(len(returns), 1 / len(returns))


def _centred(returns: np.ndarray) -> np.ndarray:
    return returns - returns.mean(axis=0)


def _cvar(w: Any, returns: np.ndarray, rows: list[cp.Constraint]) -> Any:
    return f.cvar(-returns @ w, _equal(returns), CONFIDENCE)


def _factor_model(returns: Any) -> cx.FactorModel:
    loadings = np.asarray(returns)[:FACTORS].T
    return cx.FactorModel(loadings, np.eye(FACTORS), np.full(len(loadings), SPECIFIC_VARIANCE))


RISKS = {
    "cvar": Risk(lambda w, r: cx.cvar(w, r, CONFIDENCE), _cvar),
    "cvar in CVXPY's atoms": Risk(lambda w, r: cp.cvar(-cp.matmul(r, w), CONFIDENCE), _cvar),
    "evar": Risk(
        lambda w, r: cx.evar(w, r, CONFIDENCE),
        lambda w, r, rows: f.evar(-r @ w, _equal(r), CONFIDENCE, rows),
    ),
    "mad": Risk(
        lambda w, r: cx.mad(w, r), lambda w, r, rows: _equal(r) @ f.absolute(_centred(r) @ w)
    ),
    "worst loss": Risk(lambda w, r: cx.worst_loss(w, r), lambda w, r, rows: f.largest(-r @ w)),
    "drawdown": Risk(
        lambda w, r: cx.max_summed_drawdown(w, r),
        lambda w, r, rows: f.largest(f.drawdowns(r @ w, rows)),
    ),
    "semideviation": Risk(
        lambda w, r: cx.semideviation(w, r),
        lambda w, r, rows: f.root_mean_square(f.positive(-_centred(r) @ w), _equal(r)),
    ),
    "variance": Risk(
        lambda w, r: cx.variance(w, cx.Scenarios(r)),
        lambda w, r, rows: f.sum_of_squares(_centred(r) @ w) / len(r),
        degree=2,
    ),
    "second moment in CVXPY's atoms": Risk(
        lambda w, r: cp.sum_squares(cp.matmul(r, w)) / len(r),
        lambda w, r, rows: f.sum_of_squares(r @ w) / len(r),
        degree=2,
    ),
    "factor variance": Risk(
        lambda w, r: cx.variance(w, _factor_model(r)),
        lambda w, r, rows: (
            f.sum_of_squares(r[:FACTORS] @ w) + SPECIFIC_VARIANCE * f.sum_of_squares(w)
        ),
        degree=2,
    ),
}
