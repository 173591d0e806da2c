import dataclasses

import cvxpy as cp
import pytest

import cvxport as cx
from tests.reference import long_only


@pytest.fixture
def problem(returns):
    w = cx.Weights(returns.columns)
    return cp.Problem(cp.Minimize(cx.cvar(w, returns) + 0.01 * cp.sum_squares(w)), long_only(w))


def test_by_default_every_method_that_fits_runs(problem):
    comparison = cx.compare(problem)
    assert list(comparison.results) == ["monolithic", "benders", "active-set", "interior-point"]
    assert [result.method for result in comparison.results.values()] == list(comparison.results)
    assert comparison.agree


def test_a_failure_is_a_row(problem):
    comparison = cx.compare(problem, ["dual-lp", cx.Monolithic("SCS"), "auto"])
    assert list(comparison.results) == ["monolithic (SCS)", "auto"]
    assert "UnsupportedProblemError" in str(comparison)
    assert "UnsupportedProblemError" in comparison._repr_html_()
    assert not cx.compare(problem, time_limit=0).agree


def test_a_point_beyond_another_methods_bound_is_a_disagreement(problem):
    comparison = cx.compare(problem, ["monolithic"])
    honest = comparison.results["monolithic"]
    wrong = dataclasses.replace(honest, value=honest.value * 1.001, bound=honest.bound * 1.001)
    assert not dataclasses.replace(comparison, results={"honest": honest, "wrong": wrong}).agree
