import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvxport as cx
from tests.reference import evar_by_search, market, solve_reference


@given(
    st.integers(0, 10**6),
    st.sampled_from([2, 15, 3000]),
    st.floats(0.5, 0.9999),
    st.booleans(),
    st.sampled_from([1e-6, 1, 1e4]),
)
def test_value_lies_between_cvar_and_the_worst_loss(seed, count, confidence, weighted, unit):
    returns, p = market(seed, count, 3, weighted)
    w = unit * np.array([1.0, -0.5, 0.5])
    scenarios, losses = cx.Scenarios(returns, p), -returns @ w
    evar = cx.evar(w, scenarios, confidence).value
    assert evar == pytest.approx(evar_by_search(losses, p, confidence), rel=1e-9)
    assert evar == pytest.approx(cx.evar_of_losses(losses, confidence, p).value, rel=1e-12)
    assert (
        cx.cvar(w, scenarios, confidence).value - 1e-14 * unit
        <= evar
        <= losses.max() + 1e-14 * unit
    )


def test_the_corners():
    assert cx.evar([1], [[0.01]] * 9 + [[-0.05]]).value == 0.05
    assert cx.evar([1], [[0.02]] * 100).value == pytest.approx(-0.02)
    assert cx.evar([0], [[0.02], [-0.01]]).value == 0
    assert cx.evar([1], cx.Scenarios([[0.01], [-0.05], [-1e6]], [0.9, 0.1, 0])).value == 0.05
    assert cx.evar([1], [[0.01]] * 19 + [[-0.05]]).value == pytest.approx(0.05)


def test_derivatives_match_finite_differences(returns):
    w, point = cp.Variable(6), np.linspace(0.1, 0.3, 6)
    atom, steps = cx.evar(w, returns, 0.8), 1e-5 * np.eye(6)

    def gradient(x):
        w.value = x
        return atom.grad[w].toarray().ravel()

    slopes = [
        (cx.evar(point + step, returns, 0.8) - cx.evar(point - step, returns, 0.8)).value / 2e-5
        for step in steps
    ]
    np.testing.assert_allclose(gradient(point), slopes, rtol=1e-6)
    curvature = np.array(
        [(gradient(point + step) - gradient(point - step)) / 2e-5 for step in steps]
    )
    hessian = atom.measure.hessian_at(point)
    np.testing.assert_allclose(hessian, curvature, atol=1e-4 * np.abs(curvature).max())


@pytest.mark.parametrize(("risk", "multiple"), [(cx.cvar, 2.062713), (cx.evar, 2.447747)])
def test_closed_forms_for_normal_returns(risk, multiple):
    moments, w = cx.Moments([0.01, 0.03], [[0.04, 0.0], [0.0, 0.09]]), [2, 1]
    assert risk(w, moments).value == pytest.approx(-0.05 + 0.5 * multiple, rel=1e-6)
    assert risk(w, moments.sample(1_000_000, seed=0)).value == pytest.approx(
        risk(w, moments).value, rel=0.01
    )


def test_plain_cvxpy_finds_a_solver_beside_a_quadratic_term(returns):
    w = cp.Variable(6)
    problem = cp.Problem(
        cp.Minimize(cx.evar(w, returns) + 0.01 * cp.sum_squares(w)), [cp.sum(w) == 1]
    )
    assert solve_reference(problem, loosest=1e-8) == pytest.approx(
        cx.solve(problem).value, rel=1e-5
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("entry", [np.inf, np.nan])
@pytest.mark.parametrize("atom", [cx.evar, cx.rlvar])
def test_a_point_outside_the_domain_has_no_finite_value(atom, entry):
    measure = atom(cp.Variable(2), -np.abs(market(0, 50, 2)[0]), 0.7).measure
    assert not np.isfinite(measure.value(np.array([1.0, entry])))
