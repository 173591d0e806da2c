from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import logsumexp

import cvxport as cx
from cvxport.data.examples import random_moments
from cvxport.methods.convex import newton
from tests import reference
from tests.methods.test_agreement import SHAPES
from tests.reference import by_hand, evar_by_hand, long_only, market, solve_reference

assert_certifies = partial(reference.assert_certifies, reference_error=1e-7)

METHODS = ["auto", "newton", "primal-dual", "benders"]
FOR_PRIMAL_DUAL = {"objective", "floor", "utility", "shorting", "gross", "ridge", "ball"}
EVAR_SHAPES = SHAPES | {
    "ball": lambda w, risk, mean, cap: (
        cp.Minimize(risk(0.9)),
        [cp.sum(w) == 1, cp.sum_squares(w) <= 1.05 / w.size],
    ),
}


def least_evar(returns, confidence=0.95, shorting=False):
    w = cp.Variable(returns.shape[1])
    return cp.Problem(cp.Minimize(cx.evar(w, returns, confidence)), long_only(w)[: 2 - shorting]), w


@pytest.mark.parametrize("shape", EVAR_SHAPES)
@settings(max_examples=4)
@given(
    seed=st.integers(0, 10**6),
    count=st.sampled_from([25, 60, 150]),
    assets=st.integers(2, 5),
    weighted=st.booleans(),
)
def test_methods_agree_with_hand_written_cones(shape, seed, count, assets, weighted):
    returns, p = market(seed, count, assets, weighted)
    scenarios, w, cones = cx.Scenarios(returns, p), cp.Variable(assets), []

    def theirs(confidence):
        value, constraints = evar_by_hand(-returns @ w, p, confidence)
        cones.extend(constraints)
        return value

    figures = p @ returns, 1.02 * cx.evar(np.full(assets, 1 / assets), scenarios, 0.9).value
    objective, constraints = EVAR_SHAPES[shape](w, theirs, *figures)
    optimum = solve_reference(cp.Problem(objective, constraints + cones))
    problem = cp.Problem(
        *EVAR_SHAPES[shape](w, lambda level: cx.evar(w, scenarios, level), *figures)
    )
    for method in ["auto", "newton", "benders"] + ["primal-dual"] * (shape in FOR_PRIMAL_DUAL):
        assert_certifies(
            cx.solve(problem, method), optimum, 1 if isinstance(objective, cp.Minimize) else -1
        )


@pytest.mark.parametrize("solver", ["CLARABEL", "ECOS", "SCS"])
def test_the_cone_form_on_each_solver(solver):
    if solver not in cp.installed_solvers():
        pytest.skip(f"{solver} is not installed")
    problem, _ = least_evar(market(0, 120, 4)[0], 0.9)
    assert_certifies(
        cx.solve(problem, cx.Monolithic(solver)), cx.solve(problem, "newton", tolerance=1e-9).value
    )


@pytest.mark.parametrize("method", [*METHODS, "monolithic"])
@pytest.mark.parametrize(("count", "confidence"), [(12, 0.95), (60, 0.97), (300, 0.999)])
@pytest.mark.parametrize("shorting", [False, True])
def test_at_temperature_zero_evar_is_the_worst_loss(method, count, confidence, shorting):
    returns, _ = market(3, count, 5)
    problem, w = least_evar(returns, confidence, shorting)
    optimum = solve_reference(cp.Problem(cp.Minimize(cp.max(-returns @ w)), problem.constraints))
    assert_certifies(cx.solve(problem, method), optimum)


@pytest.mark.parametrize("is_costly", [False, True])
def test_newton_proves_an_optimum_that_no_limit_confines(is_costly, monkeypatch):
    """By tangents all round the point, or, if those are costly, by more steps that flatten the
    tangent.
    """
    surrounded, surround = [], newton._add_simplex_tangents
    monkeypatch.setattr(newton, "COSTLY_PASS_ENTRIES", 0 if is_costly else np.inf)
    monkeypatch.setattr(
        newton, "_add_simplex_tangents", lambda *arguments: surrounded.append(surround(*arguments))
    )
    returns = random_moments(12).sample(40_000, seed=0).returns
    result = cx.solve(least_evar(returns, shorting=True)[0], "newton")
    assert result.status == "optimal" and bool(surrounded) != is_costly

    def chernoff(x):  # Eleven weights, and the logarithm of the temperature.
        t = np.exp(x[-1])
        return (
            100
            * t
            * (
                logsumexp(-returns @ np.append(x[:-1], 1 - x[:-1].sum()) / t)
                - np.log(0.05 * len(returns))
            )
        )

    assert_certifies(
        result, minimize(chernoff, np.append(np.full(11, 1 / 12), -6), tol=1e-7).fun / 100
    )


@pytest.mark.parametrize("method", METHODS)
def test_an_optimum_in_cash(method):
    assert_certifies(
        cx.solve(least_evar(np.c_[market(1, 2000, 3)[0], np.full(2000, 1e-4)])[0], method), -1e-4
    )


@pytest.mark.parametrize("method", ["newton", "benders"])
@pytest.mark.parametrize("limited", ["evar", "cvar"])
def test_evar_beside_cvar(method, limited):
    (returns, p), w = market(8, 120, 5), cp.Variable(5)
    evar, cones = evar_by_hand(-returns @ w, p, 0.9)
    ours, theirs = (
        [cx.evar(w, returns, 0.9), cx.cvar(w, returns, 0.6)],
        [evar, by_hand("cvar", w, returns, p, 0.6)],
    )
    if limited == "cvar":
        ours, theirs = ours[::-1], theirs[::-1]
    cap = 1.005 * solve_reference(cp.Problem(cp.Minimize(theirs[0]), long_only(w) + cones))
    optimum = solve_reference(
        cp.Problem(cp.Minimize(theirs[1]), [*long_only(w), *cones, theirs[0] <= cap])
    )
    assert_certifies(
        cx.solve(cp.Problem(cp.Minimize(ours[1]), [*long_only(w), ours[0] <= cap]), method), optimum
    )


@pytest.mark.parametrize("method", ["auto", "newton", "benders"])
def test_evar_of_a_convex_loss(method):
    (returns, p), w = market(2, 70, 3, weighted=True), cp.Variable(3)
    losses, above = -returns @ w + cp.pos(-returns @ w - 0.01), cp.Variable(70)
    value, cones = evar_by_hand(above, p, 0.7)
    optimum = solve_reference(
        cp.Problem(cp.Minimize(value), [*long_only(w), *cones, above >= losses])
    )
    assert_certifies(
        cx.solve(cp.Problem(cp.Minimize(cx.evar_of_losses(losses, 0.7, p)), long_only(w)), method),
        optimum,
    )


@pytest.mark.parametrize("method", METHODS)
def test_units_infeasibility_and_arbitrage(method, returns):
    returns, w = returns.to_numpy().copy(), cp.Variable(6)
    scaled = cx.solve(
        cp.Problem(cp.Minimize(cx.evar(w, 1e-4 * returns)), long_only(w, 1e9)), method
    )
    assert_certifies(scaled, 1e5 * cx.solve(least_evar(returns)[0], tolerance=1e-9).value)
    with pytest.raises(cx.InfeasibleError):
        cx.solve(cp.Problem(cp.Minimize(cx.evar(w, returns)), [cp.sum(w) == 1, w >= 0.2]), method)
    returns[:, 1] = returns[:, 0] + 0.001
    with pytest.raises(cx.UnboundedError):
        cx.solve(least_evar(returns, shorting=True)[0], method)


def test_the_lowest_reachable_evar_is_stated(returns):
    problem, w = least_evar(returns)
    lowest = cx.solve(problem).value
    limit = cx.evar(w, returns) <= 0.99 * lowest
    with pytest.raises(cx.InfeasibleError) as caught:
        cx.solve(cp.Problem(cp.Maximize(cx.expected_return(w, returns)), [*long_only(w), limit]))
    assert caught.value.reachable[limit] == pytest.approx(lowest, rel=1e-6)


def test_primal_dual_without_an_interior_and_with_a_limit(returns):
    problem, w = least_evar(returns)
    pinned = cp.Problem(problem.objective, [cp.sum(w) <= 1, cp.sum(w) >= 1, w >= 0, w[0] <= 0])
    assert_certifies(
        cx.solve(pinned, "primal-dual"), cx.solve(pinned, "newton", tolerance=1e-9).value
    )
    with pytest.raises(cx.UnsupportedProblemError, match=r"evar\(.*newton"):
        cx.solve(cp.Problem(cp.Maximize(w[0]), [problem.objective.expr <= 1]), "primal-dual")


@pytest.mark.parametrize("method", ["newton", "primal-dual"])
def test_real_returns(sp500, method):
    assert cx.solve(least_evar(sp500)[0], method).value == pytest.approx(0.03967042, abs=4e-8)
