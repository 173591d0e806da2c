"""Solving again on rows drawn from the same scenarios (Efron, 1979; in circular blocks, Politis and Romano, 1992)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cvxport.analysis.sampling.model import Model, weights_of
from cvxport.analysis.sampling.points import Point
from cvxport.data.checks import Array
from cvxport.data.scenarios import Scenarios, table_of
from cvxport.errors import InfeasibleError, LimitError, SolverError, UnboundedError


class Replicate(NamedTuple):
    value: float
    weights: pd.Series
    point: Point


def resampled_rows(count: int, block: int, seed: int) -> Array:
    """Runs of ``block`` rows from random starts. They wrap around the end, so that every row is as likely."""
    starts = np.random.default_rng(seed).integers(count, size=-(-count // block))
    return (starts[:, None] + np.arange(block)).ravel()[:count] % count


def replicate(model: Model, scenarios: Scenarios, block: int, seed: int) -> Replicate | str:
    """The optimum on one resample, or why there is none."""
    rows = resampled_rows(len(scenarios), block, seed)
    chances = scenarios.probabilities[rows]
    if not chances.any():
        return "every row drawn has a probability of zero"
    probabilities = chances / chances.sum() if np.ptp(chances) else None
    problem, w = model.posed(Scenarios(table_of(scenarios).rows(rows), probabilities, assets=scenarios.assets))
    try:
        result = model.solve(problem)
    except (InfeasibleError, UnboundedError, LimitError, SolverError) as error:
        return str(error)
    if result.status != "optimal":
        return f"the answer was not proven optimal ({result})"
    return Replicate(result.value, weights_of(result, w), Point.of(problem, result))
