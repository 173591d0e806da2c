"""What other libraries do at their edges: options that they refuse, and state that belongs to a
thread or a process.
"""

import os
import subprocess
import sys
import textwrap
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cvxpy as cp
import highspy
import numpy as np
import pandas as pd
import pytest
import qdldl
import scipy.sparse as sp
from sklearn.base import clone
from sklearn.covariance import ShrunkCovariance
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import cvxport as cx
from cvxport import registration
from cvxport.conic.solvers import highs

ROOT = Path(__file__).parent.parent
#: The best mix is 0.4 and 0.6, which loses 1% in each of the first two scenarios. The best single
#: asset loses 3%.
RETURNS = np.array([[-0.04, 0.01], [0.02, -0.03], [0.03, 0.02], [0.05, 0.01]])


def least_worst_loss(single=False):
    w = cx.Weights(2)
    few = [cx.cardinality(w, (0, 1)) <= 1] if single else []
    return cp.Problem(cp.Minimize(cx.cvar(w, RETURNS, 0.75)), [cp.sum(w) == 1, w >= 0, *few])


def printed_by(script, **environment):
    """The lines that a script prints in a process of its own."""
    start = (
        "import threading, cvxport as cx; from tests.test_dependencies import RETURNS,"
        " least_worst_loss\n"
    )
    command = [sys.executable, "-c", start + textwrap.dedent(script)]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=120, cwd=ROOT, env=os.environ | environment
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return done.stdout.splitlines()


@pytest.mark.parametrize(
    "solver, options",
    [
        ("CLARABEL", {"direct_solve_method": "guess"}),
        ("CLARABEL", {"max_iter": -5}),
        ("HIGHS", {"presolve": None}),
        ("HIGHS", {"speed": 11}),
        ("OSQP", {"speed": 11}),
        ("SCIP", {"limits/gap": None}),
        ("SCIPY", {"presolve": False}),
        ("SCS", {"speed": 11}),
        ("SCS", {"max_iters": -5}),
    ],
    ids=str,
)
def test_an_option_that_a_solver_refuses_is_named_in_an_input_error(solver, options):
    with pytest.raises(cx.InputError, match=next(iter(options))):
        cx.solve(least_worst_loss(), cx.Monolithic(solver, options))


def test_highs_takes_another_number_of_threads_in_each_solve():
    x = cp.Variable(2)
    quadratic = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) == 1])
    for options in ({}, {"threads": 3}, {"threads": 1}, {}):
        assert cx.solve(least_worst_loss(), cx.Monolithic("HIGHS", options)).value == pytest.approx(
            0.01
        )
        assert cx.solve(quadratic, cx.Monolithic("HIGHS", options)).value == pytest.approx(0.5)


@pytest.mark.parametrize("method", ["monolithic", "branch-and-bound"])
def test_on_windows_no_thread_ends_with_a_highs_scheduler(method, monkeypatch):
    holders, run, reset = set(), highspy.Highs.run, highspy.Highs.resetGlobalScheduler
    ran = threading.Event()

    def noted_run(self):
        holders.add(threading.current_thread())
        ran.set()
        return run(self)

    def noted_reset(blocking):
        holders.discard(threading.current_thread())
        reset(blocking)

    monkeypatch.setattr(highs, "MAY_DEADLOCK", True)
    monkeypatch.setattr(highspy.Highs, "run", noted_run)
    monkeypatch.setattr(highspy.Highs, "resetGlobalScheduler", staticmethod(noted_reset))
    assert cx.solve(least_worst_loss(single=True), method).value == pytest.approx(0.03)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(
            cx.solve, least_worst_loss(single=True), method
        ).result().value == pytest.approx(0.03)
    assert ran.is_set()
    assert holders <= {threading.main_thread()}


def test_solves_go_on_after_the_main_thread_has_ended():
    script = """
    import atexit
    def job(solver):
        print(round(cx.solve(least_worst_loss(single=True), cx.Monolithic(solver)).value, 6))
    def late():
        threading.main_thread().join()
        job("SCIP")
    job("SCIP")
    atexit.register(job, "HIGHS")
    threading.Thread(target=late).start()
    """
    assert printed_by(script) == ["0.03"] * 3


def test_any_thread_can_set_the_blas_threads_after_a_solve_and_they_are_given_back():
    script = """
    from threadpoolctl import threadpool_info, threadpool_limits
    def counts():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    def in_thread(job):
        thread = threading.Thread(target=job)
        thread.start()
        return thread
    cx.solve(least_worst_loss())
    in_thread(lambda: threadpool_limits(2, "blas")).join()
    before = counts()

    # The main thread sets the limit, and the other thread, which ends last, must lift it.
    started, ended, others = threading.Event(), threading.Event(), []
    def other():
        cx.solve(least_worst_loss(), "benders", progress=lambda _: (started.set(), ended.wait()))
    def start_other(_):
        if not others:
            others.append(in_thread(other))
            started.wait()
    cx.solve(least_worst_loss(), "benders", progress=start_other)
    ended.set()
    others[0].join()
    print(counts() == before)

    cx.solve(least_worst_loss())
    in_thread(lambda: threadpool_limits(1, "blas")).join()
    print(set(counts()) <= {1})
    """
    assert printed_by(script) == ["True", "True"]


def test_a_dask_array_is_solved_under_query_planning():
    pytest.importorskip("dask.array")
    script = """
    import cvxpy as cp, dask.array as da
    w, returns = cx.Weights(2), cx.Scenarios(da.from_array(RETURNS / 2, chunks=(3, 1)) * 2)
    print(round(cx.solve(cp.Problem(cp.Minimize(cx.cvar(w, returns, 0.75)), [cp.sum(w) == 1, w >= 0])).value, 6))
    """
    assert printed_by(script, DASK_ARRAY__QUERY_PLANNING="True") == ["0.01"]


def test_qdldl_solves_a_quasidefinite_system():
    """Builds that were made for NumPy 1 repeat the first entry under NumPy 2."""
    assert qdldl.Solver(sp.csc_matrix([[2.0, 1.0], [1.0, -1.0]])).solve(
        np.array([4.0, -1.0])
    ) == pytest.approx([1, 2])


def test_the_remedy_for_a_clash_installs_the_cvxpy_that_we_declare(monkeypatch):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"][
        "dependencies"
    ]
    (wanted,) = (each for each in declared if each.startswith("cvxpy"))
    monkeypatch.setattr(registration, "distributions", lambda name: [name])
    with pytest.warns(
        cx.InputWarning, match=f'pip uninstall cvxpy cvxpy-base && pip install "{wanted}"'
    ):
        registration.register()


def tilted(history, holdings, cov):
    return pd.Series({"A": cov.shrinkage, "B": 1 - cov.shrinkage})


def test_a_search_tunes_a_setting_of_a_nested_estimator():
    noise = np.random.default_rng(0).normal(0, 0.01, (60, 2))
    returns = pd.DataFrame(noise + np.array([0.02, -0.02]), columns=["A", "B"])
    estimator = cx.PolicyEstimator(tilted, cov=ShrunkCovariance(shrinkage=0.5))
    assert clone(estimator).get_params()["cov__shrinkage"] == 0.5

    search = GridSearchCV(estimator, {"cov__shrinkage": [0.2, 0.9]}, cv=TimeSeriesSplit(2)).fit(
        returns
    )
    assert search.best_estimator_.weights_.tolist() == pytest.approx([0.9, 0.1])
    assert estimator.get_params()["cov"].shrinkage == 0.5
    with pytest.raises(cx.InputError, match="no estimator was given as mean"):
        estimator.set_params(mean__shrinkage=0.1)
