"""From the resamples' optima to intervals."""

from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxport.analysis.sampling.bootstrap import Replicate
from cvxport.proof.points import direction_of


def weight_intervals(resampled: pd.DataFrame, level: float) -> dict[str, Any]:
    low, high = (np.nan, np.nan) if resampled.empty else _central(resampled, level)
    return {"low": low, "high": high}


def value_interval(
    problem: cp.Problem, value: float, solved: list[Replicate], level: float
) -> tuple[float, float]:
    """An optimum on a sample is too good, so the interval reaches farther on the worse side.

    The resamples' values alone show about half of that bias when the tail has few rows for each
    asset. So the worse side also allows for each resample's optimism (Efron, 1983): how much worse
    its weights are on all the scenarios.
    """
    sign, values = direction_of(problem), np.array([each.value for each in solved])
    spread, bias = np.abs(_central(values, level) - value).max(), abs(values.mean() - value)
    optimism = [
        sign * (each.retrial.value - each.value)
        for each in solved
        if each.retrial.value is not None
    ]
    # An answer at which the objective is not defined is infinitely worse, and a quantile among such
    # answers is NaN.
    with np.errstate(invalid="ignore"):
        most_optimism = (
            _central(np.where(np.isnan(optimism), np.inf, optimism), level)[1] if optimism else 0.0
        )
    worse = np.inf if np.isnan(most_optimism) else max(spread + bias, most_optimism)
    low, high = sorted([value - sign * spread, value + sign * worse])
    return float(low), float(high)


def value_caveat(solved: list[Replicate]) -> str | None:
    """What the value's interval does not allow for."""
    if not (caveats := [each.retrial.caveat for each in solved if each.retrial.caveat]):
        return None
    return (
        "the value's interval does not allow for the cost of meeting limits that depend on the"
        f" scenarios, so it may be too hopeful: the weights of {len(caveats):,} of {len(solved):,}"
        " resamples were not shown to be feasible on all the scenarios. For the first,"
        f" {caveats[0]}"
    )


def _central(draws: Any, level: float) -> Any:
    """The ends of each column's central interval. The k-th of B draws stands at k / (B + 1), as it
    does on average.
    """
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
