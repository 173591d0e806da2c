"""An inaccurate reference is never used."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

from tests import reference
from tests.reference import solve_reference

#: Settings under which Clarabel ends with each status, on any processor.
STOPPED_SHORT = {
    "user_limit": {"solver": "CLARABEL", "max_iter": 1},
    "optimal_inaccurate": {"solver": "CLARABEL", "max_iter": 4, "tol_gap_abs": 0, "tol_gap_rel": 0}
    | dict.fromkeys(
        ["reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas", "reduced_tol_ktratio"],
        1.0,
    ),
}


def least_sum_on_a_disc():
    """The optimum is -√2."""
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.sum(x)), [cp.norm(x) <= 1])


@pytest.mark.parametrize("status", STOPPED_SHORT)
def test_an_inaccurate_solve_fails_the_test_even_if_warnings_are_silenced(status):
    with (
        warnings.catch_warnings(action="ignore"),
        pytest.raises(pytest.fail.Exception, match=status),
    ):
        least_sum_on_a_disc().solve(**STOPPED_SHORT[status])


def test_inaccurate_attempts_are_passed_over(monkeypatch):
    attempts = reference._attempts
    monkeypatch.setattr(
        reference, "_attempts", lambda *given: [*STOPPED_SHORT.values(), *attempts(*given)]
    )
    problem = least_sum_on_a_disc()
    assert solve_reference(problem) == pytest.approx(-np.sqrt(2), abs=1e-9)
    assert problem.status == "optimal"


def test_there_is_no_reference_if_every_attempt_is_inaccurate(monkeypatch):
    monkeypatch.setattr(reference, "_attempts", lambda *_: STOPPED_SHORT.values())
    with pytest.raises(
        pytest.fail.Exception, match=r"(?s)no solver.*user_limit.*optimal_inaccurate"
    ):
        solve_reference(least_sum_on_a_disc())


@pytest.mark.parametrize(("status", "value"), [("infeasible", np.inf), ("unbounded", -np.inf)])
def test_no_optimum_is_an_answer_only_where_it_is_wanted(status, value):
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [x <= 0, x >= 1] if status == "infeasible" else [x <= 0])
    assert solve_reference(problem, accept=[status]) == value
    with pytest.raises(pytest.fail.Exception, match=status):
        solve_reference(problem)
