from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client
from numpy.testing import assert_allclose
from scipy import stats

import cvxport as cx
from benchmarks.decisions import least_cvar, true_cvar, true_optimum
from cvxport.analysis.sampling.bootstrap import resampled_rows
from cvxport.data.examples import five_indices, random_moments

TRUTH = cx.Moments({"A": 0.01, "B": -0.02}, [[0.0004, 0.0001], [0.0001, 0.0009]])
SAMPLE = TRUTH.sample(200, seed=0)


def utility(scenarios):
    """The optimum is the mean itself, and its value is half the mean's square."""
    w = cx.Weights(scenarios.assets)
    return cp.Problem(cp.Maximize(cx.expected_return(w, scenarios) - cp.sum_squares(w) / 2))


def test_the_gap_bound_is_that_of_the_paper_worked_by_hand():
    means = []

    def draw(count, seed):
        fresh = pd.DataFrame(TRUTH.sample(count, seed=seed).returns, columns=["A", "B"])
        means.append(fresh.mean())
        return fresh[["B", "A"]]

    report = cx.sampling_error(utility, SAMPLE, resamples=0, draw=draw, batches=10, confidence=0.9)
    gaps = ((np.array(means) - SAMPLE.mean) ** 2).sum(axis=1) / 2
    assert_allclose(report.gaps, gaps, atol=1e-9)
    assert report.gap_bound == pytest.approx(
        gaps.mean() + stats.t.ppf(0.9, 9) * stats.sem(gaps), abs=1e-9
    )
    assert report.interval is None
    assert "true gap at most" in repr(report)


def test_the_gap_bound_covers_the_closed_form_and_shrinks():
    truth, bounds, w = five_indices(), [], cp.Variable(5)
    best = cp.Problem(cp.Minimize(cx.cvar(w, truth)), [cp.sum(w) == 1]).solve()
    assert true_cvar(truth, true_optimum(truth)) == pytest.approx(best, rel=1e-6)
    for count in (150, 3000):
        report = cx.sampling_error(
            least_cvar, truth.sample(count, seed=0), resamples=0, draw=truth, batches=8
        )
        assert 0 < true_cvar(truth, report.weights["weight"].to_numpy()) - best < report.gap_bound
        bounds.append(report.gap_bound)
    assert bounds[1] < bounds[0] / 4


def test_intervals_match_the_standard_error_and_blocks_keep_dependence():
    repeated = pd.DataFrame(
        np.repeat(SAMPLE.returns, 5, axis=0), pd.date_range("2020-01-01", periods=1000), ["A", "B"]
    )
    settings = {"resamples": 60, "confidence": 0.8}
    rows, blocks = (
        cx.sampling_error(utility, repeated, block=block, **settings) for block in (1, None)
    )
    widths = [(each.weights["high"] - each.weights["low"]).to_numpy() for each in (rows, blocks)]
    assert_allclose(widths[0], 2 * 1.2816 * repeated.sem(), rtol=0.3)
    assert blocks.block == 10
    # Only 200 rows are independent.
    assert_allclose(widths[1], 2 * 1.2816 * stats.sem(SAMPLE.returns), rtol=0.3)
    assert blocks.interval[0] < TRUTH.mean @ TRUTH.mean / 2 < blocks.interval[1]

    ax = cx.plot_sampling_error(blocks)
    drawn = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    assert_allclose(drawn, blocks.weights[["low", "high"]])
    assert "blocks of 10 rows" in ax.get_title("left")


def test_the_interval_reaches_the_truth_where_the_answer_is_fitted_to_noise():
    truth = random_moments(55)
    report = cx.sampling_error(least_cvar, truth.sample(250, seed=0), resamples=19, confidence=0.9)
    mirrored = 2 * report.result.value - report.resampled_values.min()
    assert (
        report.interval[0] < mirrored < true_cvar(truth, true_optimum(truth)) < report.interval[1]
    )


def test_blocks_are_runs_in_which_every_row_is_as_likely():
    draws = np.array([resampled_rows(10, 4, seed) for seed in range(2000)])
    assert (np.diff(draws[:, :4]) % 10 == 1).all()
    assert_allclose(np.bincount(draws.ravel()) / 2000, 1, atol=0.07)


def test_a_resampled_row_keeps_its_probability():
    gains = SAMPLE.returns[:, 1] > 0
    scenarios = cx.Scenarios(SAMPLE.returns, gains / gains.sum(), assets=["A", "B"])
    assert (
        cx.sampling_error(utility, scenarios, resamples=9, confidence=0.8).weights.loc["B", "low"]
        > 0
    )


def dask_executor(workers):
    return Client(processes=False, n_workers=1, threads_per_worker=workers, dashboard_address=None)


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor, dask_executor])
def test_executors_give_the_same_results(kind):
    settings = {"resamples": 5, "confidence": 0.6, "draw": TRUTH, "batches": 3}
    alone = cx.sampling_error(least_cvar, SAMPLE, **settings)
    with kind(2) as pool:
        executor = pool.get_executor() if isinstance(pool, Client) else pool
        spread = cx.sampling_error(least_cvar, SAMPLE, executor=executor, **settings)
        terms = {"window": 100, "every": 50, "executor": executor, "independent": True}
        walked = cx.backtest(inverse_volatility, SAMPLE.returns, **terms)
    assert_allclose(spread.resampled_weights, alone.resampled_weights, atol=1e-9)
    assert_allclose(spread.gaps, alone.gaps, atol=1e-12)
    assert walked.returns.equals(
        cx.backtest(inverse_volatility, SAMPLE.returns, window=100, every=50).returns
    )


def inverse_volatility(history, holdings):
    return 0.01 / history.std()


def with_floor(floor):
    def model(scenarios):
        w = cx.Weights(scenarios.assets)
        target = (cx.expected_return(w, scenarios) >= floor).set_label("target")
        return cp.Problem(cp.Minimize(cp.sum_squares(w)), [cp.sum(w) == 1, w >= 0, target])

    return model


def test_no_gap_is_claimed_where_the_feasible_set_moves():
    with pytest.raises(cx.UnsupportedProblemError, match=r"the constraint.*target"):
        cx.sampling_error(with_floor(0.0), SAMPLE, draw=TRUTH)

    def bounded(scenarios):
        w = cx.Weights(scenarios.assets, bounds=[scenarios.mean, None])
        return cp.Problem(cp.Minimize(cp.sum_squares(w)))

    with pytest.raises(cx.UnsupportedProblemError, match="the bounds of w"):
        cx.sampling_error(bounded, SAMPLE, draw=TRUTH)


def test_resamples_without_an_optimum_are_counted():
    with (
        pytest.warns(cx.InputWarning, match="of 12 resamples have no proven optimum"),
        pytest.warns(cx.InputWarning, match="too hopeful.*target"),
    ):
        report = cx.sampling_error(
            with_floor(SAMPLE.mean[0] - 0.001), SAMPLE, resamples=12, confidence=0.5
        )
    assert len(report.failures) + len(report.resampled_values) == 12
    assert report.failures.str.contains("infeasible").all()
    assert "left out" in repr(report)


def test_a_model_that_ignores_its_scenarios_is_noticed():
    with pytest.warns(cx.InputWarning, match="scenarios that it is given"):
        cx.sampling_error(lambda scenarios: utility(SAMPLE), SAMPLE, resamples=3, confidence=0.5)
    with pytest.raises(cx.InputError, match="scenarios that it is given"):
        cx.sampling_error(
            lambda scenarios: utility(SAMPLE), SAMPLE, resamples=0, draw=TRUTH, batches=3
        )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": utility(SAMPLE)}, "must be a function"),
        ({"model": lambda scenarios: None}, "must return a cp.Problem"),
        (
            {"model": lambda scenarios: cp.Problem(cp.Minimize(cp.Variable() + cp.Variable()))},
            "several variables",
        ),
        ({"resamples": 20}, "at least 39 resamples"),
        ({"block": 150}, "too few"),
        ({"draw": lambda count, seed: TRUTH.sample(count, seed=1), "batches": 2}, "use its seed"),
        ({"draw": lambda count, seed: TRUTH.sample(10, seed=seed)}, "asked for 200"),
        ({"draw": five_indices()}, "do not match"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(cx.InputError, match=message):
        cx.sampling_error(**{"model": utility, "returns": SAMPLE} | changes)


def written_as(form, cap=None):
    """Least CVaR, in ways that leave the same weights and value."""

    def model(scenarios):
        count, t = len(scenarios.assets), cp.Variable()
        w = cx.Weights(scenarios.assets)
        if form == "stacked":
            x = cp.Variable(count + 1)
            w, t = x[:count], x[count]
        limits = [cp.sum(w) == 1, w >= -1]
        if form == "direct":
            t = cx.cvar(w, scenarios)
        elif form == "linear program":
            edge, excess = cp.Variable(), cp.Variable(len(scenarios), nonneg=True)
            t, limits = (
                edge + cp.mean(excess) / 0.05,
                [*limits, excess >= -scenarios.returns @ w - edge],
            )
        else:
            limits += [cx.cvar(w, scenarios.returns) <= t]
        return cp.Problem(cp.Minimize(t), limits + ([] if cap is None else [t <= cap])), w

    return model


@pytest.mark.parametrize("form", ["epigraph", "linear program", "stacked"])
def test_the_interval_does_not_depend_on_how_the_model_is_written(form):
    truth, settings = random_moments(12), {"resamples": 9, "confidence": 0.8}
    sample = truth.sample(60, seed=0)
    report = cx.sampling_error(written_as(form), sample, **settings)
    worst_three = -np.sort(sample.returns @ report.resampled_weights.to_numpy().T, axis=0)[:3].mean(
        axis=0
    )
    assert report.interval[1] == pytest.approx(
        report.result.value + max(worst_three - report.resampled_values)
    )
    assert_allclose(
        report.interval,
        cx.sampling_error(written_as("direct"), sample, **settings).interval,
        atol=1e-6,
    )
    assert report.caveat is None
    with pytest.raises(cx.UnsupportedProblemError, match="same feasible set"):
        cx.sampling_error(written_as(form), sample, resamples=0, draw=truth)


@pytest.mark.parametrize(
    ("form", "cause"), [("direct", "they break cvar"), ("epigraph", "the other variables")]
)
def test_the_interval_says_what_it_leaves_out_where_a_limit_is_broken(form, cause):
    sample, settings = random_moments(12).sample(60, seed=0), {"resamples": 9, "confidence": 0.8}
    free = cx.sampling_error(written_as(form, cap=10), sample, **settings)
    assert free.caveat is None
    with pytest.warns(cx.InputWarning, match=f"too hopeful.*{cause}"):
        report = cx.sampling_error(
            written_as(form, cap=free.resampled_values.max() + 0.005), sample, **settings
        )
    assert "too hopeful" in repr(report)


def test_resampled_rows_keep_their_dates():
    dated = pd.DataFrame(SAMPLE.returns, pd.date_range("2020-01-01", periods=200), ["A", "B"])
    loadings = []

    def model(scenarios):
        loadings.append(cx.estimate_factors(scenarios, dated["A"]).loadings[0, 0])
        return utility(cx.estimate(scenarios, mean="exponential", half_life=50))

    assert cx.sampling_error(model, cx.Scenarios(dated), resamples=3, confidence=0.5).block == 6
    assert_allclose(loadings, 1)
