"""Short histories, long/short books, ratios and parity, for every measure, against its conic form
in plain CVXPY.
"""

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from tests.reference import assert_certifies, long_only, market, solve_reference

RETURNS = market(3, 160, 18)[0]
SCENARIOS, MEAN = cx.Scenarios(RETURNS), RETURNS.mean(axis=0)
MEASURES = [
    "volatility",
    "semideviation",
    "mad",
    "cvar",
    "evar",
    "worst_loss",
    "summed_ulcer_index",
]
MEASURES += [f"{kind}_summed_drawdown" for kind in ("max", "average", "conditional", "entropic")]
JOBS = {
    "long only": lambda w, risk, cap: (cp.Minimize(risk), long_only(w)),
    "long/short": lambda w, risk, cap: (
        cp.Minimize(risk + 0.05 * cp.sum_squares(w)),
        [cp.sum(w) == 1, cp.abs(w) <= 0.2, cx.short_exposure(w) <= 0.3],
    ),
    "free": lambda w, risk, cap: (cp.Minimize(risk), [cp.sum(w) == 1]),
    "limit": lambda w, risk, cap: (cp.Minimize(-MEAN @ w), [*long_only(w), risk <= cap]),
}


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("name", MEASURES)
def test_interior_point_agrees_with_plain_cvxpy(name, job, monkeypatch):
    w, measure = cp.Variable(18), getattr(cx, name)
    problem = cp.Problem(
        *JOBS[job](w, measure(w, SCENARIOS), measure(np.full(18, 1 / 18), SCENARIOS).value)
    )
    optimum = solve_reference(cp.Problem(1e3 * problem.objective, problem.constraints)) / 1e3
    for solver in ("solve_clarabel", "Dual"):  # Its own solver must do the work.
        monkeypatch.setattr(f"cvxport.conic.solvers.dispatch.{solver}", None)
    assert_certifies(cx.solve(problem, "interior-point"), optimum, reference_error=1e-6)


@pytest.mark.parametrize("name", ["cvar", "evar", "summed_ulcer_index"])
def test_interior_point_proves_that_there_is_no_optimum(name):
    w = cp.Variable(18)
    risk = getattr(cx, name)(w, SCENARIOS)
    with pytest.raises(cx.InfeasibleError):
        cx.solve(cp.Problem(cp.Maximize(MEAN @ w), [*long_only(w), risk <= 1e-4]), "interior-point")
    with pytest.raises(cx.UnboundedError):
        cx.solve(cp.Problem(cp.Maximize(MEAN @ w - 1e-3 * risk), [w >= 0]), "interior-point")


def test_assets_that_are_not_held_have_no_weight_at_all():
    w = cp.Variable(18)
    weights = cx.solve(
        cp.Problem(cp.Minimize(cx.evar(w, SCENARIOS)), long_only(w)), "interior-point"
    )[w]
    assert 0 < np.count_nonzero(weights) == np.count_nonzero(weights > 1e-5) < 18


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("job", JOBS)
def test_gini_agrees_with_the_sum_over_pairs(job, weighted):
    (returns, p), w = market(5, 70, 18, weighted), cp.Variable(18)
    returns[1], (i, j) = returns[0], np.triu_indices(70, 1)
    pairs = 2 * (p[i] * p[j]) @ cp.abs((returns[i] - returns[j]) @ w)
    cap = 2 * (p[i] * p[j]) @ np.abs((returns[i] - returns[j]).mean(axis=1))
    optimum = solve_reference(cp.Problem(*JOBS[job](w, pairs, cap)))
    problem = cp.Problem(*JOBS[job](w, cx.gini_mean_difference(w, cx.Scenarios(returns, p)), cap))
    for method in ("active-set", cx.ActiveSet(band=30), "interior-point"):
        assert_certifies(cx.solve(problem, method), optimum)


@pytest.mark.parametrize("assets", [6, 170])
def test_dense_qp_agrees_with_the_closed_forms(assets):
    model, w = cx.Scenarios(market(2, 400, assets)[0]).moments(), cp.Variable(assets)
    least = 1 / np.linalg.solve(model.covariance, np.ones(assets)).sum()
    risks = {
        least: cx.variance(w, model),
        np.sqrt(least): cx.volatility(w, model),
        0.2 * np.sqrt(least): cx.tracking_error(
            w, np.full(assets, 0.8 / assets), model, centred=True
        ),
    }
    for optimum, risk in risks.items():
        assert_certifies(
            result := cx.solve(cp.Problem(cp.Minimize(risk), [cp.sum(w) == 1])), optimum
        )
        assert result.methods == ("dense-qp",)


def test_a_factor_model_is_solved_without_its_covariance():
    random, w = np.random.default_rng(0), cp.Variable(20_000)  # That matrix would take 3 GB.
    loadings, specific = random.normal(0.01, 0.01, (20_000, 3)), random.uniform(1e-4, 4e-4, 20_000)
    scaled = loadings / specific[:, None]
    through_factors = scaled.sum(axis=0) @ np.linalg.solve(
        np.eye(3) + loadings.T @ scaled, scaled.sum(axis=0)
    )
    risk = cx.variance(w, cx.FactorModel(loadings, np.eye(3), specific))
    result = cx.solve(cp.Problem(cp.Minimize(risk), [cp.sum(w) == 1]), "dense-qp")
    assert_certifies(result, 1 / ((1 / specific).sum() - through_factors))


@pytest.mark.parametrize("name", [*MEASURES, "variance", "semivariance", "gini_mean_difference"])
def test_the_best_ratio_needs_no_search_and_nothing_beats_it(name, monkeypatch):
    monkeypatch.setattr("cvxport.analysis.ratio._dinkelbach", None)
    scenarios, w = cx.Scenarios(RETURNS[:60, :8]), cp.Variable(8)
    risk, reward = (
        getattr(cx, name)(w - 0.01, scenarios),
        MEAN[:8] @ w - 1e-4 - 1e-4 * cp.norm1(w - 0.1),
    )
    constraints = [cp.sum(w) == 1, w >= -0.05, w <= 0.4]
    best = cx.best_ratio(reward, risk, constraints)
    assert best.status == "optimal" and best.value == pytest.approx(best[reward] / best[risk])
    most = (
        solve_reference(cp.Problem(cp.Maximize(1e3 * (reward - best.value * risk)), constraints))
        / 1e3
    )
    assert abs(most) <= 2e-6 * best[reward]


@pytest.mark.parametrize("name", [*MEASURES, "variance", "semivariance", "gini_mean_difference"])
def test_risk_budgets_agree_with_the_logarithmic_program(name):
    scenarios, w, shares = cx.Scenarios(RETURNS[:60, :8]), cp.Variable(8), np.arange(1, 9) / 36
    measure = getattr(cx, name)
    risk = measure(w, scenarios) / measure(shares, scenarios).value
    solve_reference(cp.Problem(cp.Minimize(risk - shares @ cp.log(w))))
    found = cx.risk_budget(lambda x: measure(x, scenarios), 8, shares)
    assert found.to_numpy() == pytest.approx(w.value / w.value.sum(), abs=1e-4)
