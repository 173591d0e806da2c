"""A worst case that takes a solve of its own is accurate, or is an error. It is never a solver's
last iterate.
"""

import os
import signal

import cvxpy as cp
import numpy as np
import pytest
import scs
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import cvxport as cx
from cvxport.measures.robust import semidefinite

CENTRE = np.array([[0.04, 0.01, 0.0], [0.01, 0.09, 0.02], [0.0, 0.02, 0.16]])
W = np.array([0.5, 0.3, 0.2])
BOX = cx.CovarianceBox(CENTRE - 0.005, CENTRE + 0.005)
#: The second part never binds, but makes the set more than a box. The worst member is the box's top
#: corner.
SET = BOX & cx.VarianceBounds(np.ones((1, 3)), 0, 10)
WORST = W @ (CENTRE + 0.005) @ W


@pytest.fixture(params=["CLARABEL", "SCS"])
def solver(request, monkeypatch):
    if request.param == "SCS":
        monkeypatch.setattr(semidefinite, "INTERIOR_POINT_ORDER", 0)
    return request.param


def stop_after(iterations, monkeypatch):
    solve = SolvingChain.solve_via_data

    def hurried(chain, problem, data, solver_opts):
        name = "max_iters" if chain.solver.name() == "SCS" else "max_iter"
        return solve(chain, problem, data, solver_opts=solver_opts | {name: iterations})

    monkeypatch.setattr(SolvingChain, "solve_via_data", hurried)


def test_a_finished_run_gives_the_worst_member(solver):
    worst = cx.worst_covariance(W, SET)
    assert (worst.variance, worst.bound) == pytest.approx((WORST, WORST), rel=1e-6)


@pytest.mark.parametrize("iterations", [1, 2, 3, 4, 5, 6, 8, 25, 50])
def test_a_run_that_is_cut_short_is_right_or_refused(solver, iterations, monkeypatch):
    risk = cx.worst_case_volatility(W, SET)
    stop_after(iterations, monkeypatch)
    for variance in (lambda: cx.worst_covariance(W, BOX, "sdp").bound, lambda: risk.value**2):
        try:
            assert variance() == pytest.approx(WORST, rel=1e-6)
        except cx.SolverError as error:
            assert f"{solver} could not find the worst covariance accurately" in str(error)


@pytest.mark.parametrize("iterations", [1, 2, 3, 4, 5, 6])
def test_so_is_the_worst_mean_in_an_intersection(iterations, monkeypatch):
    means = cx.MeanBox([0.01, 0.0], [0.05, 0.04]) & cx.MeanBox([0.0, 0.02], [0.06, 0.03])
    stop_after(iterations, monkeypatch)
    try:
        assert cx.worst_mean([0.5, 0.5], means).tolist() == pytest.approx([0.01, 0.02], rel=1e-6)
    except cx.SolverError as error:
        assert "the worst mean" in str(error)


def test_running_out_of_time_is_a_limit_error(solver):
    factors = np.random.default_rng(0).normal(size=(20, 20))
    matrix = cp.Variable((20, 20), PSD=True)
    problem = cp.Problem(cp.Maximize(cp.trace(factors @ matrix)), [cp.diag(matrix) == 1])
    with pytest.raises(cx.LimitError, match="worst covariance"):
        semidefinite.solved(problem, 20, seconds=1e-6)
    assert matrix.value is None


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_ctrl_c_that_scs_caught_is_raised(monkeypatch):
    solve = scs.solve

    def interrupted(*data, **settings):
        answer = solve(*data, **settings)
        answer["info"]["status_val"] = scs.SIGINT
        return answer

    monkeypatch.setattr(semidefinite, "INTERIOR_POINT_ORDER", 0)
    monkeypatch.setattr(scs, "solve", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            cx.worst_covariance(W, SET)
    finally:
        signal.signal(signal.SIGINT, handler)
