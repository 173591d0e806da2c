import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import cvxport as cx
from tests.reference import covariance_sets, random_covariance, solve_reference

KINDS = list(covariance_sets(np.eye(2), None))


@pytest.mark.parametrize("method", ["auto", "projection", "sdp"])
@pytest.mark.parametrize("unknown", [1, np.nan, np.inf])
def test_semidefiniteness_limits_an_unknown_covariance(method, unknown):
    box = cx.CovarianceBox(
        [[1, 0.8, -unknown], [0.8, 1, 0.8], [-unknown, 0.8, 1]],
        [[1, 1, unknown], [1, 1, 1], [unknown, 1, 1]],
    )
    worst = cx.worst_covariance([1, 0, -1], box, method)
    assert worst.variance - 1e-8 <= 1.44 <= worst.bound + 1e-8
    assert worst.gap <= 1e-6
    assert worst.covariance.iloc[0, 2] == pytest.approx(0.28, abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), assets=st.integers(2, 6), unit=st.sampled_from([1, 1e-8]))
def test_primal_dual_and_projection_agree(kind, seed, assets, unit):
    centre, weights = (
        random_covariance(seed, assets),
        np.random.default_rng(seed).normal(size=assets),
    )
    member, w = cp.Variable((assets, assets), PSD=True), cp.Variable(assets)
    by_hand = covariance_sets(centre, member)[kind][1]
    expected = unit * solve_reference(
        cp.Problem(cp.Maximize(weights @ member @ weights), by_hand), loosest=1e-9
    )
    uncertain = covariance_sets(unit * centre, None)[kind][0]

    atom = cx.worst_case_volatility(w, uncertain)
    dual = cp.Problem(cp.Minimize(atom / np.sqrt(unit)), [w == weights])
    solve_reference(dual, loosest=1e-9)
    assert unit * dual.solution.opt_val**2 == pytest.approx(expected, rel=1e-6)
    assert cx.worst_case_variance(weights, uncertain).value == pytest.approx(expected, rel=1e-6)
    for method in ["auto", "sdp"] + ["projection"] * (kind in ("box", "known variances")):
        worst = cx.worst_covariance(weights, uncertain, method)
        assert [worst.variance, worst.bound] == pytest.approx([expected] * 2, rel=1e-6)
        assert weights @ worst.covariance @ weights == pytest.approx(worst.variance, rel=1e-6)
        distance = cp.norm(member - worst.covariance.to_numpy() / unit, "fro")
        assert solve_reference(cp.Problem(cp.Minimize(distance), by_hand), loosest=1e-8) < 1e-6


@pytest.mark.parametrize("method", ["bisection", "arc"])
@pytest.mark.parametrize("assets", [3, 6, 9])
def test_the_algorithms_of_the_thesis_bracket_the_worst_case(method, assets):
    random, member = np.random.default_rng(assets), cp.Variable((assets, assets), PSD=True)
    centre, weights = (
        np.corrcoef(random.normal(size=(assets, 2 * assets))),
        random.normal(size=assets),
    )
    low, high = centre - 0.6 * (1 - np.eye(assets)), centre + 0.6 * (1 - np.eye(assets))
    expected = solve_reference(
        cp.Problem(cp.Maximize(weights @ member @ weights), [member >= low, member <= high])
    )
    worst = cx.worst_covariance(weights, cx.CovarianceBox(low, high), method)
    matrix = worst.covariance.to_numpy()
    assert 0.95 * expected <= worst.variance <= expected * (1 + 1e-7)
    assert expected * (1 - 1e-7) <= worst.bound <= 1.05 * expected
    assert min(np.linalg.eigvalsh(matrix)[0], (matrix - low).min(), (high - matrix).min()) >= -1e-9
    assert weights @ matrix @ weights == pytest.approx(worst.variance)


def test_no_sampled_member_beats_the_worst_case():
    centre, random = random_covariance(0, 4), np.random.default_rng(0)
    box, weights = covariance_sets(centre, None)["box"][0], random.normal(size=4)
    draws = np.triu(random.uniform(box.lower, box.upper, (20_000, 4, 4)))
    draws += np.triu(draws, 1).transpose(0, 2, 1)
    variances = (draws @ weights @ weights)[np.linalg.eigvalsh(draws)[:, 0] >= 0]
    assert (
        weights @ centre @ weights < variances.max() <= cx.worst_case_variance(weights, box).value
    )


@pytest.mark.parametrize("rank", [2, 4])
def test_a_set_of_size_zero_is_the_nominal_model(rank):
    root, w = np.random.default_rng(0).normal(size=(rank, 4)), np.array([1.0, -2, 0.5, 3])
    moments = cx.Moments([0.1, 0.2, 0, -0.1], root.T @ root)
    means = [
        moments,
        cx.MeanBox(moments.mean, moments.mean),
        cx.MeanEllipsoid(moments.mean, np.eye(4), 0),
    ]
    covariances = [
        moments,
        cx.CovarianceBox(moments.covariance, moments.covariance),
        cx.CovarianceEllipsoid(moments.covariance, 0),
    ]
    for mean, covariance in zip(means, covariances):
        assert cx.worst_case_value_at_risk(w, mean, covariance).value == pytest.approx(
            cx.value_at_risk(w, moments).value
        )
        error = cx.worst_case_tracking_error(w, np.ones(4), mean, covariance).value
        assert error == pytest.approx(cx.tracking_error(w, np.ones(4), moments).value)


@pytest.mark.parametrize("kind", ["box", "ellipsoid", "both"])
def test_the_worst_mean(kind):
    centre, shape, weights, mean = (
        np.array([0.1, 0.05, 0.02]),
        random_covariance(1, 3) / 100,
        np.array([1, -2, 0.5]),
        cp.Variable(3),
    )
    box, ellipsoid = cx.MeanBox(centre - 0.05, centre + 0.02), cx.MeanEllipsoid(centre, shape, 0.8)
    inside = [
        cp.abs(mean - centre + 0.015) <= 0.035,
        cp.norm(np.linalg.inv(scipy.linalg.sqrtm(shape)) @ (mean - centre)) <= 0.8,
    ]
    means, constraints = {
        "box": (box, inside[:1]),
        "ellipsoid": (ellipsoid, inside[1:]),
        "both": (box & ellipsoid, inside),
    }[kind]
    highest = solve_reference(cp.Problem(cp.Maximize(weights @ mean), constraints))
    lowest, w = (
        solve_reference(cp.Problem(cp.Minimize(weights @ mean), constraints)),
        cp.Variable(3),
    )
    assert cx.worst_case_return(weights, means).value == pytest.approx(lowest)
    assert cx.solve(
        cp.Problem(cp.Maximize(cx.worst_case_return(w, means)), [w == weights])
    ).bound == pytest.approx(lowest)
    np.testing.assert_allclose(cx.worst_mean(weights, means), mean.value, atol=1e-5)
    error = cx.worst_case_tracking_error(
        weights, np.zeros(3), means, cx.Moments(centre, shape)
    ).value
    assert error**2 == pytest.approx(weights @ shape @ weights + max(lowest**2, highest**2))


def test_regions_from_a_sample_cover_the_truth():
    truth = cx.Moments(np.zeros(5), random_covariance(0, 5))
    whiten, hits = np.linalg.inv(scipy.linalg.sqrtm(truth.covariance)), []
    for seed in range(600):
        sample = truth.sample(1000, seed=seed)
        mean, box = cx.MeanEllipsoid.from_sample(sample), cx.CovarianceBox.from_sample(sample)
        wishart, intervals = (
            cx.CovarianceEllipsoid.from_sample(sample),
            cx.MeanBox.from_sample(sample),
        )
        hits.append(
            [
                mean.centre @ np.linalg.solve(mean.shape, mean.centre) <= mean.radius**2,
                np.linalg.norm(whiten @ wishart.centre @ whiten - np.eye(5)) <= wishart.radius,
                ((box.lower <= truth.covariance) & (truth.covariance <= box.upper)).all(),
                (intervals.lower * intervals.upper <= 0).all(),
            ]
        )
    assert mean.radius == pytest.approx(3.33, abs=0.005)
    assert np.mean(hits, axis=0)[:2] == pytest.approx(0.95, abs=0.027)  # Three standard errors.
    assert np.mean(hits, axis=0)[2:].min() > 0.95 - 0.027


def test_sets_are_matched_by_label():
    centre = pd.DataFrame(random_covariance(0, 3), list("ABC"), list("ABC"))
    weights, turned = pd.Series({"B": -1.0, "C": 2, "A": 0.5}), centre.loc[list("CAB"), list("BCA")]
    values = [
        cx.worst_case_variance(
            weights, cx.CovarianceBox(centre - 0.2, each + 0.2) & cx.CovarianceEllipsoid(each, 0.3)
        ).value
        for each in (centre, turned)
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-7)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cx.CovarianceBox(np.eye(3), 0.5 * np.eye(3)), "empty"),
        (lambda: cx.CovarianceBox(*[[[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]] * 2), "empty"),
        (
            lambda: (
                cx.CovarianceEllipsoid(np.eye(3), 0.1) & cx.CovarianceEllipsoid(2 * np.eye(3), 0.1)
            ),
            "empty",
        ),
        (lambda: cx.CovarianceBox(np.zeros((3, 3)), np.inf), "unbounded"),
        (lambda: cx.CorrelationBounds(np.full((3, 3), -0.5), 0.5), "unbounded"),
        (lambda: cx.VarianceBounds(np.ones(3), upper=1), "unbounded"),
        (lambda: cx.CorrelationBounds(np.full((3, 3), 0.2), 0.5), "not convex"),
        (lambda: cx.MeanBox(np.zeros(3), np.ones(3)), "set of covariances"),
    ],
)
def test_sets_that_make_no_sense(build, message):
    with pytest.raises(cx.InputError, match=message):
        cx.worst_case_variance(cp.Variable(3), build())


def test_robust_and_chance_limits():
    x, shape = cp.Variable(2), np.diag([0.04, 0.25])
    for limit in (
        cx.robust_limit(x, cx.MeanEllipsoid([1, 2], shape, 2), 6),
        cx.chance_limit(x, cx.Moments([1, 2], shape), 6, 0.8, "cantelli"),
    ):
        assert cx.solve(cp.Problem(cp.Maximize(x[1]), [limit, x[0] == 0])).value == pytest.approx(2)


def test_robust_residuals_are_attained_and_never_exceeded():
    random = np.random.default_rng(0)
    A, b, x, shapes = (
        random.normal(size=(3, 2)),
        random.normal(size=3),
        random.normal(size=2),
        random.normal(size=(3, 2, 2)),
    )
    errors = random.normal(size=(200_000, 3, 3))
    joint = np.linalg.norm(
        A @ x - b + 0.3 * (np.linalg.qr(errors)[0] * np.sign(errors[::-1, :1])) @ np.r_[x, -1],
        axis=1,
    ).max()
    assert joint <= cx.worst_case_residual(x, A, b, joint_error=0.3).value <= 1.001 * joint
    moves = errors[..., :2] / np.linalg.norm(errors[..., :2], axis=2, keepdims=True)
    rows = np.abs(
        A @ x - b + np.einsum("ijk,sik,j->si", shapes, moves, x) + 0.1 * np.sign(errors[..., 2])
    ).max(axis=0)
    assert cx.worst_case_row_residual(x, A, b, shapes, 0.1).value == pytest.approx(
        np.linalg.norm(rows), rel=1e-6
    )
    apart = cx.worst_case_residual(x, A, b, matrix_error=0.3, target_error=0.2).value
    assert apart == pytest.approx(np.linalg.norm(A @ x - b) + 0.3 * np.linalg.norm(x) + 0.2)


def test_the_diagonal_of_correlation_bounds_is_ignored():
    bounds = cx.CorrelationBounds([[1, -0.2], [-0.2, 1]], 0.3, variances=[1, 1])
    assert cx.worst_case_variance([1, 1], bounds).value == pytest.approx(2.6)


@pytest.mark.parametrize("seed", range(12))
def test_a_limit_on_one_portfolio_is_an_unbounded_set(seed):
    random = np.random.default_rng(seed)
    portfolio, w = random.normal(size=(2, random.integers(2, 9)))
    with pytest.raises(cx.InputError, match="unbounded"):
        cx.worst_covariance(w, cx.VarianceBounds(portfolio, 0, 1))
