"""Growth, utility, moments, and the spectral, relativistic and worst-case tails: by definition, and
as atoms.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import optimize, special

import cvxport as cx
from benchmarks.rewritings import formulas as f
from benchmarks.rewritings.market import Market
from benchmarks.rewritings.terms import Term, tail

#: Returns are drawn in percent. The aversion is for each percentage point, and the radius is in
#: them.
PERCENT, AVERSION, RADIUS, KAPPA = 100.0, 0.5, 0.02, 0.3
#: RLVaR's temperature is sought between these multiples of the range of the losses.
LOG_TEMPERATURES = np.log([1e-13, 1e3])
#: Each step of a ternary search keeps two thirds of its interval, so this many leave only rounding
#: error.
TERNARY_STEPS = 90


def log_loss(returns: Any, probabilities: np.ndarray) -> Any:
    if f.is_symbolic(returns):
        return -PERCENT * probabilities @ cp.log(1 + returns / PERCENT)
    return (
        -PERCENT * probabilities @ np.log1p(returns / PERCENT)
        if returns.min() > -PERCENT
        else np.inf
    )


def entropic_risk(losses: Any, probabilities: np.ndarray) -> Any:
    log_sum_exp = cp.log_sum_exp if f.is_symbolic(losses) else special.logsumexp
    return log_sum_exp(AVERSION * losses + np.log(probabilities)) / AVERSION


def sorted_sum(losses: Any, weights: np.ndarray, rows: list[cp.Constraint]) -> Any:
    """The model is the dual of the best assignment of the weights to the losses."""
    if not f.is_symbolic(losses):
        return np.sort(losses) @ weights
    levels, counts = np.unique(weights, return_counts=True)
    named, by_loss, by_level = (
        cp.Variable(losses.size),
        cp.Variable(losses.size),
        cp.Variable(len(levels)),
    )
    rows += [
        named == losses,
        *(by_loss + by_level[k] >= level * named for k, level in enumerate(levels)),
    ]
    return cp.sum(by_loss) + counts @ by_level


def exponential_spectrum(m: Market) -> np.ndarray:
    return special.softmax(np.linspace(0, 1 / (1 - m.confidence) ** 0.5, len(m.returns)))


def worse_of_two(count: int, confidence: float) -> np.ndarray:
    """The chance that each rank, from the best, is the worse of two draws from the tail."""
    length = (1 - confidence) * count
    chances = np.clip(length - np.arange(count)[::-1], 0, 1) / length
    return np.bincount(
        np.maximum(*np.indices((count, count))).ravel(), np.outer(chances, chances).ravel()
    )


def rlvar(losses: Any, confidence: float, rows: list[cp.Constraint], kappa: float = KAPPA) -> Any:
    """The model is that of Cajas (2023). The number is the least of Lagrange's dual, by SciPy's
    searches.
    """
    count, ratio = losses.size, 1 / ((1 - confidence) * losses.size)
    budget = (ratio**kappa - ratio**-kappa) / (2 * kappa)
    if f.is_symbolic(losses):
        t, z = cp.Variable(), cp.Variable(nonneg=True)
        psi, theta, epsilon, omega = (cp.Variable(count) for _ in range(4))
        each = z * np.ones(count) / (2 * kappa)
        rows += [
            losses - t + epsilon + omega <= 0,
            cp.PowCone3D((1 + kappa) * each, (1 + kappa) / kappa * psi, epsilon, 1 / (1 + kappa)),
            cp.PowCone3D(omega / (1 - kappa), theta / kappa, -each, 1 - kappa),
        ]
        return t + budget * z + cp.sum(psi + theta)
    worst, spread = losses.max(), np.ptp(losses)
    if spread == 0:
        return worst

    def best_weights(slopes: np.ndarray) -> np.ndarray:
        """Setting the Lagrangian's derivative to zero gives a quadratic in q^κ."""
        larger = np.abs(kappa * slopes) + np.sqrt((kappa * slopes) ** 2 + 1 - kappa**2)
        return np.where(slopes > 0, larger / (1 + kappa), (1 - kappa) / larger) ** (1 / kappa)

    def dual(log_temperature: float) -> float:
        slopes = (losses - worst) / spread / (z := np.exp(log_temperature))
        level = optimize.brentq(
            lambda level: best_weights(slopes + level).sum() - 1, -count / kappa, 2
        )
        q = best_weights(slopes + level)
        return z * (
            q @ (slopes + level)
            - level
            + budget
            - np.sum(q ** (1 + kappa) - q ** (1 - kappa)) / (2 * kappa)
        )

    return worst + spread * min(
        optimize.minimize_scalar(dual, bounds=LOG_TEMPERATURES, method="bounded").fun, 0
    )


def mixture_cvar(sets: list[tuple[Any, np.ndarray]], confidence: float) -> Any:
    """Each set is its losses and their probabilities."""

    def tails(threshold: Any) -> list[Any]:
        return [
            threshold + chances @ f.positive(losses - threshold) / (1 - confidence)
            for losses, chances in sets
        ]

    if f.is_symbolic(sets[0][0]):
        return cp.max(cp.hstack(tails(cp.Variable())))
    low, high = min(losses.min() for losses, _ in sets), max(losses.max() for losses, _ in sets)
    for _ in range(TERNARY_STEPS):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (low, right) if max(tails(left)) <= max(tails(right)) else (left, high)
    return max(tails(high))


def regimes(m: Market) -> list[tuple[np.ndarray, np.ndarray]]:
    parts = np.split(np.arange(len(m.returns)), [len(m.returns) // 5, len(m.returns) // 2])
    return [
        (m.returns[part], m.probabilities[part] / m.probabilities[part].sum()) for part in parts
    ]


def central_moment(order: float) -> Term:
    return Term(
        f"central_moment({order})",
        lambda w, m, rows: f.partial_moment(f.absolute(m.centred @ w), m.probabilities, order),
        lambda w, m: cx.central_moment(w, m.scenarios, order),
        degree=order,
        most_scenarios=600,
    )


def wasserstein(norm: float, dual_norm: Any) -> Term:
    return Term(
        f"wasserstein_cvar({norm})",
        lambda w, m, rows: (
            f.cvar(-m.returns @ w, m.probabilities, m.confidence)
            + RADIUS / (1 - m.confidence) * dual_norm(w)
        ),
        lambda w, m: cx.wasserstein_cvar(w, m.scenarios, RADIUS * m.percent, m.confidence, norm),
    )


def _log_loss_in_units(w: cp.Expression, m: Market) -> cp.Expression:
    everything = PERCENT * m.percent * m.wealth
    return -everything * cx.log_growth(w / everything, m.scenarios)


FURTHER_MEASURES = [
    Term(
        "log_growth",
        lambda w, m, rows: log_loss(m.returns @ w, m.probabilities),
        _log_loss_in_units,
        most_scenarios=600,
        homogeneous=False,
    ),
    Term(
        "entropic_risk",
        lambda w, m, rows: entropic_risk(-m.returns @ w, m.probabilities),
        lambda w, m: cx.entropic_risk(w, m.scenarios, AVERSION / (m.percent * m.wealth)),
        most_scenarios=600,
        homogeneous=False,
    ),
    central_moment(4),
    central_moment(2.5),
    Term(
        "spectral_risk",
        lambda w, m, rows: sorted_sum(-m.returns @ w, exponential_spectrum(m), rows),
        lambda w, m: cx.spectral_risk(w, m.scenarios, exponential_spectrum(m)),
        most_scenarios=70,
        equal_odds=True,
    ),
    tail(
        "tail_gini",
        lambda w, m, rows: sorted_sum(
            -m.returns @ w, worse_of_two(len(m.returns), m.confidence), rows
        ),
        most_scenarios=200,
        equal_odds=True,
    ),
    tail(
        "rlvar",
        lambda w, m, rows: rlvar(-m.returns @ w, m.confidence, rows),
        most_scenarios=300,
        equal_odds=True,
    ),
    tail(
        "relativistic_summed_drawdown",
        lambda w, m, rows: rlvar(f.drawdowns(m.returns @ w, rows), m.confidence, rows),
        most_scenarios=200,
    ),
    wasserstein(1, lambda w: f.largest(f.absolute(w))),
    wasserstein(2, f.length),
    Term(
        "worst_case_cvar",
        lambda w, m, rows: mixture_cvar(
            [(-returns @ w, chances) for returns, chances in regimes(m)], m.confidence
        ),
        lambda w, m: cx.worst_case_cvar(
            w, [cx.Scenarios(*each) for each in regimes(m)], m.confidence
        ),
    ),
]
