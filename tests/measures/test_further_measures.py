"""Growth, utility, moments, and the spectral, relativistic and worst-case tails, against
independent forms.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import cvxport as cx
from benchmarks.rewritings import reference
from benchmarks.rewritings.further_terms import FURTHER_MEASURES
from benchmarks.rewritings.market import draw_market
from benchmarks.rewritings.model import Model
from cvxport.atoms.expressions import measure_atoms
from tests.reference import solve_reference

every_measure = pytest.mark.parametrize("term", FURTHER_MEASURES, ids=lambda term: term.name)
MARKET = replace(
    draw_market(np.random.default_rng(3), 5, 63, 1.0, unequal=False, riskless=False), confidence=0.8
)


def least(risk, w, method="auto", low=0.0):
    return cx.solve(cp.Problem(cp.Minimize(risk), [cp.sum(w) == 1, w >= low]), method)


@every_measure
def test_the_value_is_the_definition(term):
    for w in np.random.default_rng(0).normal(0.2, 0.5, (3, 5)):
        assert term.atom(cp.Constant(w), MARKET).value == pytest.approx(
            term.value(w, MARKET), rel=1e-8
        )


@every_measure
def test_the_conic_form_and_the_fast_model_reach_the_hand_written_optimum(term):
    expected = reference.solve(
        Model("long/short", MARKET, [(1.0, term)], [], 1.0, -0.3, np.inf, np.full(5, 0.2))
    )
    risk = term.atom(w := cp.Variable(5), MARKET)
    fast = "newton" if measure_atoms(risk)[0].measure.cost_hints().smooth else "auto"
    result = least(risk, w, fast, low=-0.3)
    assert expected.settled and result.status == "optimal"
    assert result.value == pytest.approx(expected.value, rel=2e-6, abs=1e-7)
    assert result.bound <= expected.value + 1e-12
    plain = cp.Problem(cp.Minimize(risk), [cp.sum(w) == 1, w >= -0.3])
    solve_reference(plain, loosest=1e-8)
    assert plain.solution.opt_val == pytest.approx(expected.value, rel=1e-4, abs=1e-5)


@every_measure
def test_every_cut_lies_below_the_measure(term):
    """Also those taken with no position, with a tiny one, or far beyond ruin; and those of the
    smooth model.
    """
    random, measure = (
        np.random.default_rng(1),
        measure_atoms(term.atom(cp.Variable(5), MARKET))[0].measure,
    )
    points = [size * random.normal(0.2, 0.5, 5) for size in (0, 1e-9, 1e-3, 1e-2, 1e-2, 1, 1, 1e3)]
    values, cuts = np.array([measure.value(x) for x in points]), [measure.cut(x) for x in points]
    for x in points:
        if smooth := measure.smooth_model(cx.Start(x, 1.0, band=20)):
            cuts.append(smooth.quadratic(x).cut)
    for cut in cuts:
        assert (
            np.array([cut.at(x) for x in points]) <= values + 1e-10 * np.abs(values) + 1e-14
        ).all()


@pytest.mark.parametrize(
    "name", ["log_growth", "central_moment(4)", "central_moment(2.5)", "rlvar"]
)
def test_the_hessian_is_the_slope_of_the_gradient(name):
    term = next(each for each in FURTHER_MEASURES if each.name == name)
    measure, x = (
        measure_atoms(term.atom(cp.Variable(5), MARKET))[0].measure,
        np.linspace(0.01, 0.03, 5),
    )
    slopes = [
        (measure.cut(x + step).slope - measure.cut(x - step).slope) / 2e-6
        for step in 1e-6 * np.eye(5)
    ]
    assert measure.hessian_at(x) == pytest.approx(np.array(slopes), abs=1e-5 * np.abs(slopes).max())


def test_kellys_bet():
    """At even money and odds of 60%, stake a fifth. A scenario that cannot happen is no ruin."""
    bet, stake = cx.Scenarios([[1.0], [-1.0], [-50.0]], [0.6, 0.4, 0.0]), cp.Variable(1)
    for method in ("auto", "newton", "benders"):
        result = cx.solve(
            cp.Problem(cp.Maximize(cx.log_growth(stake, bet)), [stake >= 0, stake <= 9]), method
        )
        assert result.status == "optimal" and result[stake] == pytest.approx([0.2], rel=5e-3)
        assert result.value == pytest.approx(0.6 * np.log(1.2) + 0.4 * np.log(0.8), rel=1e-6)
    assert cx.log_growth([1.0], bet).value == cx.log_growth([2.0], bet).value == -np.inf


def test_growth_from_a_start_that_is_ruin():
    w, returns = cp.Variable(2), np.array([[0.02, -3.0], *[[0.0, 0.5]] * 9])
    result = least(-cx.log_growth(w, returns), w, "newton")
    shares = np.linspace(0, 0.33, 100_001)
    best = (
        np.log1p(np.outer(1 - shares, returns[:, 0]) + np.outer(shares, returns[:, 1]))
        .mean(axis=1)
        .max()
    )
    assert result.status == "optimal" and -result.value == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    "returns, limit", [([[0.1], [0.2]], lambda w: w >= 0), ([[0.1], [-0.5]], lambda w: w >= 3)]
)
def test_growth_with_no_optimum_is_not_called_optimal(returns, limit):
    """An arbitrage grows without end, and a forced stake is ruin."""
    w = cp.Variable(1)
    try:
        result = cx.solve(cp.Problem(cp.Maximize(cx.log_growth(w, returns)), [limit(w)]))
    except (cx.UnboundedError, cx.InfeasibleError, cx.SolverError):
        return
    assert result.status == "feasible" and result.bound is None and np.isfinite(result.value)


def test_entropic_risk_of_normal_returns():
    normal = stats.norm(0.01, 0.05)
    utility = integrate.quad(lambda r: np.exp(-8 * r) * normal.pdf(r), -1, 1)[0]
    assert cx.entropic_risk([1], cx.Moments([0.01], [[0.0025]]), 8).value == pytest.approx(
        np.log(utility) / 8, abs=1e-9
    )


def test_a_tiny_aversion_loses_no_digits(returns):
    result = least(cx.entropic_risk(w := cp.Variable(6), returns, 1e-11), w, "newton")
    assert (result.value, result.bound) == pytest.approx((-returns.mean().max(),) * 2, rel=1e-6)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_central_moments_and_their_roots(returns, order):
    w = np.linspace(-0.2, 0.5, 6)
    moment = np.mean(np.abs((returns - returns.mean()) @ w) ** order)
    assert cx.central_moment(w, returns, order).value == pytest.approx(moment, rel=1e-9, abs=0)
    assert cx.central_moment(w, returns, order, root=True).value == pytest.approx(
        moment ** (1 / order)
    )


SPECTRA = {
    "cvar": (np.repeat([0, 1 / 20], [380, 20]), cx.cvar),
    "gini": (2 * (2 * np.arange(400) - 399) / 400**2, cx.gini_mean_difference),
    "range": (np.r_[-1, np.zeros(398), 1], lambda w, r: cx.worst_loss(w, r) + cx.worst_loss(-w, r)),
    "mean": (np.full(400, 1 / 400), lambda w, r: -cx.expected_return(w, r)),
}


@pytest.mark.parametrize("name", SPECTRA)
def test_spectra_of_known_measures(returns, name):
    (spectrum, known), w = SPECTRA[name], cp.Variable(6)
    result = least(cx.spectral_risk(w, returns, spectrum), w, low=-0.5)
    assert result.status == "optimal"
    assert result.value == pytest.approx(least(known(w, returns), w, low=-0.5).value, rel=2e-6)


@pytest.mark.parametrize("band", [1, 10, None])
def test_the_spectral_optimum_does_not_hang_on_the_band_or_on_ties(returns, band):
    table, w = np.tile(returns[:40].round(2), (2, 1)), cp.Variable(6)
    result = least(cx.tail_gini(w, table, 0.8), w, cx.ActiveSet(band), low=-0.5)
    assert result.status == "optimal"
    assert result.value == pytest.approx(
        least(cx.tail_gini(w, table, 0.8), w, "dual-lp", low=-0.5).value, rel=2e-6
    )


def test_rlvar_is_the_worst_expectation_within_the_entropy(returns):
    losses, q, kappa = -100 * returns["C"][:50].to_numpy(), cp.Variable(50), 0.25
    budget = (0.1**kappa - 0.1**-kappa) / (2 * kappa)
    ball = [cp.sum(q) == 1, cp.sum(q ** (1 + kappa) - q ** (1 - kappa)) / (2 * kappa) <= budget]
    worst = solve_reference(cp.Problem(cp.Maximize(losses @ q), ball), loosest=1e-8)
    assert cx.rlvar([100], returns[["C"]][:50], 0.8, kappa).value == pytest.approx(worst, rel=1e-6)


def test_rlvar_runs_from_evar_to_the_worst_loss(returns):
    w = np.full(6, 1 / 6)
    values = [cx.rlvar(w, returns, kappa=kappa).value for kappa in (1e-5, 0.3, 0.7, 0.999)]
    assert values == sorted(values)
    assert values[0] == pytest.approx(cx.evar(w, returns).value, rel=1e-6)
    assert values[-1] == pytest.approx(cx.worst_loss(w, returns).value, rel=1e-3)
    assert cx.rlvar(w, returns, 0.999).value == pytest.approx(cx.worst_loss(w, returns).value)
    assert cx.rlvar([1], [[0.01]] * 50).value == pytest.approx(-0.01)


@pytest.mark.parametrize("norm", [1, 2, np.inf])
def test_wasserstein_cvar_is_the_cvar_of_the_worst_move(returns, norm):
    """Move the five scenarios of the tail as far as the radius allows."""
    table, w, moves = returns[:50].to_numpy(), np.linspace(-0.2, 0.5, 6), cp.Variable((5, 6))
    tail = table[np.argsort(table @ w)[:5]]
    within = cp.sum(cp.norm(moves, norm, axis=1)) / 50 <= 0.002
    worst = solve_reference(
        cp.Problem(cp.Maximize(-cp.mean((tail + moves) @ w)), [within]), loosest=1e-8
    )
    assert cx.wasserstein_cvar(w, table, 0.002, 0.9, norm).value == pytest.approx(worst, rel=1e-6)


@pytest.mark.filterwarnings("ignore::cvxport.InputWarning")
@pytest.mark.parametrize("confidence", [0.0, 0.5, 0.9, 0.999])
def test_worst_case_cvar_is_the_highest_over_the_mixtures(returns, confidence):
    """The second set lists its assets backwards."""
    calm, wild, w = returns[:60] - 0.01, 1.5 * returns[60:100], np.linspace(-0.2, 0.5, 6)
    losses, share, q = (
        -np.r_[calm @ w, wild @ w],
        cp.Variable(bounds=[0, 1]),
        cp.Variable(100, nonneg=True),
    )
    caps = [
        (1 - confidence) * q[:60] <= share / 60,
        (1 - confidence) * q[60:] <= (1 - share) / 40,
        cp.sum(q) == 1,
    ]
    worst = cp.Problem(cp.Maximize(losses @ q), caps).solve("HIGHS")
    sets = {"calm": calm, "wild": wild.iloc[:, ::-1]}
    assert cx.worst_case_cvar(w, sets, confidence).value == pytest.approx(worst, rel=1e-7)


UNEQUAL = cx.Scenarios([[0.01], [-0.02]], [0.3, 0.7])


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda r: cx.spectral_risk([1], r, [0.5, 0.3, 0.2]), "must not fall"),
        (lambda r: cx.spectral_risk([1], r, [0.5, 0.5]), "one for each of the 3"),
        (lambda r: cx.tail_gini([1], UNEQUAL), "equally likely"),
        (lambda r: cx.rlvar([1], UNEQUAL), "equally likely"),
        (lambda r: cx.rlvar([1], r, kappa=1), "kappa must be strictly between"),
        (lambda r: cx.relativistic_summed_drawdown([1], r, 95), "probably meant 0.95"),
        (lambda r: cx.central_moment([1], r, 0.5), "order must be at least 1"),
        (lambda r: cx.entropic_risk([1], r, 0), "risk_aversion must be positive"),
        (lambda r: cx.log_growth([1], cx.Moments([0], [[1]])), "needs scenarios"),
        (lambda r: cx.wasserstein_cvar([1], r, -1), "radius must be at least 0"),
        (lambda r: cx.wasserstein_cvar([1], r, 0.1, norm=3), "norm must be"),
        (lambda r: cx.worst_case_cvar([1], r), "must be a list"),
        (lambda r: cx.worst_case_cvar([1], [r, r.rename(columns={"A": "B"})]), "lacks 'A'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cx.InputError, match=message):
        call(pd.DataFrame({"A": [0.01, -0.02, 0.03]}))


def test_beyond_memory(returns, tmp_path):
    np.save(tmp_path / "returns.npy", returns)
    mapped, w = cx.Scenarios(np.load(tmp_path / "returns.npy", mmap_mode="r")), cp.Variable(6)
    for atom in (
        cx.rlvar,
        cx.tail_gini,
        lambda w, r: -cx.log_growth(w, r),
        lambda w, r: cx.worst_case_cvar(w, [r]),
    ):
        result = least(atom(w, mapped), w)
        assert result.status == "optimal"
        assert result.value == pytest.approx(least(atom(w, returns.to_numpy()), w).value, rel=2e-6)
