"""The time limit reaches every solver that has an option for one."""

import re
import time
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.defines import CONIC_SOLVERS, QP_SOLVERS

import cvxport as cx
from cvxport.conic.solvers.any_solver import with_time_limit


def market_split():
    """Dividing 60 items into two halves that match in seven ways, which takes a tree search hours."""
    sizes = np.random.default_rng(1).integers(0, 100, (7, 60))
    chosen = cp.Variable(60, boolean=True)
    return cp.Problem(cp.Minimize(cp.norm1(sizes @ chosen - sizes.sum(axis=1) // 2)))


def test_a_named_tree_search_stops_at_the_limit_and_gives_no_bound():
    started = time.perf_counter()
    result = cx.solve(market_split(), cx.Monolithic("SCIPY"), time_limit=2)
    assert time.perf_counter() - started < 10
    assert result.status != "optimal"
    assert result.bound is None or result.bound <= 1e-9  # The relaxation's optimum is 0.


@pytest.mark.parametrize("solver", ["HIGHS", "SCIP", "SCIPY"])
def test_plain_cvxpy_stops_a_tree_search_at_the_limit(solver):
    problem = market_split()
    started = time.perf_counter()
    options = with_time_limit(solver, {}, 0.5)
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
    assert (
        chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse).status
        != cp.OPTIMAL
    )
    assert time.perf_counter() - started < 10


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS", "OSQP"])
def test_no_time_left_is_not_read_as_no_limit(solver):
    matrix = np.random.default_rng(0).normal(size=(600, 200))
    x = cp.Variable(200)
    problem = cp.Problem(cp.Minimize(cp.norm1(matrix @ x - 1)))
    options = with_time_limit(solver, {}, 0)
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
    raw = chain.solve_via_data(problem, data, solver_opts=options)
    assert chain.invert(raw, inverse).status != cp.OPTIMAL


@pytest.mark.parametrize(
    "solver", sorted({*cp.installed_solvers()} & {"CLARABEL", "DAQP", "ECOS", "OSQP", "SCS"})
)
@pytest.mark.parametrize("seconds", [60, np.inf])
def test_a_generous_limit_changes_nothing(solver, seconds):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) == 1])
    assert problem.solve(solver, **with_time_limit(solver, {}, seconds)) == pytest.approx(
        0.5, rel=1e-4
    )


def test_the_shorter_limit_holds_and_the_options_given_are_not_changed():
    options = {"scipy_options": {"time_limit": 5, "presolve": False}}
    assert with_time_limit("SCIPY", options, 9) == options
    assert with_time_limit("SCIPY", options, 2) == {
        "scipy_options": {"time_limit": 2, "presolve": False}
    }
    assert options["scipy_options"]["time_limit"] == 5
    assert with_time_limit("SCIP", {"scip_params": {"limits/time": 5}}, 2) == {
        "scip_params": {"limits/time": 2}
    }
    assert with_time_limit("GLPK_MI", {}, 1.5) == {"tm_lim": 1500}


def test_the_manual_lists_the_solvers_that_get_no_limit():
    manual = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
    (row,) = re.findall(r"^\| gets no time limit.*", manual, re.MULTILINE)
    unlimited = {
        solver for solver in CONIC_SOLVERS + QP_SOLVERS if not with_time_limit(solver, {}, 1)
    }
    assert set(re.findall(r"`(\w+)`", row)) == unlimited
