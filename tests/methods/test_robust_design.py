import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from tests.reference import (
    assert_certifies,
    covariance_sets,
    long_only,
    random_covariance,
    solve_reference,
)

METHODS = ["auto", "monolithic", "benders", "analytic-center"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["box", "known variances", "box and portfolio"])
@pytest.mark.parametrize("seed", [0, 1])
def test_min_max_equals_max_min(method, kind, seed):
    """With Σw = 1 alone, the least variance under Σ is the greatest v with Σ ⪰ v·11ᵀ."""
    member, least, w = cp.Variable((4, 4), PSD=True), cp.Variable(), cp.Variable(4)
    uncertain, by_hand = covariance_sets(random_covariance(seed, 4), member)[kind]
    optimum = solve_reference(
        cp.Problem(cp.Maximize(least), [*by_hand, member >> least * np.ones((4, 4))])
    )
    result = cx.solve(
        cp.Problem(cp.Minimize(cx.worst_case_variance(w, uncertain)), [cp.sum(w) == 1]), method
    )
    assert_certifies(result, optimum, reference_error=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", ["limit", "beside cvar", "wealth"])
def test_long_only_the_worst_matrix_is_the_upper_one(method, shape, returns):
    centre, wealth, w = np.cov(returns.T), 1e9 if shape == "wealth" else 1, cp.Variable(6)
    upper = centre + 0.2 * np.sqrt(np.outer(centre.diagonal(), centre.diagonal()))

    def problem(volatility, wealth=1):
        if shape == "limit":
            return cp.Problem(
                cp.Minimize(-cx.expected_return(w, returns)), [*long_only(w), volatility <= 0.012]
            )
        return cp.Problem(
            cp.Minimize(volatility + (cx.cvar(w, returns) if shape == "beside cvar" else 0)),
            long_only(w, wealth),
        )

    optimum = wealth * solve_reference(problem(cp.norm(np.linalg.cholesky(upper).T @ w)))
    result = cx.solve(
        problem(cx.worst_case_volatility(w, cx.CovarianceBox(0.5 * centre - 1e-5, upper)), wealth),
        method,
    )
    assert_certifies(result, optimum, reference_error=1e-7)


def test_auto_keeps_away_from_a_large_semidefinite_program():
    centre, w = random_covariance(0, 40), cp.Variable(40)
    problem = cp.Problem(
        cp.Minimize(cx.worst_case_variance(w, covariance_sets(centre, None)["known variances"][0])),
        [cp.sum(w) == 1],
    )
    result = cx.solve(problem)
    assert result.methods == ("benders",)
    assert_certifies(result, cx.solve(problem, "monolithic").value, reference_error=1e-6)


def test_clarabel_is_not_given_a_cone_that_would_exhaust_memory():
    X = cp.Variable((300, 300), PSD=True)
    with pytest.raises(cx.SolverError, match="GB"):
        cx.solve(cp.Problem(cp.Minimize(cp.trace(X)), [X[0, 1] == 1]), cx.Monolithic("CLARABEL"))
