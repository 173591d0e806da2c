"""Textbook formulas and hand-written CVXPY models to test against."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

import cvxport as cx

HIGHS = {
    "solver": "HIGHS",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,  # HiGHS treats smaller coefficients as zero.
}
#: Where Clarabel stalls depends on rounding. Shorter steps, or no equilibration, take it along
#: another path.
CLARABEL_PATHS = [
    {},
    {"max_step_fraction": 0.8},
    {"max_step_fraction": 0.8, "equilibrate_enable": False},
    {"max_step_fraction": 0.6, "min_switch_step_length": 0.01},
]


def _attempts(problem, loosest):
    """Solvers and their settings, the most accurate first."""
    leaves = problem.variables() + problem.parameters() + problem.constants()
    # A complex modulus needs a cone.
    if problem.is_lp() and not any(leaf.is_complex() for leaf in leaves):
        yield HIGHS
    for tolerance in (1e-11, 1e-10, 1e-9, 1e-8):
        if tolerance <= loosest:
            for path in CLARABEL_PATHS:
                yield {"solver": "CLARABEL", **path} | dict.fromkeys(
                    ["tol_gap_abs", "tol_gap_rel", "tol_feas"], tolerance
                )
    yield {"solver": "SCS", "eps_abs": loosest / 10, "eps_rel": loosest / 10, "max_iters": 100_000}


def solve_reference(problem, *, loosest=1e-10, accept=(cp.OPTIMAL,), **options):
    """Solve a continuous problem by plain CVXPY and return its value. Fail the test if no solver is
    sure of it.

    Whether a solver reaches a tight tolerance depends on the processor, so several are tried in
    turn, until one ends with a status in ``accept``. None is given a tolerance above ``loosest``,
    which must be well inside what the test asserts. For values below 1 it is an absolute tolerance.
    ``options`` go to ``problem.solve``.
    """
    assert set(accept) <= {cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED}
    outcomes = []
    for settings in _attempts(problem, loosest):
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                # 0 · ∞
                warnings.filterwarnings(
                    "ignore", category=RuntimeWarning, module="cvxpy.utilities.bounds"
                )
                value = problem.solve(warm_start=False, **settings, **options)
        # The second is CVXPY's answer to HiGHS's status "unknown".
        except (cp.SolverError, ValueError) as error:
            outcomes.append(f"{error!r}: {settings}")
            continue
        if problem.status in accept:
            return value
        outcomes.append(f"{problem.status}: {settings}")
    pytest.fail(
        "\n".join(
            ["no solver gave an accurate reference; rescale it, or use a closed form", *outcomes]
        )
    )


def market(seed, count, assets, weighted=False):
    """Fat-tailed, correlated returns and their probabilities."""
    random = np.random.default_rng(seed)
    returns = random.standard_t(4, (count, assets)) * random.uniform(0.005, 0.03, assets)
    returns += random.normal(0, 0.01, (count, 1)) + random.uniform(0, 0.004, assets)
    return returns, random.dirichlet(np.ones(count)) if weighted else np.full(count, 1 / count)


def cvar_by_sorting(losses, probabilities, confidence):
    total, left = 0.0, 1 - confidence
    for j in np.argsort(-losses):
        share = min(probabilities[j], left)
        total, left = total + share * losses[j], left - share
    return total / (1 - confidence)


def by_hand(name, w, returns, probabilities, confidence=0.95):
    centred = returns - probabilities @ returns
    if name == "mad":
        return probabilities @ cp.abs(centred @ w)
    if name == "lsad":
        return probabilities @ cp.neg(centred @ w)
    threshold, losses = cp.Variable(), -{"cvar": returns, "deviation_cvar": centred}[name] @ w
    return threshold + probabilities @ cp.pos(losses - threshold) / (1 - confidence)


def drawdown_by_hand(w, returns):
    """The deepest drawdown, and the constraints that define it."""
    peaks, path = cp.Variable(len(returns)), returns.cumsum(axis=0) @ w
    return cp.max(peaks - path), [peaks >= path, peaks >= 0, cp.diff(peaks) >= 0]


def long_only(w, wealth=1):
    return [cp.sum(w) == wealth, w >= 0]


def assert_certifies(result, optimum, sign=1, tolerance=1e-6, reference_error=1e-8):
    """The result is optimal, and its bound and value enclose the optimum up to the reference's own
    error.
    """
    noise = reference_error * (abs(optimum) + 0.01)
    assert result.status == "optimal", result
    assert result.value == pytest.approx(optimum, rel=tolerance, abs=1e-10)
    assert sign * result.bound <= sign * optimum + noise
    assert sign * optimum <= sign * result.value + noise
    assert result.gap <= tolerance
    assert result.violation <= 1e-6


def evar_by_search(losses, probabilities, confidence):
    def chernoff(log_t):
        t = np.ptp(losses) * np.exp(log_t)
        return t * (logsumexp(losses / t, b=probabilities) - np.log(1 - confidence))

    return min(
        minimize_scalar(chernoff, bounds=(-12, 5), options={"xatol": 1e-10}).fun, losses.max()
    )


def evar_by_hand(losses, probabilities, confidence):
    """The expression, and the constraints that define it."""
    level, t, terms = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(len(probabilities))
    cones = cp.ExpCone(
        100 * losses - level + t * np.log(probabilities), t * np.ones(len(probabilities)), terms
    )
    return (level - t * np.log(1 - confidence)) / 100, [cones, cp.sum(terms) <= t]


def random_covariance(seed, assets):
    root = np.random.default_rng(seed).normal(size=(assets + 2, assets))
    return root.T @ root / (assets + 2) + 0.02 * np.eye(assets)


def covariance_sets(centre, member):
    """Each kind of set around a centre: ours, and hand-written constraints on the variable
    ``member``.
    """
    count, variances = len(centre), centre.diagonal()
    outer, ones = np.sqrt(np.outer(variances, variances)), np.ones(count)
    member = cp.Variable(centre.shape) if member is None else member
    box, in_box = (
        cx.CovarianceBox(centre - 0.4 * outer, centre + 0.4 * outer),
        cp.abs(member - centre) <= 0.4 * outer,
    )
    whiten = np.linalg.inv(np.linalg.cholesky(centre))
    in_ellipsoid = cp.norm(whiten @ (member - centre) @ whiten.T, "fro") <= 0.9
    models, mixture = [centre, np.diag(variances), centre[::-1, ::-1]], cp.Variable(3, nonneg=True)
    listed = cx.ModelList(cx.Moments(0 * ones, model) for model in models)
    in_list = [cp.sum(mixture) == 1, member == sum(mixture[k] * models[k] for k in range(3))]
    pairs = [
        (member[i, j], cp.geo_mean(cp.diag(member)[[i, j]])) for i in range(count) for j in range(i)
    ]
    total = ones @ centre @ ones
    return {
        "box": (box, [in_box]),
        "known variances": (
            cx.CorrelationBounds(centre / outer - 0.5, centre / outer + 0.5, variances),
            [cp.abs(member - centre) <= 0.5 * outer, cp.diag(member) == variances],
        ),
        "ellipsoid": (cx.CovarianceEllipsoid(centre, 0.9), [in_ellipsoid]),
        "list": (listed, in_list),
        "box and ellipsoid": (box & cx.CovarianceEllipsoid(centre, 0.9), [in_box, in_ellipsoid]),
        "box and list": (box & listed, [in_box, *in_list]),
        "box and portfolio": (
            box & cx.VarianceBounds(ones, 0.9 * total, 1.1 * total),
            [in_box, cp.abs(cp.sum(member) - total) <= 0.1 * total],
        ),
        "correlations": (
            cx.CovarianceBox(-outer, outer)
            & cx.CorrelationBounds(np.full(centre.shape, -0.3), 0.6),
            [
                cp.diag(member) <= variances,
                *(c for entry, mean in pairs for c in (entry <= 0.6 * mean, entry >= -0.3 * mean)),
            ],
        ),
    }
