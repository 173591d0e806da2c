"""The risk measures from their definitions, with no cvxport in them.

Each takes numbers, and answers in NumPy, or a CVXPY expression, and answers with a model written by
hand.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import optimize, special

#: EVaR's t is sought between these multiples of the range of the losses. Below the first, it is the
#: worst loss.
LOG_TEMPERATURES = np.log([1e-14, 1e3])


def is_symbolic(x: Any) -> bool:
    return isinstance(x, cp.Expression)


def absolute(x: Any) -> Any:
    return cp.abs(x) if is_symbolic(x) else np.abs(x)


def positive(x: Any) -> Any:
    return cp.pos(x) if is_symbolic(x) else np.maximum(x, 0)


def largest(x: Any) -> Any:
    return cp.max(x) if is_symbolic(x) else np.max(x)


def length(*parts: Any) -> Any:
    """The Euclidean norm of all the parts together."""
    if not is_symbolic(parts[0]):
        return np.linalg.norm(np.hstack(parts))
    # So that CVXPY knows the sign of each.
    lengths = [cp.norm(part) if part.ndim else part for part in parts]
    return cp.norm(cp.hstack(lengths)) if len(parts) > 1 else lengths[0]


def sum_of_squares(x: Any) -> Any:
    return cp.sum_squares(x) if is_symbolic(x) else x @ x


def root_mean_square(x: Any, probabilities: np.ndarray) -> Any:
    return length(
        cp.multiply(np.sqrt(probabilities), x) if is_symbolic(x) else np.sqrt(probabilities) * x
    )


def partial_moment(shortfalls: Any, probabilities: np.ndarray, order: float) -> Any:
    excess = positive(shortfalls)
    if is_symbolic(excess) and order not in (1, 2):
        return probabilities @ cp.power(excess, order, approx=False)
    return probabilities @ excess**order


def cvar(losses: Any, probabilities: np.ndarray, confidence: float) -> Any:
    if is_symbolic(losses):
        threshold = cp.Variable()
    else:
        order = np.argsort(losses)
        threshold = losses[order[np.searchsorted(np.cumsum(probabilities[order]), confidence)]]
    return threshold + probabilities @ positive(losses - threshold) / (1 - confidence)


def evar(
    losses: Any, probabilities: np.ndarray, confidence: float, rows: list[cp.Constraint]
) -> Any:
    """The model appends the constraints that it needs to ``rows``."""
    if is_symbolic(losses):
        risk, temperature = cp.Variable(), cp.Variable(nonneg=True)
        above, terms = cp.Variable(losses.size), cp.Variable(losses.size)
        cone = cp.ExpCone(above - risk, temperature * np.ones(losses.size), terms)
        rows += [above >= losses, cone, probabilities @ terms / (1 - confidence) <= temperature]
        return risk
    worst, spread = losses.max(), np.ptp(losses)
    if spread == 0:
        return worst

    def chernoff(log_temperature: float) -> float:
        t = np.exp(log_temperature)
        return t * special.logsumexp(
            (losses - worst) / spread / t + np.log(probabilities / (1 - confidence))
        )

    return worst + spread * min(
        optimize.minimize_scalar(chernoff, bounds=LOG_TEMPERATURES, method="bounded").fun, 0
    )


def gini(returns: Any, probabilities: np.ndarray, rows: list[cp.Constraint]) -> Any:
    if is_symbolic(returns):  # A variable for each scenario keeps the rows for the pairs sparse.
        named = cp.Variable(returns.size)
        rows.append(named == returns)
        returns = named
    i, j = np.triu_indices(len(probabilities), 1)
    return 2 * (probabilities[i] * probabilities[j]) @ absolute(returns[i] - returns[j])


def drawdowns(returns: Any, rows: list[cp.Constraint]) -> Any:
    if is_symbolic(returns):
        depths = cp.Variable(returns.size, nonneg=True)
        rows.append(depths >= cp.hstack([0, depths[:-1]]) - returns)
        return depths
    summed = np.cumsum(returns)
    return np.maximum.accumulate(np.maximum(summed, 0)) - summed
