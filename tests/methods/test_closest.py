import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvxport as cx
from tests.reference import by_hand, long_only, market, solve_reference

methods = pytest.mark.parametrize("method", ["central-path", "two-stage"])
RISKS = [cx.cvar, cx.deviation_cvar, cx.mad, cx.lsad]


def least(risk, returns, shorting=False):
    w = cp.Variable(returns.shape[1])
    return cp.Problem(cp.Minimize(risk(w, returns)), long_only(w)[: 2 - shorting]), w


def twins(risk, returns, method, shorting=False, unit=1.0):
    """With the first asset listed twice, and benchmark weights 0.3 and 0.1 for the pair."""
    problem, w = least(risk, returns, shorting)
    optimum = cx.solve(problem, tolerance=1e-10)[w]
    problem, w = least(risk, unit * np.c_[returns[:, 0], returns], shorting)
    benchmark = np.r_[0.3, 0.1, np.full(len(optimum) - 1, 0.6 / (len(optimum) - 1))]
    second = optimum[0] / 2 - 0.1 if shorting else max(optimum[0] / 2 - 0.1, 0)
    result, expected = (
        cx.solve_closest(problem, w, benchmark, method),
        np.r_[optimum[0] - second, second, optimum[1:]],
    )
    assert result.status == "optimal"
    assert result.bound <= result.value
    np.testing.assert_allclose(result[w], expected, atol=1e-5)
    assert result.distance == pytest.approx(np.linalg.norm(expected - benchmark), abs=1e-5)


@methods
@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    risk=st.sampled_from(RISKS),
    count=st.sampled_from([60, 300, 3000]),
    shorting=st.booleans(),
    unit=st.sampled_from([1, 100, 1e-4]),
)
def test_a_duplicated_asset(method, seed, risk, count, shorting, unit):
    twins(risk, market(seed, count, 4)[0], method, shorting, unit)


@pytest.mark.parametrize(
    "risk",
    [
        cx.evar,
        lambda w, table: cx.evar(w, table, 0.999),
        lambda w, table: cx.variance(w, cx.Scenarios(table)),
        lambda w, table: cx.value_at_risk(w, cx.Scenarios(table)),
    ],
)
@pytest.mark.parametrize("seed", range(4))
def test_a_duplicated_asset_under_a_curved_measure(risk, seed):
    twins(risk, market(seed, 400, 4)[0], "auto", shorting=seed % 2)


@methods
def test_an_asset_that_is_a_mix_of_others(method):
    returns = market(3, 200, 3)[0]
    problem, w = least(cx.cvar, returns, shorting=True)
    optimum, direction, benchmark = (
        np.r_[cx.solve(problem)[w], 0],
        np.array([-0.4, -0.6, 0, 1]),
        np.full(4, 0.25),
    )
    problem, w = least(cx.cvar, np.c_[returns, returns @ [0.4, 0.6, 0]], shorting=True)
    expected = optimum + direction * (direction @ (benchmark - optimum)) / (direction @ direction)
    np.testing.assert_allclose(
        cx.solve_closest(problem, w, benchmark, method)[w], expected, atol=1e-5
    )


@methods
def test_fewer_scenarios_than_assets(method):
    returns, benchmark = market(1, 5, 12)[0], np.linspace(0, 1 / 6, 12)
    rows = np.vstack([returns - returns.mean(axis=0), np.ones(12)])
    expected = benchmark - np.linalg.pinv(rows, 1e-12) @ (rows @ benchmark - np.r_[np.zeros(5), 1])
    problem, w = least(cx.mad, returns, shorting=True)
    np.testing.assert_allclose(
        cx.solve_closest(problem, w, benchmark, method)[w], expected, atol=1e-5
    )


@methods
@pytest.mark.parametrize("shape", ["negative value at risk", "limit", "gross"])
def test_a_unique_optimum_is_unchanged(method, shape, returns):
    w = cx.Weights(returns.columns)
    problem = {
        "negative value at risk": cp.Problem(cp.Minimize(cx.cvar(w, returns + 0.05)), long_only(w)),
        "limit": cp.Problem(
            cp.Maximize(cx.expected_return(w, returns)),
            [*long_only(w), cx.cvar(w, returns) <= 0.02],
        ),
        "gross": cp.Problem(
            cp.Maximize(20 * cx.expected_return(w, returns) - cx.mad(w, returns)),
            [cp.sum(w) == 1, cp.norm1(w) <= 1.4],
        ),
    }[shape]
    result = cx.solve_closest(problem, w, pd.Series(np.eye(6)[0], list("FEDCBA")), method)
    solve_reference(problem)
    np.testing.assert_allclose(result[w], w.value, atol=1e-6)
    assert result.distance == pytest.approx(np.linalg.norm(w.value - np.eye(6)[5]), abs=1e-6)


@methods
def test_an_optimal_benchmark_is_returned(method):
    returns = market(0, 100, 3)[0]
    problem, w = least(cx.cvar, returns)
    optimum = cx.solve(problem)[w]
    problem, w = least(cx.cvar, np.c_[returns, returns])
    assert cx.solve_closest(problem, w, np.r_[0.2 * optimum, 0.8 * optimum], method).distance < 1e-5


@methods
def test_a_general_linear_program_with_a_metric(method):
    x = cp.Variable(3, nonneg=True)
    problem = cp.Problem(cp.Minimize([1, 1, 2] @ x), [cp.sum(x) >= 5])
    np.testing.assert_allclose(cx.solve_closest(problem, x, 0, method)[x], [2.5, 2.5, 0], atol=1e-6)
    np.testing.assert_allclose(
        cx.solve_closest(problem, x, [1, -1, 7], method, metric=np.diag([1, 2, 1]))[x],
        [5, 0, 0],
        atol=1e-5,
    )
    np.testing.assert_allclose(
        cx.solve_closest(problem, x, 0, method, metric=np.diag([1, 2, 1]))[x], [4, 1, 0], atol=1e-6
    )


@methods
def test_no_optimum(method, returns):
    problem, w = least(cx.cvar, returns)
    with pytest.raises(cx.InfeasibleError, match=r">= 0\.2"):
        cx.solve_closest(cp.Problem(problem.objective, [cp.sum(w) == 1, w >= 0.2]), w, 0, method)
    with pytest.raises(cx.UnboundedError):
        cx.solve_closest(
            *least(cx.cvar, returns.assign(B=returns["A"] + 0.001), shorting=True), 0, method
        )
    with pytest.raises(cx.LimitError):
        cx.solve_closest(problem, w, 0, method, time_limit=0)


@pytest.mark.parametrize("count", [200, 5000])
def test_slack_buys_closeness(count):
    returns, p = market(0, count, 5)
    problem, w = least(cx.cvar, returns)
    result, risk = cx.solve_closest(problem, w, 0.2, slack=0.01), by_hand("cvar", w, returns, p)
    optimum = solve_reference(cp.Problem(cp.Minimize(risk), long_only(w)))
    distance = solve_reference(
        cp.Problem(cp.Minimize(cp.norm(w - 0.2)), [*long_only(w), risk <= 1.01 * optimum]),
        loosest=1e-8,
    )
    assert (result.value, result.distance) == pytest.approx((1.01 * optimum, distance), rel=1e-5)
    with pytest.raises(cx.UnsupportedProblemError, match="two-stage"):
        cx.solve_closest(problem, w, 0.2, "central-path", slack=0.01)


def test_the_path_leads_to_the_answer(returns):
    problem, w = least(cx.cvar, returns)
    result = cx.solve_closest(problem, w, 1 / 6, "central-path")
    assert result.path.index.is_monotonic_decreasing
    errors = np.abs(result.path - result[w]).max(axis=1)
    assert errors.iloc[0] > 0.05 > 1e-4 > errors.iloc[-2]


def test_a_long_drawdown_is_left_to_two_stage():
    w = cp.Variable(3)
    problem = cp.Problem(
        cp.Minimize(cx.max_summed_drawdown(w, market(0, 2000, 3)[0])), long_only(w)
    )
    with pytest.raises(cx.UnsupportedProblemError, match="dense system"):
        cx.solve_closest(problem, w, 1 / 3, "central-path")
    assert cx.solve_closest(problem, w, 1 / 3).value == pytest.approx(
        cx.solve(problem).value, rel=1e-6
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_path_itself_arrives_among_ties(seed):
    random = np.random.default_rng(seed)
    returns = market(seed, [30, 120, 500][seed % 3], 3 + seed)[0]
    returns = np.c_[returns, returns @ random.dirichlet(np.ones(3 + seed)), returns[:, 0]]
    problem, w = least(RISKS[seed % 4], returns, shorting=seed % 5 == 0)
    benchmark = random.dirichlet(np.ones(w.size))
    last = cx.solve_closest(problem, w, benchmark, "central-path").path.drop(0.0).iloc[-1]
    np.testing.assert_allclose(
        last, cx.solve_closest(problem, w, benchmark, "two-stage")[w], atol=1e-4
    )


@pytest.mark.parametrize("fee", [1e-5, 1e-7, 1e-9])
def test_a_near_tie_is_not_taken_for_one_beyond_the_tolerance(fee):
    returns = market(0, 120, 3)[0]
    problem, w = least(cx.cvar, np.c_[returns, returns - fee])
    result = cx.solve_closest(problem, w, np.r_[0, 0, 0, 1, 1, 1] / 3, "central-path")
    assert result.status == "optimal"
    assert result.value == pytest.approx(solve_reference(least(cx.cvar, returns)[0]), rel=1e-6)


@pytest.mark.parametrize(
    ("seed", "assets", "rows", "risk"),
    [
        (14, 12, 1000, cx.cvar),
        (182, 12, 1000, cx.cvar),
        (91, 25, 250, cx.cvar),
        (92, 3, 1000, cx.mad),
    ],
)
def test_the_path_passes_by_a_vertex_that_is_nearly_optimal(seed, assets, rows, risk):
    """Four more assets are mixtures of the others, so the optima are the ways to make up one
    portfolio of those.
    """
    random = np.random.default_rng(seed)
    returns = (
        random.standard_t(4, (rows, assets)) * random.uniform(0.5, 2, assets)
        + random.normal(size=(rows, 1))
        + 0.1
    )
    mixtures = np.c_[
        np.eye(assets), random.dirichlet(np.full(assets, 0.5), 2).T, np.eye(assets)[:, :2]
    ]
    benchmark = random.dirichlet(np.ones(assets + 4))
    plain, v = least(risk, returns)
    plain.solve("SCIPY", scipy_options={"method": "highs-ds"})
    closest = cp.Variable(assets + 4, nonneg=True)
    solve_reference(
        cp.Problem(
            cp.Minimize(cp.sum_squares(closest - benchmark)), [mixtures @ closest == v.value]
        )
    )

    problem, w = least(risk, returns @ mixtures / 100)
    result = cx.solve_closest(problem, w, benchmark, "central-path")
    np.testing.assert_allclose(result[w], closest.value, atol=1e-6)
    np.testing.assert_allclose(result.path.drop(0.0).iloc[-1], closest.value, atol=1e-4)
