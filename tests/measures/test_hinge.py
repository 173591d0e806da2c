import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvxport as cx
from tests.reference import by_hand, cvar_by_sorting, long_only, market, solve_reference

NAMES = ["cvar", "deviation_cvar", "mad", "lsad"]
seeds = st.integers(0, 10**6)


@pytest.mark.parametrize(
    ("losses", "confidence", "expected"),
    [
        ([1, 2, 3, 4, 5, 6, 10], 0.8, 62 / 7),
        (range(1, 21), 0.9, 19.5),
        (range(1, 101), 0.95, 98),
        (range(1, 11), 0.99, 10),
        ([3, 3, 3, 3], 0.6, 3),
        ([5], 0.95, 5),
    ],
)
def test_known_values(losses, confidence, expected):
    assert cx.cvar([1], -np.array(losses)[:, None], confidence).value == pytest.approx(
        expected, rel=1e-12
    )


@given(
    seeds,
    st.sampled_from([1, 7, 200, 40_000, 130_000]),
    st.floats(0.5, 0.999),
    st.booleans(),
    st.booleans(),
)
def test_values_match_the_definitions(seed, count, confidence, weighted, tied):
    returns, p = market(seed, count, 3, weighted)
    returns = returns.round(2) if tied else returns
    scenarios, w = cx.Scenarios(returns, p), np.array([1.0, -1, 1])
    gains = returns @ w
    cvar = cvar_by_sorting(-gains, p, confidence)
    assert cx.cvar(w, scenarios, confidence).value == pytest.approx(cvar, abs=1e-12)
    assert cx.cvar_of_losses(-gains, confidence, p).value == pytest.approx(cvar, abs=1e-12)
    assert cx.deviation_cvar(w, scenarios, confidence).value == pytest.approx(
        cvar + p @ gains, abs=1e-12
    )
    assert cx.mad(w, scenarios).value == pytest.approx(p @ np.abs(gains - p @ gains), abs=1e-12)
    assert cx.lsad(w, scenarios).value == pytest.approx(
        p @ np.maximum(p @ gains - gains, 0), abs=1e-12
    )
    assert cx.expected_return(w, scenarios).value == pytest.approx(p @ gains, abs=1e-12)


@pytest.mark.parametrize("name", NAMES)
@given(seed=seeds, factor=st.floats(0, 100))
def test_axioms(name, seed, factor):
    returns, p = market(seed, 60, 4, weighted=True)
    u, v = np.random.default_rng(seed).normal(size=(2, 4))

    def risk(w, table=returns):
        return getattr(cx, name)(w, cx.Scenarios(table, p)).value

    assert risk(factor * u) == pytest.approx(factor * risk(u), abs=1e-12)
    assert risk(u + v) <= risk(u) + risk(v) + 1e-12
    assert risk(u, returns + 0.01) == pytest.approx(
        risk(u) - 0.01 * u.sum() * (name == "cvar"), abs=1e-12
    )
    if name == "cvar":
        assert risk(abs(u), np.maximum(returns, -0.01)) <= risk(abs(u)) + 1e-12
    else:
        assert risk(u) > 0


@pytest.mark.parametrize("name", NAMES)
def test_gradient_matches_finite_differences(name, returns):
    w, point = cp.Variable(6), np.random.default_rng(0).normal(size=6)
    w.value = point
    risk = getattr(cx, name)
    slopes = [
        (risk(2 * (point + step) + 1, returns) - risk(2 * (point - step) + 1, returns)).value / 2e-7
        for step in 1e-7 * np.eye(6)
    ]
    np.testing.assert_allclose(
        risk(2 * w + 1, returns).grad[w].toarray().ravel(), slopes, atol=1e-8
    )


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("ridge", [0, 0.01])
def test_plain_cvxpy_solves_the_atoms(name, ridge):
    returns, p = market(3, 150, 5, weighted=True)
    w = cp.Variable(5)
    values = [
        solve_reference(cp.Problem(cp.Minimize(risk + ridge * cp.sum_squares(w)), long_only(w)))
        for risk in (getattr(cx, name)(w, cx.Scenarios(returns, p)), by_hand(name, w, returns, p))
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-7)


def test_atoms_that_differ_only_in_their_settings_are_not_merged():
    (first, p), (second, _) = market(1, 80, 3), market(2, 80, 3)
    w, cases = cp.Variable(3), [(first, 0.9), (first, 0.6), (second, 0.9)]
    ours = cp.Problem(
        cp.Minimize(sum(cx.cvar(w, table, level) for table, level in cases)), long_only(w)
    )
    theirs = cp.Problem(
        cp.Minimize(sum(by_hand("cvar", w, table, p, level) for table, level in cases)),
        long_only(w),
    )
    solve_reference(ours)
    assert ours.solution.opt_val == pytest.approx(solve_reference(theirs), rel=1e-7)


def test_a_slack_limit_reports_the_true_risk():
    returns, w = np.array([[-0.03, 0.01], [0.02, -0.01], [0.04, 0.0]]), cp.Variable(2)
    risk = cx.cvar(w, returns)
    cp.Problem(cp.Maximize(cx.expected_return(w, returns)), [*long_only(w), risk <= 0.5]).solve()
    assert risk.value == pytest.approx(0.03, abs=1e-7)


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda problem: pickle.loads(pickle.dumps(problem))]
)
def test_problems_can_be_copied(returns, clone):
    w = cx.Weights(returns.columns)
    problem = cp.Problem(cp.Minimize(cx.cvar(w - 0.01, returns)), long_only(w))
    assert cx.solve(clone(problem)).value == pytest.approx(cx.solve(problem).value)


def test_slips_in_the_confidence(returns):
    with pytest.raises(cx.InputError, match=r"meant 0\.95"):
        cx.cvar(np.ones(6), returns, 95)
    with pytest.warns(cx.InputWarning, match=r"confidence=0\.95"):
        cx.cvar(np.ones(6), returns, 0.05)
    for bad in (1, -0.1, np.nan, "0.9", cp.Parameter()):
        with pytest.raises(cx.InputError, match="confidence"):
            cx.cvar(np.ones(6), returns, bad)


@pytest.mark.parametrize(("count", "bad"), [(2, 1), (20, 1), (100, 5), (10, 3), (30_000, 1500)])
def test_huge_gains_just_outside_the_tail_do_not_change_it(count, bad):
    returns = np.r_[np.full(count - bad, 1e30), -np.arange(1.0, bad + 1)][:, None]
    assert cx.cvar([1], returns, 1 - bad / count).value == pytest.approx((bad + 1) / 2, rel=1e-12)
