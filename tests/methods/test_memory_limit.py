"""A conic form that cannot fit in memory is refused before it is built."""

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from cvxport.conic.solvers.memory import memory_limit
from cvxport.methods import monolithic
from cvxport.methods.search import Search
from cvxport.solving.driver import run


def least(risk, count, width):
    w = cx.Weights(width)
    returns = cx.Scenarios(np.random.default_rng(0).normal(0.001, 0.01, (count, width)))
    return cp.Problem(cp.Minimize(risk(w, returns)), [cp.sum(w) == 1, w >= 0])


@pytest.fixture
def gigabyte_and_no_compiling(monkeypatch):
    monkeypatch.setattr(monolithic, "memory_limit", lambda: 10**9)
    monkeypatch.setattr(
        cx.Monolithic, "_compile", lambda *_: pytest.fail("the conic form was built")
    )


@pytest.mark.usefixtures("gigabyte_and_no_compiling")
@pytest.mark.parametrize(
    "risk, count, width, words",
    [
        (
            cx.gini_mean_difference,
            20_000,
            50,
            r"gini_mean_difference\(w\).* 12\d GB.* 1 GB; active-set",
        ),
        (cx.cvar, 200_000, 50, r"cvar\(w\).*active-set"),
        (cx.evar, 1_000_000, 2, r"evar\(w\).*newton"),
    ],
)
def test_the_refusal_names_the_measure_and_a_method_that_does_without(risk, count, width, words):
    with pytest.raises(cx.UnsupportedProblemError, match=words):
        cx.solve(least(risk, count, width), "monolithic")


@pytest.mark.usefixtures("gigabyte_and_no_compiling")
def test_it_is_refused_as_a_fall_back_too_and_the_method_named_solves_it():
    problem = least(cx.gini_mean_difference, 2500, 4)
    with pytest.raises(cx.UnsupportedProblemError, match="GB of memory"):
        run(Search(problem, None, None, None), [cx.Monolithic()])
    assert cx.solve(problem, "active-set").status == "optimal"


def test_an_ordinary_form_fits():
    assert 10**8 < memory_limit() < 10**14
    assert monolithic.conic_form_obstacle(least(cx.gini_mean_difference, 500, 50)) is None
    assert monolithic.conic_form_obstacle(least(cx.cvar, 50_000, 50)) is None
