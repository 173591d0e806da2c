"""Scenarios in a memory-mapped file or a Dask array give the answers of the same scenarios in
memory.
"""

import os
import tracemalloc

import cvxpy as cp
import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import cvxport as cx
from tests.reference import (
    assert_certifies,
    by_hand,
    cvar_by_sorting,
    long_only,
    market,
    solve_reference,
)

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")


def mapped(returns, folder):
    np.save(folder / "returns.npy", returns)
    return np.load(folder / "returns.npy", mmap_mode="r")


@pytest.fixture(params=["file", "dask"])
def stored(request, tmp_path):
    def in_chunks(returns):
        return da.from_array(
            returns, chunks=((7, 0, len(returns) // 2, len(returns) - len(returns) // 2 - 7), 3)
        )

    with dask.config.set(scheduler="synchronous"):
        yield (lambda returns: mapped(returns, tmp_path)) if request.param == "file" else in_chunks


def least(measure, scenarios, *arguments, **options):
    w = cp.Variable(len(scenarios.assets))
    return cx.solve(
        cp.Problem(cp.Minimize(measure(w, scenarios)), long_only(w)), *arguments, **options
    )


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", ["cvar", "mad"])
def test_against_hand_written_cvxpy(stored, name, weighted):
    returns, p = market(3, 1500, 5, weighted=weighted)
    single, w = returns.astype(np.float32), cp.Variable(5)
    optimum = solve_reference(
        cp.Problem(cp.Minimize(by_hand(name, w, single.astype(float), p)), long_only(w))
    )
    for method in ("auto", "benders"):
        assert_certifies(
            least(getattr(cx, name), cx.Scenarios(stored(single), p if weighted else None), method),
            optimum,
        )


@pytest.mark.parametrize(
    "measure",
    [
        cx.evar,
        cx.volatility,
        cx.semideviation,
        cx.worst_loss,
        cx.max_summed_drawdown,
        cx.gini_mean_difference,
    ],
)
def test_other_measures(stored, measure):
    returns = market(4, 200, 4)[0]
    assert_certifies(
        least(measure, cx.Scenarios(stored(returns))), least(measure, cx.Scenarios(returns)).value
    )


@pytest.mark.parametrize("order", ["random", "sorted", "tied", "periodic"])
def test_a_quantile_across_blocks(stored, order):
    count = 40_960
    losses = np.random.default_rng(0).normal(size=count)
    losses = {
        "sorted": np.sort(losses),
        "tied": losses.round(),
        "periodic": losses + 9 * (np.arange(count) % 10 == 0),
    }.get(order, losses)
    for confidence in (0.0, 0.5, 0.95, 0.99999):
        expected = cvar_by_sorting(losses, np.full(count, 1 / count), confidence)
        assert cx.cvar([1], stored(-losses[:, None]), confidence).value == pytest.approx(
            expected, rel=1e-9
        )


def test_few_assets(stored):
    returns, w = market(5, 400, 6)[0], cp.Variable(6)
    results = [
        cx.solve(
            cp.Problem(
                cp.Minimize(cx.cvar(w, each)), [*long_only(w), cx.cardinality(w, (0, 1)) <= 2]
            )
        )
        for each in (stored(returns), returns)
    ]
    assert results[0].value == pytest.approx(results[1].value, rel=1e-4)


def test_methods_that_need_the_whole_matrix_say_so(stored):
    w = cx.Weights(list("ABC"))
    problem = cp.Problem(
        cp.Minimize(cx.cvar(w, cx.Scenarios(stored(market(0, 50, 3)[0]), assets=list("ABC")))),
        long_only(w),
    )
    for method in ("monolithic", "dual-lp", "potential-reduction"):
        with pytest.raises(
            cx.UnsupportedProblemError, match=r"in memory.*Methods that fit: benders, active-set"
        ):
            cx.solve(problem, method)
    with pytest.raises(cx.UnsupportedProblemError, match="in memory"):
        problem.solve()
    with pytest.raises(cx.UnsupportedProblemError, match="in memory"):
        cx.solve_closest(problem, w, 1 / 3, "central-path")
    assert cx.compare(problem).agree


def test_a_missing_value_is_located(stored):
    returns = market(0, 50, 3)[0]
    returns[[31, 40], 1] = np.nan
    for missing in ("refuse", "drop"):
        with pytest.raises(cx.InputError, match=r"2 missing.*'B'.*31.*where the array is stored"):
            cx.Scenarios(stored(returns), assets=list("ABC"), missing=missing)


@pytest.mark.parametrize("measure", [cx.cvar, cx.evar])
def test_a_file_is_not_loaded(tmp_path, measure):
    returns = mapped(
        np.random.default_rng(0).normal(0, 0.01, (200_000, 100)).astype(np.float32), tmp_path
    )
    tracemalloc.start()
    try:
        assert least(measure, cx.Scenarios(returns)).status == "optimal"
        assert tracemalloc.get_traced_memory()[1] < returns.nbytes / 2
    finally:
        tracemalloc.stop()


def test_a_cluster_that_loses_a_worker():
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "threads_per_worker": 1,
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        returns = (
            da.random.default_rng(0)
            .normal(0, 0.01, (60_000, 6), chunks=(15_000, 6))
            .astype(np.float32)
            .persist()
        )
        for measure in (cx.cvar, cx.evar):
            client.wait_for_workers(2)
            before = set(client.nthreads())

            def kill(step, before=before):
                if step.iteration == 2:
                    with pytest.raises(OSError):
                        client.run(os._exit, 1, workers=[min(before)])

            result = least(measure, cx.Scenarios(returns), progress=kill)
            assert not before <= set(client.nthreads())
            assert_certifies(result, least(measure, cx.Scenarios(returns.compute())).value)


def test_a_masked_entry_of_a_dask_array_is_missing():
    values = np.ma.masked_less(np.array([[0.01, 0.02], [0.03, -99.0], [0.0, 0.01]]), -1)
    with pytest.raises(cx.InputError, match="missing"):
        cx.Scenarios(da.from_array(values, chunks=(2, 2)))
