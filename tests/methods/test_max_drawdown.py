"""The deepest drawdown by cuts, against a row for every period."""

import cvxpy as cp
import numpy as np
import pytest

import cvxport as cx
from tests.reference import assert_certifies, drawdown_by_hand, long_only, market, solve_reference

RETURNS = market(0, 700, 11)[0] - 0.002
MEANS = RETURNS.mean(axis=0)
MODELS = {
    "long only": lambda w, risk: (cp.Minimize(risk), long_only(w)),
    "in money": lambda w, risk: (cp.Minimize(risk), long_only(w, 1e7)),
    "a budget alone": lambda w, risk: (cp.Minimize(risk), [cp.sum(w) == 1]),
    "a ridge": lambda w, risk: (cp.Minimize(risk + cp.sum_squares(w)), long_only(w)),
    "turnover": lambda w, risk: (cp.Minimize(risk), [*long_only(w), cp.norm1(w - 1 / 11) <= 0.4]),
    "a limit": lambda w, risk: (cp.Minimize(-MEANS @ w), [*long_only(w), risk <= 0.25]),
}


@pytest.mark.parametrize("seed", range(20))
def test_its_cuts_are_below_it_everywhere_and_meet_it_where_they_are_refined(seed):
    random = np.random.default_rng(seed)
    returns = market(seed, random.choice([1, 2, 9, 10, 11, 300]), 3)[0].round(random.choice([2, 9]))
    paths = np.vstack([np.zeros(3), returns.cumsum(axis=0)])
    points = [*random.normal(size=(6, 3)), np.zeros(3)]
    depths = [np.triu(np.subtract.outer(paths @ x, paths @ x)).max() for x in points]
    model = cx.max_summed_drawdown(cp.Variable(3), returns).measure.facets(
        cx.Start(np.ones(3), 0.1)
    )
    for x, depth in zip(points, depths):
        model.refine(x)
        slopes, intercepts = model.rows()[:2]
        assert max((slopes @ x + intercepts).max(), 0) == pytest.approx(depth, abs=1e-12)
        assert all(
            (slopes @ other + intercepts).max() <= most + 1e-12
            for other, most in zip(points, depths)
        )
        assert not model.refine(x)


@pytest.mark.parametrize("model", MODELS)
def test_a_few_rounds_prove_the_optimum(model):
    w, wealth = cp.Variable(11), 1e7 if model == "in money" else 1
    risk, defining = drawdown_by_hand(w, RETURNS)
    objective, constraints = MODELS["long only" if wealth > 1 else model](w, risk)
    optimum = wealth * solve_reference(cp.Problem(objective, constraints + defining))
    result = cx.solve(cp.Problem(*MODELS[model](w, cx.max_summed_drawdown(w, RETURNS))))
    assert_certifies(result, optimum, reference_error=1e-7)
    assert result.methods == ("benders",)


def test_many_assets_that_are_all_worth_holding_go_to_the_interior_point_method():
    returns, w = np.random.default_rng(0).normal(0, 0.01, (700, 70)), cp.Variable(70)
    risk, defining = drawdown_by_hand(w, returns)
    result = cx.solve(cp.Problem(cp.Minimize(cx.max_summed_drawdown(w, returns)), long_only(w)))
    assert_certifies(
        result, solve_reference(cp.Problem(cp.Minimize(risk), long_only(w) + defining))
    )
    assert result.methods == ("benders", "interior-point")


def test_cash_has_no_drawdown():
    returns, w = np.column_stack([RETURNS, np.full(700, 1e-4)]), cp.Variable(12)
    assert_certifies(
        cx.solve(cp.Problem(cp.Minimize(cx.max_summed_drawdown(w, returns)), long_only(w))), 0.0
    )


def test_a_frontier_and_the_best_ratio():
    w = cp.Variable(11)
    ours, (risk, defining) = cx.max_summed_drawdown(w, RETURNS), drawdown_by_hand(w, RETURNS)
    curve = cx.frontier(MEANS @ w, ours, long_only(w), 6)
    for result, reward in list(zip(curve.results, curve.rewards))[:-1]:
        problem = cp.Problem(cp.Minimize(risk), [*long_only(w), *defining, MEANS @ w >= reward])
        assert_certifies(result, solve_reference(problem), reference_error=1e-7)
    best = cx.best_ratio(MEANS @ w, ours, long_only(w))
    optimum = solve_reference(cp.Problem(cp.Maximize(MEANS @ w), [w >= 0, risk <= 1, *defining]))
    assert_certifies(best, optimum, sign=-1)
    assert {result.method for result in (best, *curve.results)} == {"benders"}


def test_a_history_beyond_memory():
    dask_array, w = pytest.importorskip("dask.array"), cp.Variable(11)
    risk, defining = drawdown_by_hand(w, RETURNS)
    history = cx.Scenarios(dask_array.from_array(RETURNS, chunks=(300, 11)))
    result = cx.solve(cp.Problem(cp.Minimize(cx.max_summed_drawdown(w, history)), long_only(w)))
    assert_certifies(
        result, solve_reference(cp.Problem(cp.Minimize(risk), long_only(w) + defining))
    )


def test_beside_a_benchmark_no_cuts_are_tried():
    w = cp.Variable(11)
    constraints, active = [*long_only(w), MEANS @ w >= MEANS.mean() + 1e-4], w - 1 / 11
    risk, defining = drawdown_by_hand(active, RETURNS)
    result = cx.solve(cp.Problem(cp.Minimize(cx.max_summed_drawdown(active, RETURNS)), constraints))
    assert_certifies(
        result,
        solve_reference(cp.Problem(cp.Minimize(risk), constraints + defining)),
        reference_error=1e-7,
    )
    assert result.methods == ("interior-point",)
