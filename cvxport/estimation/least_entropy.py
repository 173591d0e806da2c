"""The probabilities nearest to a prior, in relative entropy, that meet linear conditions."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import lsq_linear

from cvxport.data.checks import Array
from cvxport.errors import InfeasibleError, SolverError

#: Each condition is met to this share of its row's root mean square under the prior.
TOLERANCE = 1e-10
#: Newton needs about six steps. Where the answer has zeros, each step gains only a factor of e.
MOST_STEPS = 100
#: Keeps the Newton system definite when one condition repeats others.
RIDGE = 1e-12
#: The share of the predicted descent that a step must achieve (Armijo's rule), and how often it may
#: be halved.
DESCENT, MOST_HALVINGS = 1e-4, 60
#: The rounding error of a sum, as a share of its terms, with room to spare.
ROUNDING = 1e-14


def least_entropy(prior: Array, rows: Array, is_equality: Array) -> Array:
    """Minimise Σ p log(p / prior) over probabilities with rows @ p ≤ 0, or = 0 where
    ``is_equality``.

    The answer is p ∝ prior · exp(−λ·rows), where λ minimises the dual, log Σ prior · exp(−λ·rows),
    and is at least 0 for each inequality. So there is one unknown for each condition, however many
    scenarios there are.

    The rows are taken as exact, whatever their size, so an entry that is only rounding error must
    be given as zero.
    """
    possible = _possible(prior, rows, is_equality)
    if not possible.any():
        raise InfeasibleError("every scenario is ruled out")
    if not possible.all():
        prior, rows = prior[possible] / prior[possible].sum(), rows[:, possible]
    scale = np.sqrt(np.einsum("ij,ij,j->i", rows, rows, prior))
    posterior = np.zeros(len(possible))
    posterior[possible] = _newton(prior, rows / np.where(scale > 0, scale, 1)[:, None], is_equality)
    return posterior


def _possible(prior: Array, rows: Array, is_equality: Array) -> Array:
    """A row that has only one sign rules out the scenarios in which it is not zero."""
    possible = prior > 0
    for row, both_ways in zip(rows, is_equality):
        if not (possible & (row < 0)).any() or (both_ways and not (possible & (row > 0)).any()):
            possible &= row == 0
    return possible


def _newton(prior: Array, rows: Array, is_equality: Array) -> Array:
    log_prior, largest = np.log(prior), np.maximum(rows.max(axis=1), -rows.min(axis=1))
    multipliers, dual, posterior = np.zeros(len(rows)), 0.0, prior
    for _ in range(MOST_STEPS):
        excess = rows @ posterior  # Minus the dual's gradient.
        binds = is_equality | (multipliers > 0)
        if np.where(binds, np.abs(excess), excess).max() <= TOLERANCE:
            return posterior
        spread = rows - excess[:, None]
        spread *= np.sqrt(posterior)
        step = _newton_step(spread @ spread.T, excess, np.where(is_equality, -np.inf, -multipliers))

        for _ in range(MOST_HALVINGS):
            trial = multipliers + step
            tilt, rounding = trial @ rows, ROUNDING * (1 + np.abs(trial) @ largest)
            # Farkas: the conditions imply E[tilt] ≤ 0, which no probabilities can give.
            if tilt.min() > rounding:
                raise InfeasibleError("no probabilities meet the conditions")
            trial_dual, posterior = _normalised(log_prior - tilt)
            if trial_dual <= dual - DESCENT * excess @ step + rounding:
                break
            step /= 2
        multipliers, dual = trial, trial_dual
    raise SolverError(
        "the views are at the very edge of what these scenarios allow, and could be neither met nor"
        " ruled out; loosen them, or use more scenarios"
    )


def _newton_step(hessian: Array, excess: Array, lowest: Array) -> Array:
    """Minimise ½ stepᵀ H step − excessᵀ step over step ≥ lowest, written as bounded least squares."""
    root = np.linalg.cholesky(hessian + RIDGE * (1 + np.trace(hessian)) * np.eye(len(excess)))
    target = solve_triangular(root, excess, lower=True)
    size = np.abs(target).max()  # The solver's tolerance is absolute.
    solution = lsq_linear(
        root.T, target / size, (lowest / size, np.inf), method="bvls", tol=ROUNDING
    )
    return np.where(solution.active_mask < 0, lowest, np.maximum(solution.x * size, lowest))


def _normalised(exponents: Array) -> tuple[float, Array]:
    """log Σ exp, and the terms as shares of that sum. It overwrites its argument."""
    top = exponents.max()
    exponents -= top
    terms = np.exp(exponents, out=exponents)
    total = terms.sum()
    terms /= total
    return top + np.log(total), terms
